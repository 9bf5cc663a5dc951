"""Estimates and MSEs on the published scale, from a likelihood fit on another."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import chdtri

from pysae.core.bootstrap import ParametricBootstrap, Plan, Refits, Samples, Tally, average
from pysae.core.precision import normal_limits
from pysae.core.soundness import MseEstimate
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.streams import Stream
from pysae.families.area_level.base.resampling import GlsRefits
from pysae.families.area_level.emdi_variants.jackknife import jackknife
from pysae.families.area_level.emdi_variants.likelihood import LikelihoodFit, refit
from pysae.families.area_level.emdi_variants.scales import SCALES, Scale

_CONTRADICTION = 2.0
"""An MSE that is this many times larger or smaller than its interval implies contradicts it."""


@dataclass(frozen=True, eq=False)
class BackTransformation:
    fit: LikelihoodFit

    @property
    def scale(self) -> Scale:
        return SCALES[self.fit.settings.transformation]

    @property
    def kind(self) -> str | None:
        return self.fit.settings.backtransformation

    @cached_property
    def integrated_mse(self) -> MseEstimate:
        """The integrated MSE on the model's scale, from which the intervals are made."""
        return self.fit.mse("integrated")

    def estimates(self) -> Array:
        predictions = self.fit.predictions()
        if self.kind == "naive":
            return self.scale.back(predictions)
        if self.kind == "bc_crude":
            return self.scale.expectation(predictions, self.fit.mse("analytical").values)
        gls = self.fit.model.gls()
        if self.kind == "bc_sm":
            return self.scale.expectation(predictions, gls.marginal.g1()[0])
        return self._of_refits(gls)[0]

    def _of_refits(self, gls: Gls) -> Array:
        """Under "bc", an unsampled area gets no correction, as in emdi."""
        predictions = gls.eblup()
        plain = self.scale.back(predictions)
        if self.kind == "naive":
            return plain
        corrected = self.scale.expectation(predictions, gls.marginal.g1())
        return np.where(self.fit.areas.data.sampled, corrected, plain)

    def mse(self, mse_type: str, plan: Plan, estimates: Array) -> MseEstimate:
        if mse_type == "boot":
            means, tally = average(self.bootstrap(), plan)
            return MseEstimate(means["mse"], tally=tally)
        fit, predictions = self.fit, self.fit.predictions()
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

    def limits(self, level: float, estimates: Array) -> tuple[Array, Array]:
        """The interval on the model's scale, turned back, so that it keeps to the range.

        It comes from the integrated MSE, since the variance is often near zero on these scales.
        Where `estimates` were benchmarked, it moves with them and allows for the move.
        """
        fit, scale, ones = self.fit, self.scale, np.ones_like(estimates)
        shift = (
            scale.forward(estimates, ones, ones)[0] - scale.forward(self.estimates(), ones, ones)[0]
        )
        centre = fit.predictions() + shift
        lower, upper = normal_limits(centre, self.integrated_mse.values + shift**2, level)
        bias = self._possible_bias()
        return scale.back(lower - np.maximum(bias, 0)), scale.back(upper - np.minimum(bias, 0))

    def _possible_bias(self) -> Array:
        """The bias that each prediction inherits from transforming the direct estimates.

        A prediction is a weighted sum of direct estimates, so its bias is the same sum of theirs.
        An area with a large sample thus has little, however small the other samples are.
        """
        fit = self.fit
        of_direct = self.scale.possible_bias(fit.predictions(), fit.areas.data.vardir)
        problem = replace(fit.model.problem, y=np.nan_to_num(of_direct)[None])
        return problem.at(fit.model.estimate.theta[None]).eblup()[0]

    def contradicts_interval(self, errors: MseEstimate, estimates: Array) -> Array:
        """The mask of the rows whose MSE is far from the one that their interval implies.

        The error of a rate or an amount grows with its level. An interval allows for the area's
        own level, but the bootstrap and Slud and Maiti's formula average over all that the model
        allows. The jackknife's derivative vanishes near a rate of 0 or 1.
        """
        predictions = self.fit.predictions()
        implied = self.scale.squared_error(estimates, predictions, self.integrated_mse.values)
        least, greatest = 1 / _CONTRADICTION, _CONTRADICTION
        if errors.tally is not None:
            low, high = _chance_ratios(errors.tally.samples, len(estimates))
            least, greatest = min(least, low / 1.5), max(greatest, high * 1.5)
        is_far = (errors.values < least * implied) | (errors.values > greatest * implied)
        return is_far & (errors.values >= 0) & (self.integrated_mse.values > 0)

    def bootstrap(self) -> ParametricBootstrap:
        return ParametricBootstrap(
            self._simulate, partial(_refit, self), self.fit.model.problem.batch
        )

    def _simulate(self, stream: Stream, samples: int) -> Samples:
        """As in emdi: every area's effect, the sampled ones' errors, and a draw that is unused."""
        data = self.fit.areas.data
        rows = len(data.index)
        variances = [
            np.full(rows, self.fit.parameters["variance"]),
            np.nan_to_num(data.vardir),
            np.ones(1),
        ]
        draws = stream.normal(np.sqrt(np.concatenate(variances)), samples)
        truth = self.fit.synthetic + draws[:, :rows]
        return Samples(truth + draws[:, rows:-1], self.scale.back(truth))


def _chance_ratios(samples: int, areas: int) -> tuple[float, float]:
    """The range of a bootstrap MSE over its expectation, for all areas in 9 runs out of 10."""
    tail = 0.05 / areas
    return chdtri(samples, 1 - tail) / samples, chdtri(samples, tail) / samples


def _refit(back: BackTransformation, responses: Array) -> Refits:
    found = refit(back.fit.solver, back.fit.model.problem, responses)
    assert isinstance(found, GlsRefits)
    return Refits(back._of_refits(found.fit), Tally(len(responses)))


def _slud_maiti(fit: LikelihoodFit) -> Array:
    """Slud and Maiti's second-order MSE of exp(EBLUP + g1 / 2), for a fit by ML."""
    variance, noise = fit.parameters["variance"], fit.areas.data.vardir
    total = variance + noise
    gamma = variance / total
    slope = (noise / total) ** 2  # That of g1 in the variance.
    coefficient_error, variance_error = fit.synthetic_mse(0.0), 2 / np.nansum(total**-2.0)
    bias = -variance_error * np.nansum(coefficient_error / total**2)
    decay = np.exp(-gamma * noise)
    estimation = coefficient_error + variance_error * ((1 + 3 * gamma) ** 2 / 4 + 1 / total)
    # The bias of the leading term, 1 - decay, at the estimated parameters.
    first = 2 + (slope - 2) * decay
    second = 2 + decay * (2 * slope - 2 - slope / total * (1 + noise**2 / (2 * total)))
    drift = 2 * (1 - decay) * coefficient_error + bias * first + variance_error * second
    return np.exp(2 * (fit.synthetic + variance)) * (1 - decay + slope * decay * estimation - drift)
