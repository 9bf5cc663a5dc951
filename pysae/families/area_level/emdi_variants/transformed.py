"""Estimates and MSEs on the published scale, from a likelihood fit on another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import chdtri

from pysae.core.bootstrap import (
    ParametricBootstrap,
    Plan,
    Refits,
    Samples,
    Tally,
    average,
)
from pysae.core.diagnostics import Diagnostics
from pysae.core.family import FittedModel
from pysae.core.joint import JointErrors
from pysae.core.model_checks import Regression
from pysae.core.precision import normal_limits
from pysae.core.rows import Rows
from pysae.core.soundness import MseEstimate
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batches
from pysae.engine.numerics.streams import Stream
from pysae.errors import DataWarning, warn
from pysae.families.area_level.base.model import AreaModel
from pysae.families.area_level.base.resampling import GlsRefits
from pysae.families.area_level.emdi_variants.likelihood import LikelihoodModel, refit
from pysae.families.area_level.emdi_variants.settings import SCALES, Scale
from pysae.inputs import messages
from pysae.inputs.formula.design import Design
from pysae.views.summary import Summary

_CONTRADICTION = 2.0
"""An MSE that is this many times larger or smaller than its interval implies contradicts it."""


@dataclass(frozen=True, eq=False)
class Transformed(FittedModel):
    """A linear model of the transformed direct estimates, seen on the published scale."""

    limits_follow_mse: ClassVar[bool] = False

    linear: LikelihoodModel
    """The fit on the model's scale. Its `model` is the plain area-level model."""

    @property
    def is_maximum_likelihood(self) -> bool:
        return self.linear.is_maximum_likelihood

    def rows(self) -> Rows:
        return self.linear.areas.published

    def designs(self) -> Sequence[Design]:
        return self.linear.designs()

    def bounds(self) -> tuple[float, float]:
        return self.scale.bounds

    def parts(self) -> dict[str, Array]:
        """The table's shrinkage column. The linear model's parts do not add up on this scale."""
        return {"shrinkage": self.linear.parts()["shrinkage"]}

    def residuals(self) -> pd.DataFrame:
        return self.linear.residuals().assign(fitted=self.estimates())

    def criteria(self) -> Mapping[str, float]:
        return self.linear.criteria()

    def likelihood_model(self, sampled_only: bool = False) -> AreaModel:
        return self.linear.likelihood_model(sampled_only)

    def diagnose(self, refit: bool, workers: int, progress: bool | None) -> Diagnostics:
        return self.linear.diagnose(refit, workers, progress)

    def regressions(self) -> Sequence[Regression]:
        return self.linear.regressions()

    def coef(self, level: float) -> pd.DataFrame:
        return self.linear.coef(level)

    def variance_components(self, level: float) -> pd.DataFrame:
        return self.linear.variance_components(level)

    def describe(self) -> Summary:
        return self.linear.describe()

    def r_tolerances(self) -> dict[str, float | None]:
        return self.linear.r_tolerances()

    def mse_caveats(self) -> list[str]:
        return self.linear.mse_caveats()

    def mse_remedy(self, mse_type: str) -> str:
        if mse_type == "integrated":
            return super().mse_remedy(mse_type)
        return (
            'Call fh with mse_type="integrated", which allows for the error in the variance and '
            "for each area's own level."
        )

    def mse_contradictions(self, errors: MseEstimate) -> list[str]:
        """In words, where an MSE and the interval beside it disagree after a transformation."""
        if errors.kind == "integrated":
            return []
        far = self._contradicts_interval(errors, self.estimates())
        if not far.any():
            return []
        return [
            f"in {messages.rows(far, self.row_names())} it is more than twice or less than half "
            "of what the area's own interval implies, so the CV contradicts the interval"
        ]

    def warn_of_angles(self, among: Array | bool = True) -> None:
        """Warn where the arcsine model's line leaves the range, so that a rate is just 0 or 1."""
        if self.linear.settings.transformation != "arcsin":
            return
        at_an_end = np.isin(self.estimates(), (0, 1)) & among
        if at_an_end.any():
            warn(
                DataWarning,
                f"The estimate of {self.designs()[0].response} is exactly 0 or 1 in "
                f"{messages.rows(at_an_end, self.row_names())}, because the model's angle is "
                "outside its range there. The MSE may then be far too small. Check those rows' "
                'covariates, or use transformation="logit", which stays between 0 and 1.',
            )

    @property
    def scale(self) -> Scale:
        return SCALES[self.linear.settings.transformation]

    @property
    def kind(self) -> str | None:
        return self.linear.settings.backtransformation

    @cached_property
    def integrated_mse(self) -> MseEstimate:
        """The integrated MSE on the model's scale, from which the intervals are made."""
        return self.linear.mse("integrated")

    def joint_errors(self, mse_type: str) -> JointErrors:
        """The integrated errors on the model's scale, from which the intervals are made too."""
        return self.linear.joint_errors("integrated")

    def estimates(self) -> Array:
        return self._estimates

    @cached_property
    @np.errstate(all="ignore")
    def _estimates(self) -> Array:
        predictions = self.linear.estimates()
        if self.kind == "naive":
            return self.scale.back(predictions)
        if self.kind == "bc_crude":
            return self.scale.expectation(predictions, self.linear.mse("analytical").values)
        gls = self.linear.model.gls()
        if self.kind == "bc_sm":
            return self.scale.expectation(predictions, gls.marginal.g1()[0])
        return self._of_refits(gls)[0]

    def _of_refits(self, gls: Gls) -> Array:
        """The (B, n) estimates of B fits. As in emdi, "bc" corrects only the sampled areas."""
        predictions = gls.eblup()
        plain = self.scale.back(predictions)
        if self.kind == "naive":
            return plain
        corrected = self.scale.expectation(predictions, gls.marginal.g1())
        return np.where(self.linear.areas.data.sampled, corrected, plain)

    def mse(self, mse_type: str, plan: Plan) -> MseEstimate:
        """The MSE of each row's estimate, on the published scale."""
        estimates = self.estimates()
        if mse_type == "boot":
            means, tally = average(self.bootstrap(), plan)
            return MseEstimate(means["mse"], tally=tally)
        fit, predictions = self.linear, self.linear.estimates()
        linear = self.integrated_mse if mse_type == "integrated" else fit.mse("analytical")
        # This also serves the unsampled areas, where emdi's other formulas have no value.
        values = self.scale.squared_error(estimates, predictions, linear.values)
        sampled = fit.areas.data.sampled
        if mse_type.endswith("jackknife"):
            slopes = np.sin(2 * predictions)
            values = np.where(sampled, slopes**2 * jackknife(fit, mse_type != "jackknife"), values)
        elif mse_type == "analytical" and self.kind == "bc_crude":
            values = estimates**2 * linear.values
        elif mse_type == "analytical":
            values = np.where(sampled, _slud_maiti(fit), values)
        return MseEstimate(values, kind=mse_type, caveats=linear.caveats)

    @np.errstate(all="ignore")
    def limits(self, estimates: Array, mse: Array, level: float) -> tuple[Array, Array]:
        """The interval on the model's scale, turned back, so that it keeps to the range.

        It comes from the integrated MSE, since the variance is often near zero on these scales.
        Where `estimates` were benchmarked, it moves with them and allows for the move.
        """
        fit, scale, ones = self.linear, self.scale, np.ones_like(estimates)
        shift = (
            scale.forward(estimates, ones, ones)[0] - scale.forward(self.estimates(), ones, ones)[0]
        )
        centre = fit.estimates() + shift
        lower, upper = normal_limits(centre, self.integrated_mse.values + shift**2, level)
        bias = self._possible_bias()
        lower, upper = (
            scale.back(lower - np.maximum(bias, 0)),
            scale.back(upper - np.minimum(bias, 0)),
        )
        # A bias-corrected estimate must lie in its interval.
        return np.minimum(lower, estimates), np.maximum(upper, estimates)

    def _possible_bias(self) -> Array:
        """The bias that each prediction inherits from transforming the direct estimates.

        A prediction is a weighted sum of direct estimates, so its bias is the same sum of theirs.
        An area with a large sample thus has little, however small the other samples are.
        """
        fit = self.linear
        of_direct = self.scale.possible_bias(fit.estimates(), fit.areas.data.vardir)
        problem = replace(fit.model.problem, y=np.nan_to_num(of_direct)[None])
        return problem.at(fit.model.estimate.theta[None]).eblup()[0]

    def _contradicts_interval(self, errors: MseEstimate, estimates: Array) -> Array:
        """The mask of the rows whose MSE is far from the one that their interval implies.

        The error of a rate or an amount grows with its level. An interval allows for the area's
        own level, but the bootstrap and Slud and Maiti's formula average over all that the model
        allows. The jackknife's derivative vanishes near a rate of 0 or 1.
        """
        predictions = self.linear.estimates()
        implied = self.scale.squared_error(estimates, predictions, self.integrated_mse.values)
        least, greatest = 1 / _CONTRADICTION, _CONTRADICTION
        if errors.tally is not None:
            low, high = _chance_ratios(errors.tally.samples, len(estimates))
            least, greatest = min(least, low / 1.5), max(greatest, high * 1.5)
        is_far = (errors.values < least * implied) | (errors.values > greatest * implied)
        return is_far & (errors.values >= 0) & (self.integrated_mse.values > 0)

    def bootstrap(self) -> ParametricBootstrap:
        return ParametricBootstrap(
            self._simulate, partial(_refit, self), self.linear.model.problem.batch
        )

    def _simulate(self, stream: Stream, samples: int) -> Samples:
        """Draw as emdi does: every area's effect, the sampled ones' errors, and one unused."""
        data = self.linear.areas.data
        rows = len(data.index)
        variances = [
            np.full(rows, self.linear.parameters["variance"]),
            np.nan_to_num(data.vardir),
            np.ones(1),
        ]
        draws = stream.normal(np.sqrt(np.concatenate(variances)), samples)
        truth = self.linear.synthetic + draws[:, :rows]
        return Samples(truth + draws[:, rows:-1], self.scale.back(truth))


def _chance_ratios(samples: int, areas: int) -> tuple[float, float]:
    """The range of a bootstrap MSE over its expectation, for all areas in 9 runs out of 10."""
    tail = 0.05 / areas
    return chdtri(samples, 1 - tail) / samples, chdtri(samples, tail) / samples


def _refit(back: Transformed, responses: Array) -> Refits:
    found = refit(back.linear.solver, back.linear.model.problem, responses)
    assert isinstance(found, GlsRefits)
    return Refits(back._of_refits(found.fit), Tally(len(responses)))


def _slud_maiti(fit: LikelihoodModel) -> Array:
    """Slud and Maiti's second-order MSE of exp(EBLUP + g1 / 2), for a fit by ML."""
    variance, noise = fit.parameters["variance"], fit.areas.data.vardir
    total = variance + noise
    gamma = variance / total
    slope = (noise / total) ** 2  # The derivative of g1 in the variance.
    coefficient_error, variance_error = fit.synthetic_mse(0.0), 2 / np.nansum(total**-2.0)
    bias = -variance_error * np.nansum(coefficient_error / total**2)
    decay = np.exp(-gamma * noise)
    estimation = coefficient_error + variance_error * ((1 + 3 * gamma) ** 2 / 4 + 1 / total)
    # The bias of the leading term, 1 - decay, at the estimated parameters.
    first = 2 + (slope - 2) * decay
    second = 2 + decay * (2 * slope - 2 - slope / total * (1 + noise**2 / (2 * total)))
    drift = 2 * (1 - decay) * coefficient_error + bias * first + variance_error * second
    return np.exp(2 * (fit.synthetic + variance)) * (1 - decay + slope * decay * estimation - drift)


def jackknife(fit: LikelihoodModel, weighted: bool) -> Array:
    """Jiang, Lahiri and Wan's MSE, or Chen and Lahiri's as emdi has it. NaN in unsampled rows."""
    data, problem = fit.areas.data, fit.model.problem
    rows, variance, noise = np.flatnonzero(data.sampled), fit.parameters["variance"], data.vardir
    lengths = (fit.areas.columns**2).sum(0)

    def known(variances: Array) -> Array:
        """g1 at (B, 1) variances. The weighted form adds a g2 that takes the columns as one."""
        total = variances + noise
        g1 = variances * noise / total
        if not weighted:
            return g1
        return g1 + (noise / total) ** 2 * lengths / np.nansum(lengths / total, 1, keepdims=True)

    own, predictions = known(np.array([[variance]]))[0], fit.estimates()
    drift, spread, found = np.zeros(noise.size), np.zeros(noise.size), []
    for part in batches(rows.size, problem.batch):
        masks = data.sampled & (np.arange(noise.size) != rows[part, None])
        variances = fit.solver.solve(replace(problem, observed=masks))[0][:, None]
        drift += (known(variances) - own).sum(0)
        spread += ((problem.at(variances).eblup() - predictions) ** 2).sum(0)
        found.append(variances[:, 0])
    if not weighted:
        return own + (rows.size - 1) / rows.size * (spread - drift)
    weights = 1 - (problem.x**2).sum(0)  # One less the leverage, since the basis is orthonormal.
    first_choice = own + weights * (spread - drift)
    # Where that is negative, a Taylor expansion stands in for the drift of g1.
    changes, total = np.concatenate(found) - variance, variance + noise
    bias, error_variance = weights[rows] @ changes, weights[rows] @ changes**2
    expanded = (noise / total) ** 2 * (bias - error_variance / total)
    return np.where(first_choice < 0, own + weights * spread - expanded, first_choice)
