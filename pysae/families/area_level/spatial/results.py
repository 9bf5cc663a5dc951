"""The result of the spatial bootstraps, which give two MSEs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.core.soundness import MseEstimate, warn_of_mse
from pysae.engine.numerics.linalg import Array
from pysae.families.area_level.base.results import AreaMse, ComponentsFit
from pysae.families.area_level.fay_herriot.estimators import FayHerriotFit


class SpatialFit(FayHerriotFit):
    """The fitted parameters of a spatial Fay-Herriot model.

    Attributes:
        method: "REML" or "ML".
        convergence, iterations, solver: Whether the solver converged, its steps, and which it was.
        estcoef: The coefficients, with standard errors, t values and p-values.
        refvar, spatialcorr: The variance of the effects' innovations, and their autocorrelation.
        goodness: loglike, AIC and BIC.
        vcov, objective: The coefficients' covariance matrix, and the maximised log-likelihood.

    Example:
        >>> from pysae import data, eblupSFH
        >>> sids, neighbours = data("sids"), data("sidsprox")
        >>> fit = eblupSFH("rate ~ 1", "variance", neighbours, data=sids, area="fips").fit
        >>> round(fit.spatialcorr, 3)
        0.786
    """

    fields = (
        "method", "convergence", "iterations", "estcoef", "refvar", "spatialcorr", "goodness",
        "solver",
    )  # fmt: skip

    @property
    def spatialcorr(self) -> float:
        """Rho. The safeguarded solver reports 0 at a zero variance, where rho has no meaning."""
        return float(self._model.estimate.theta[1])


@dataclass(frozen=True, eq=False, repr=False)
class SpatioTemporalFit(ComponentsFit):
    """The fitted parameters of a spatio-temporal Fay-Herriot model.

    Attributes:
        model: "ST" or "S".
        convergence, iterations, solver: Whether the solver converged, its steps, and which it was.
        estcoef: The coefficients, with standard errors, t values and p-values.
        estvarcomp: sigma21 and rho1 of the area effects, and sigma22 and rho2 of the time effects.
        estvarcomp_iterations: R's iterates, if theta_iter asked for them.
        goodness: loglike, AIC and BIC.
        vcov, objective: The coefficients' covariance matrix, and the maximised log-likelihood.

    Example:
        >>> from pysae import data, eblupSTFH
        >>> panel, neighbours = data("simpanel"), data("simpanelprox")
        >>> result = eblupSTFH(
        ...     "y ~ x", vardir="v", proxmat=neighbours, data=panel, area="area", time="time"
        ... )
        >>> list(result.fit.estvarcomp.index)
        ['sigma21', 'rho1', 'sigma22', 'rho2']
    """

    fields = (
        "model", "convergence", "iterations", "estcoef", "estvarcomp", "estvarcomp_iterations",
        "goodness", "solver",
    )  # fmt: skip

    model: str
    _keeps_path: bool

    @property
    def estvarcomp_iterations(self) -> pd.DataFrame | None:
        """R's iterates from the start on, if `theta_iter` asked for them and R's path was used."""
        estimate = self._model.estimate
        if not self._keeps_path or estimate.path is None:
            return None
        names = list(self._model.problem.covariance.space.names)
        path = pd.DataFrame(np.vstack([estimate.path[:-1], estimate.theta]), columns=names)
        return path.reset_index(names="iter")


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
