"""Independent effects whose variance comes from a likelihood, plain or adjusted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pysae.core.bootstrap import Bootstrap, Plan, Refits, Tally
from pysae.core.diagnostics import Diagnostics
from pysae.core.joint import JointErrors
from pysae.core.model_checks import Regression
from pysae.core.soundness import MseEstimate
from pysae.engine.covariance.diagonal import variance_floor
from pysae.engine.fitting import exact
from pysae.engine.fitting.estimation import Control, VarianceEstimate
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics import brent
from pysae.engine.numerics.linalg import Array, inverse_root
from pysae.engine.uncertainty import mse
from pysae.engine.uncertainty.mse import MseTerms
from pysae.errors import DataWarning, NotOptimalWarning, warn
from pysae.families.area_level.base.fitting import DiagnosableModel, area_problem
from pysae.families.area_level.base.joint import analytic_errors
from pysae.families.area_level.base.model import AreaModel
from pysae.families.area_level.base.resampling import GlsRefits
from pysae.families.area_level.base.uncertainty import analytic_mse, integrated_mse
from pysae.families.area_level.emdi_variants.inputs import Areas
from pysae.families.area_level.emdi_variants.model import BorrowedModel, FhModel
from pysae.families.area_level.emdi_variants.settings import ADJUSTED, Settings
from pysae.families.area_level.fay_herriot import criteria
from pysae.families.area_level.fay_herriot.structure import Independent

_NOTICEABLE = 0.004
"""The log-likelihood that is lost a tenth of a standard error from the peak."""
_OVERFLOW = 700.0


def likelihood_of(method: str) -> str:
    return "REML" if method in ("reml", "amrl", "amrl_yl") else "ML"


@dataclass(frozen=True)
class VarianceSolver:
    method: str
    """The method of fh, such as "reml" or "ampl"."""
    interval: tuple[float, float]
    is_given: bool
    """Whether the user chose the interval. The exact solver keeps only to such a one."""
    follows_r: bool

    def height(self, fit: Gls) -> Array:
        """The log-likelihood, plus the logarithm of the method's adjustment factor: (B,)."""
        if self.method in ("amrl", "ampl"):  # Li and Lahiri's factor.
            return fit.objective() + np.log(fit.theta[:, 0])
        if self.method.endswith("_yl"):  # Yoshimori and Lahiri's factor.
            shrinkage = fit.marginal.own_weights().sum(1)
            return fit.objective() + np.log(np.arctan(shrinkage)) / fit.problem.count
        return fit.objective()

    def solve(self, problem: Problem) -> tuple[Array, Array]:
        """The (B,) variances of a batch of samples or of masks, and the steps that each took."""
        count = max(len(problem.y), 1 if problem.observed is None else len(problem.observed))
        if not self.follows_r:
            return self._exactly(problem, count)
        intervals = [self.interval] * count
        if self.method.endswith("_yl"):
            found = self._on_the_likelihood_s_own_scale(problem, intervals)
            if found is not None:
                return found
        return brent.minimise(lambda i, at: -self._heights(problem, i, at), intervals)

    def is_optimal(self, fit: Gls) -> bool:
        """Whether no variance nearby, nor in a small problem any on a grid, is clearly better."""
        problem, variance = fit.problem, fit.theta[0, 0]
        step = 0.1 * fit.information("ML")[0, 0, 0] ** -0.5
        others = np.array([variance - step, variance + step])
        if np.max(problem.count) <= exact.THOROUGH_ROWS:
            others = np.append(others, self._grid(problem)[::2])
        others = np.clip(others, *self._range(problem))
        return (
            not self.height(problem.at(others[:, None])).max() > self.height(fit)[0] + _NOTICEABLE
        )

    def _heights(self, problem: Problem, samples: Array, variances: Array) -> Array:
        return self.height(problem.take(samples).at(variances[:, None]))

    def _on_the_likelihood_s_own_scale(
        self, problem: Problem, intervals: list[tuple[float, float]]
    ) -> tuple[Array, Array] | None:
        """Maximise the likelihood itself and not its logarithm, as emdi does for the _yl methods.

        A constant factor keeps the steps and avoids underflow. None means that it overflowed.
        """
        first: list[Array] = []
        greatest = [0.0]

        def loss(samples: Array, variances: Array) -> Array:
            heights = self._heights(problem, samples, variances)
            if not first:
                first.append(heights)
            gains = heights - first[0][samples]
            greatest.append(gains.max())
            return -np.exp(np.minimum(gains, _OVERFLOW) - _OVERFLOW / 2)

        found = brent.minimise(loss, intervals)
        return found if max(greatest) < _OVERFLOW else None

    def _range(self, problem: Problem) -> tuple[float, float]:
        floor = variance_floor(problem.covariance.noise)
        return (
            (max(floor, self.interval[0]), self.interval[1]) if self.is_given else (floor, np.inf)
        )

    def _grid(self, problem: Problem) -> Array:
        noise = problem.covariance.noise
        least = (noise.min() + variance_floor(noise)) / 100
        grid = np.geomspace(least, 100 * (self.interval[1] + np.median(noise)), 40)
        return np.unique(np.clip(np.append(0.0, grid), *self._range(problem)))

    def _exactly(self, problem: Problem, count: int) -> tuple[Array, Array]:
        """Maximise by Brent's method, between the neighbours of the best point of a grid."""
        grid, every = self._grid(problem), np.arange(count)
        heights = [self._heights(problem, every, np.full(count, point)) for point in grid]
        best = np.argmax(np.nan_to_num(heights, nan=-np.inf), axis=0)
        low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, grid.size - 1)]
        intervals = list(zip(low.tolist(), high.tolist(), strict=True))
        resolution = 1e-8 * grid[min(1, grid.size - 1)]
        found, steps = brent.minimise(
            lambda i, at: -self._heights(problem, i, at), intervals, resolution
        )
        is_end_as_good = np.array(heights[0]) >= self._heights(problem, every, found) - 1e-12
        return np.where(is_end_as_good, grid[0], found), steps


@dataclass(frozen=True, eq=False)
class LikelihoodModel(BorrowedModel[AreaModel]):
    """The Fay-Herriot model, with its variance from `solver`."""

    solver: VarianceSolver

    def mse(self, mse_type: str, plan: Plan | None = None) -> MseEstimate:
        fit = self.model.gls()
        if mse_type == "integrated":
            return integrated_mse(fit)
        return analytic_mse(fit, self._terms(fit))

    def joint_errors(self, mse_type: str) -> JointErrors:
        if mse_type == "integrated":
            return self.model.joint_errors(mse_type)
        fit, structure = self.model.gls(), self.model.area_structure
        return analytic_errors(fit, structure, self._terms(fit), mse_type == "analytical")

    def _terms(self, fit: Gls) -> MseTerms:
        root = inverse_root(fit.information("ML"))
        bias = mse.ml_bias(fit, root) if fit.problem.method == "ML" else np.zeros((1, 1))
        if self.settings.method in ("amrl", "ampl"):
            bias = bias + root[0] ** 2 / fit.theta
        terms = mse.terms(fit, root, bias)
        if self.settings.method in ADJUSTED:  # Their bias could outweigh an unsampled area's MSE.
            terms = replace(
                terms, correction=np.where(self.areas.data.sampled, terms.correction, 0)
            )
        return terms

    def shrinkage(self) -> Array:
        variance = self.parameters["variance"]
        return variance / (variance + self.areas.data.vardir)

    def criteria(self) -> dict[str, float]:
        return self.model.goodness().to_dict()

    def likelihood_model(self, sampled_only: bool = False) -> AreaModel:
        if self.settings.method in ADJUSTED:
            return super().likelihood_model()
        if not sampled_only:
            return self.model
        model, data = self.model, self.areas.among(self.areas.data.sampled)
        problem = area_problem(data, model.area_structure, model.problem.method)
        fit = problem.at(model.estimate.theta[None])
        return AreaModel.of(data, model.area_structure, model.control, model.estimate, fit)

    # The borrowed model refits by the plain likelihood, which an adjusted fit must not get.

    def bootstrap(self) -> Bootstrap:
        if self.settings.method in ADJUSTED:
            return FhModel.bootstrap(self)
        return super().bootstrap()

    def diagnose(self, refit: bool, workers: int, progress: bool | None) -> Diagnostics:
        if self.settings.method in ADJUSTED:
            return self.residual_checks()
        return super().diagnose(refit, workers, progress)

    def regressions(self) -> Sequence[Regression]:
        return () if self.settings.method in ADJUSTED else super().regressions()


def fit_by_likelihood(areas: Areas, settings: Settings, plan: Plan) -> LikelihoodModel:
    data = areas.data
    problem = area_problem(data, Independent(), likelihood_of(settings.method))
    default = (0.0, float(np.nanvar(data.direct, ddof=1)))
    solver = VarianceSolver(
        settings.method,
        settings.interval or default,
        settings.interval is not None,
        settings.solver == "r",
    )
    variances, steps = solver.solve(problem)
    fit = problem.at(variances[:, None])
    _report(solver, fit)
    estimate = VarianceEstimate(variances, int(steps[0]), True, settings.solver)
    model = DiagnosableModel.of(
        data, Independent(areas.published.area_codes), Control(), estimate, fit
    )
    if settings.transformation == "no":
        more = {"KIC": criteria.kullback(model.loglik, model.parameters)}
        if settings.criteria_samples:
            resampled = criteria.bootstrapped(
                model,
                replace(plan, samples=settings.criteria_samples),
                partial(refit, solver),
                spare_draws=0 if data.observed is None else 1,
            )
            if settings.criteria_samples > 1:  # emdi draws a single sample, and reports nothing.
                more |= {name: value for name, value in resampled.items() if name != "nBootstrap"}
        model = replace(model, more_criteria=more)
    every = np.ones(len(data.index), dtype=bool)
    parameters = {"variance": float(variances[0])}
    return LikelihoodModel(
        areas,
        settings,
        model.beta,
        model.beta_covariance,
        parameters,
        model.effects,
        True,
        every,
        model,
        solver,
    )


def refit(solver: VarianceSolver, problem: Problem, responses: Array) -> Refits:
    problem = replace(problem, y=responses)
    fit = problem.at(solver.solve(problem)[0][:, None])
    return GlsRefits(fit.eblup(), Tally(len(responses)), fit=fit)


def _report(solver: VarianceSolver, fit: Gls) -> None:
    if not (solver.follows_r or solver.is_given) or replace(solver, is_given=False).is_optimal(fit):
        return
    best = replace(solver, is_given=False, follows_r=False).solve(fit.problem)[0][0]
    if solver.is_given and not solver.interval[0] <= best <= solver.interval[1]:
        warn(DataWarning, "The variance is held at an end of interval. Widen it, or leave it out.")
    else:
        warn(
            NotOptimalWarning,
            "This is emdi's result, but it is not the optimum: emdi finds the variance only to "
            "1e-4 whatever its units, and only up to that of the direct estimates. Use "
            'solver="exact".',
        )
