"""How the rows of a table relate to each other, which is what tells area-level models apart."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from pysae.engine.covariance.protocol import Covariance
from pysae.engine.fitting.estimation import VarianceEstimate
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics.linalg import Array, inverse_root
from pysae.engine.uncertainty import mse
from pysae.inputs.codes import Codes
from pysae.inputs.table import Table
from pysae.parity import tolerances

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True)
class Effect:
    """One random effect, in a form that lets two models be compared."""

    groups: Array
    """The rows that share a value."""
    link: Array | None = None
    """Whatever determines how the values are correlated, if they are."""

    def is_case_of(self, other: "Effect") -> bool:
        if not np.array_equal(pd.factorize(self.groups)[0], pd.factorize(other.groups)[0]):
            return False
        return self.link is None or (
            other.link is not None and np.array_equal(self.link, other.link)
        )


def serial_link(series: Array, times: Array) -> Array:
    return np.stack([pd.factorize(series)[0], times - times.min()])


@np.errstate(all="ignore")
def parameter_root(fit: Gls) -> Array:
    """R (k, k) such that R R' = J I^-1 J', the covariance of the reported variance parameters.

    I is the Fisher information, and J the Jacobian from the fitted to the reported parameters.
    """
    jacobian = fit.problem.covariance.space.reported(fit.theta[0])[1]
    return jacobian @ inverse_root(fit.information())[0]


class AreaStructure(ABC):
    """The checked domain codes, times and neighbours of a model's rows."""

    separable: ClassVar[bool] = True
    """Whether different domains are independent."""
    r_tolerances: ClassVar[tolerances.Table] = tolerances.METAFOR

    @property
    @abstractmethod
    def title(self) -> str:
        """The model's name."""

    @abstractmethod
    def covariance(self, noise: Array) -> Covariance:
        """The covariance structure of these rows, given their sampling variances."""

    @abstractmethod
    def extended(self, table: Table, index: pd.Index) -> "AreaStructure":
        """This structure with the rows of a new table after its own, for prediction."""

    @abstractmethod
    def effects(self, rows: int) -> list[Effect]:
        """The random effects, from the top level down."""

    def domains(self, index: pd.Index) -> Codes:
        """Each row's domain, the unit of deletion. By default each of the data's rows is one."""
        return Codes(np.arange(len(index)), index)

    def neighbours(self) -> "tuple[sparse.csr_array, Array] | None":
        """The proximity matrix and each row's position in it, if the areas have neighbours."""
        return None

    def mse_terms(self, fit: Gls) -> mse.MseTerms:
        """The model's analytic MSE."""
        return mse.prasad_rao(fit)

    def curvature(self, fit: Gls, root: Array, vectors: Array) -> Array:
        """Vectors times the bias that G gets from its curvature in theta, if `mse_terms` has it.

        Theta's covariance is root root'.
        """
        return np.zeros(vectors.shape)

    def r_has_mse(self, estimate: VarianceEstimate) -> bool:
        """Whether R gives this fit an analytic MSE, which is then kept however implausible."""
        return False

    @property
    @abstractmethod
    def integrating_function(self) -> str:
        """The public function that gives this model's integrated MSE."""

    def parameter_errors(self, problem: Problem, estimate: VarianceEstimate) -> Array | None:
        """The standard errors of the variance parameters, or None if the model reports none.

        They come from the inverse information. A correlation whose variance is zero gets NaN.
        """
        errors = np.linalg.norm(parameter_root(problem.at(estimate.theta[None])), axis=1)
        return np.where(errors > 0, errors, np.nan)

    def keys(self) -> dict[str, Any]:
        """The columns that identify a row, to go in front of the estimates."""
        return {}

    def period_key(self) -> str | None:
        """Which of the `keys` holds the periods, in a panel."""
        return None

    def unnamed_periods(self) -> Array | None:
        """Each row's period, in a panel whose `keys` lack them."""
        return None

    def area_codes(self) -> pd.Index | None:
        """The code of each of the data's rows, if each is one area and `area=` gave them."""
        return None

    def cells(self) -> Array | None:
        """A number for each row, shared by rows of one cell, such as an area in a period."""
        return None
