"""What each of fh's ways of fitting supplies. All of it is on the model's scale."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from pysae.core.bootstrap import Plan
from pysae.core.family import FittedModel
from pysae.core.soundness import MseEstimate
from pysae.engine.numerics.linalg import Array
from pysae.families.area_level.emdi_variants.inputs import Areas
from pysae.families.area_level.emdi_variants.settings import Settings


@dataclass(frozen=True, eq=False)
class Variant(ABC):
    """A fit of the linear model. Its arrays have a value for every row, sampled or not."""

    areas: Areas
    settings: Settings
    beta: Array
    beta_covariance: Array
    parameters: dict[str, float]
    """The variance, after the correlation if there is one."""
    effects: Array
    converged: bool
    covered: Array
    """The mask of the rows that the fit itself holds. The others get the synthetic estimate."""

    @property
    def synthetic(self) -> Array:
        return self.beta @ self.areas.columns

    def predictions(self) -> Array:
        return self.synthetic + self.effects

    @abstractmethod
    def mse(self, mse_type: str, plan: Plan) -> MseEstimate:
        """Of the predictions."""

    @abstractmethod
    def residuals(self) -> Array:
        """Each should be about standard normal."""

    def shrinkage(self) -> Array | None:
        """Gamma, in the models for which emdi reports it."""
        return None

    def criteria(self) -> dict[str, float]:
        """The log-likelihood and the information criteria, if there are any."""
        return {}

    def shared_model(self) -> FittedModel | None:
        """The same fit of the covered rows in another family, whose diagnostics then serve."""
        return None

    def caveats(self) -> list[str]:
        shared = self.shared_model()
        return [] if shared is None else shared.mse_caveats()

    def widened(self, values: Array, elsewhere: Array | float = np.nan) -> Array:
        """Values for the covered rows, as values for every row."""
        every = np.array(np.broadcast_to(elsewhere, self.covered.shape), dtype=float)
        every[self.covered] = values
        return every

    def with_other_rows(self, errors: MseEstimate, others: Array) -> MseEstimate:
        """An MSE for the covered rows, completed from one for every row."""
        if self.covered.all():
            return errors
        least, greatest = (np.broadcast_to(end, errors.values.shape) for end in errors.plausible)
        plausible = self.widened(least, 0.0), self.widened(greatest, np.inf)
        return replace(
            errors, values=self.widened(errors.values, others), terms=None, plausible=plausible
        )

    def synthetic_mse(self, effect_variance: Array | float) -> Array:
        """Of x'b, for an area whose effect is unrelated to the sampled ones'."""
        x = self.areas.columns
        return effect_variance + (x * (self.beta_covariance @ x)).sum(0)
