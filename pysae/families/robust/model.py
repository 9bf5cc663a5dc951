"""A robust fit as plain arrays."""

from dataclasses import dataclass

import numpy as np

from pysae.engine.covariance.area_effect import AreaEffect
from pysae.engine.linalg import Array
from pysae.families.area.layout import Layout
from pysae.families.robust.equations import RobustProblem
from pysae.families.robust.fitting import RobustControl, RobustSolution, Start
from pysae.families.robust.fixed_point import VARIANCE_FLOOR
from pysae.families.robust.linearised import Linearised
from pysae.inputs.area import AreaData


@dataclass(frozen=True)
class Naming:
    """saeRobust's names for one model's parameters, each with its position in our theta."""

    variance: dict[str, int]
    derivatives: dict[str, int]
    histories: tuple[str, ...]
    """For the correlations."""


NAMINGS = {
    1: Naming({"variance": 0}, {"sigma2": 0}, ()),
    2: Naming({"correlation": 1, "variance": 0}, {"rho": 1, "sigma2": 0}, ("correlation",)),
    3: Naming(
        {"correlation": 2, "variance1": 0, "varianceAR": 1},
        {"sigma21": 0, "rho": 2, "sigma22": 1},
        ("correlation",),
    ),
    4: Naming(
        {"SAR": 1, "AR": 3, "varianceSAR": 0, "varianceAR": 2},
        {"rho1": 1, "rho2": 3, "sigma21": 0, "sigma22": 2},
        ("SAR", "AR"),
    ),
}
"""By the number of parameters, which tells the four models apart."""


@dataclass(frozen=True, eq=False)
class RobustModel:
    data: AreaData
    columns: Array
    """The design's own (p, n) columns."""
    layout: Layout
    problem: RobustProblem
    control: RobustControl
    found: RobustSolution

    @property
    def theta(self) -> Array:
        return self.found.estimate.theta

    @property
    def naming(self) -> Naming:
        return NAMINGS[len(self.theta)]

    @property
    def coefficients(self) -> Array:
        return self.control.transform @ self.found.beta

    @property
    def synthetic(self) -> Array:
        return self.found.beta @ self.problem.x

    @property
    def effects(self) -> Array:
        """Z u."""
        covariance, effects = self.problem.covariance, self.found.effects
        if not isinstance(covariance, AreaEffect):
            return effects
        areas = covariance.areas
        return areas.spread(effects[: areas.count]) + (
            effects[areas.count :] if effects.size > areas.count else 0
        )

    @np.errstate(all="ignore")
    def coefficient_covariance(self) -> Array:
        transform, equations = self.control.transform, self.problem.equations(self.theta[None])
        return transform @ equations.coefficient_covariance(self.found.beta[None])[0] @ transform.T

    def linearised(self) -> Linearised:
        return Linearised(
            self.problem, self.theta[None], self.found.beta[None], self.found.effects[None]
        )

    def restart(self) -> Start:
        """This fit as the start of another. R's iteration cannot leave a variance of exactly 0."""
        theta, variances = self.theta.copy(), list(self.problem.covariance.space.variances)
        theta[variances] = np.where(
            theta[variances] > 0, theta[variances], VARIANCE_FLOOR * self.control.follows_r
        )
        return Start(theta, self.coefficients, self.found.effects)
