"""The result of the spatial bootstraps, which give two MSEs."""

from dataclasses import dataclass

import pandas as pd

from pysae.core.soundness import MseEstimate, warn_of_mse
from pysae.engine.numerics.linalg import Array
from pysae.families.area_level.base.results import AreaMse
from pysae.families.area_level.spatial.fits import SpatialFit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpatialBootstrapMse(AreaMse[SpatialFit]):
    """Spatial estimates with a bootstrap MSE, and another that is corrected for bias.

    Attributes:
        est: The estimates in `eblup`, and the parameters in `fit`.
        mse: A frame with the naive mse and the corrected msebc. CVs and intervals use the first.
        bootstrap: How many samples were used, refitted, or did not converge.

    Example:
        >>> from pysae import data, pbmseSFH
        >>> sids, neighbours = data("sids"), data("sidsprox")
        >>> result = pbmseSFH("rate ~ 1", "variance", neighbours, 5, data=sids, area="fips", rng=1)
        >>> list(result.mse.columns), result.bootstrap.samples
        (['mse', 'msebc'], 5)
    """

    _corrected: Array

    @property
    def mse(self) -> pd.DataFrame:
        """The naive bootstrap MSE in mse, and the bias-corrected one in msebc."""
        return self._model.rows().table({"mse": self._errors.values, "msebc": self._corrected})

    def _family_columns(self) -> dict[str, Array]:
        return super()._family_columns() | {"msebc": self._corrected}

    def _check(self) -> None:
        super()._check()
        faults = MseEstimate(self._corrected).faults(self._model.row_names())
        remedy = (
            "That is msebc, whose bias correction is too large: use the column mse, or raise B."
        )
        warn_of_mse(faults, remedy, self._model.designs())
