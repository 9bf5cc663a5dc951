"""Molina and Rao's empirical best predictor of any indicator, and its parametric bootstrap.

R's stream is one sequence, so on it domains run one after another. On a NumPy generator every
domain has a seed of its own in each batch of samples, so the work can go anywhere.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np
from scipy.special import ndtr

from pysae.core.bootstrap import Bootstrap, Measurement, Plan, Tally, Task, measurements
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import (
    BATCH_FLOATS,
    Workers,
    batch_lengths,
    batch_size,
    run_tasks,
)
from pysae.engine.numerics.streams import NumpyStream, Stream
from pysae.families.unit_level.base.nested_error import NestedError, UnitFit
from pysae.families.unit_level.census.indicators import Estimands, Welfare
from pysae.families.unit_level.census.parts import Part
from pysae.families.unit_level.census.populations import representative_populations
from pysae.families.unit_level.census.transformations import Transformation

SAMPLES_PER_TASK = 25


@dataclass(frozen=True)
class ConditionalDistribution:
    """One domain given one sample: its own units, and the distribution of the others."""

    sample: Array
    """The sampled units' welfare, transformed."""
    beta: Array
    """The coefficients of the design's own columns, not of the orthonormal basis."""
    effect: float
    effect_sd: float
    error_sd: float
    transformation: Transformation

    def predict(self, estimands: Estimands, design: Array, stream: Stream) -> Array:
        mean, known = _linear(self.beta, design) + self.effect, self.sample.size
        if estimands.draws is None:
            return self._expectation(estimands, mean)
        shared = 1 if self.effect_sd > 0 else 0  # As in R, a zero variance draws nothing.
        batch, total = batch_size(known + mean.size, BATCH_FLOATS // 4), 0.0
        for count in batch_lengths(estimands.draws, batch):
            draws = stream.standard_normal((count, shared + mean.size))
            populations = np.empty((len(draws), known + mean.size))
            populations[:, :known] = self.sample
            others = np.multiply(draws[:, shared:], self.error_sd, out=populations[:, known:])
            others += mean
            others += self.effect_sd * draws[:, :1]
            total += _measure(estimands, self.transformation, populations).sum(0)
        return np.asarray(total / estimands.draws)

    def _expectation(self, estimands: Estimands, mean: Array) -> Array:
        exact = np.array([one.is_exact(self.transformation) for one in estimands.indicators])
        result = np.empty(exact.size)
        for chosen, method in ((exact, self._closed_form), (~exact, self._integral)):
            if chosen.any():
                indicators = tuple(compress(estimands.indicators, chosen))
                result[chosen] = method(replace(estimands, indicators=indicators), mean)
        return result

    def _closed_form(self, estimands: Estimands, mean: Array) -> Array:
        known = self.sample.size
        own = (
            known * _measure(estimands, self.transformation, self.sample[None].copy())[0]
            if known
            else 0.0
        )
        sd = float(np.hypot(self.effect_sd, self.error_sd))
        rest = [one.expected_total(self.transformation, mean, sd) for one in estimands.indicators]
        return (own + np.array(rest)) / (known + mean.size)

    def _integral(self, estimands: Estimands, mean: Array) -> Array:
        total = np.zeros(len(estimands.indicators))
        for others, chances in representative_populations(mean, self.effect_sd, self.error_sd):
            known = np.broadcast_to(self.sample, (len(others), self.sample.size))
            total += (
                chances[:, None]
                * _measure(estimands, self.transformation, np.hstack([known, others]))
            ).sum(0)
        return total


@dataclass(frozen=True)
class TrueDistribution:
    """What generates one domain of a bootstrap population. An unsampled domain draws its effect."""

    sample: Array
    beta: Array
    effect: float
    effect_sd: float
    error_sd: float
    transformation: Transformation

    def measure(self, estimands: Estimands, design: Array, stream: Stream) -> Array:
        errors = self.error_sd * stream.standard_normal((design.shape[1],))
        effect = self.effect + stream.normal(np.array([self.effect_sd]), 1)[0, 0]
        others = _linear(self.beta, design) + effect + errors
        return _measure(estimands, self.transformation, np.append(others, self.sample)[None])[0]


Pair = tuple[ConditionalDistribution, TrueDistribution]
"""One domain in one bootstrap sample: as the refit sees it, and as it is."""


def _measure(estimands: Estimands, transformation: Transformation, populations: Array) -> Array:
    """The (M, indicators) values of (M, N) transformed populations, which it overwrites."""
    return estimands.measure(Welfare(transformation.back(populations, overwrite=True)))


def _linear(beta: Array, design: Array) -> Array:
    # Not through BLAS, whose rounding could depend on a worker's number of threads.
    return np.einsum("p,pn->n", beta, design)


class CensusPredictor:
    """A fitted sample, and the census of the domains to estimate."""

    def __init__(
        self,
        model: NestedError,
        to_design: Array,
        positions: Array,
        parts: Sequence[Part],
        estimands: Estimands,
        transformation: Transformation,
    ) -> None:
        """`positions` gives each target's place among the sampled domains, or -1."""
        self.model = model
        self.to_design = to_design
        self.positions = positions
        self.parts = parts
        self.estimands = estimands
        self.transformation = transformation
        order = np.argsort(model.domains.codes, kind="stable")
        self.rows = [*np.split(order, model.domains.sizes.cumsum()[:-1]), order[:0]]

    def conditional(self, y: Array, fit: UnitFit, b: int, target: int) -> ConditionalDistribution:
        place = self.positions[target]
        effect, gamma = (
            (fit.effects[b, place], fit.shrinkage[b, place]) if place >= 0 else (0.0, 0.0)
        )
        effect_sd, error_sd = np.sqrt([fit.refvar[b] * (1 - gamma), fit.errorvar[b]])
        sample, beta = y[b, self.rows[place]], self.to_design @ fit.beta[b]
        return ConditionalDistribution(
            sample, beta, effect, effect_sd, error_sd, self.transformation
        )

    def truth(self, y: Array, effects: Array, fit: UnitFit, target: int) -> TrueDistribution:
        place = self.positions[target]
        effect, sd = (effects[place], 0.0) if place >= 0 else (0.0, np.sqrt(fit.refvar[0]))
        return TrueDistribution(
            y[self.rows[place]],
            self.to_design @ fit.beta[0],
            effect,
            sd,
            np.sqrt(fit.errorvar[0]),
            self.transformation,
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of domains and of indicators."""
        return self.positions.size, len(self.estimands.indicators)

    @property
    def covered(self) -> list[int]:
        """The domains that the census has."""
        return [target for part in self.parts for target in part.targets]

    def estimate(
        self,
        y: Array,
        fit: UnitFit,
        stream: Stream,
        workers: Workers = 1,
        advance: Callable[[int], object] | None = None,
    ) -> Array:
        """The (I, indicators) estimates from one sample. NaN for a domain with no census."""
        source = _source(stream) if self.estimands.draws else 0
        tasks = (
            (part, self.estimands, [self.conditional(y, fit, 0, i) for i in part.targets], source)
            for part in self.parts
        )
        if isinstance(source, Stream):
            workers = 1
        result = np.full(self.shape, np.nan)
        for targets, values in run_tasks(_predict, tasks, workers):
            result[targets] = values
            if advance is not None:
                advance(len(targets))
        return result


@dataclass(frozen=True, kw_only=True)
class DomainErrors(Measurement):
    """A measurement of some domains in some samples, with the errors behind it."""

    targets: list[int]
    errors: Array
    """(samples, targets, indicators)."""


@dataclass(frozen=True)
class CensusBootstrap(Bootstrap):
    """Simulates each domain's whole population where its census lies, to get the truth."""

    predictor: CensusPredictor
    fit: UnitFit
    posterior: tuple[UnitFit, Array] | None = None
    """Weighted fits from which each sample takes its variances, in place of the fitted ones."""

    unit = "domain"

    @property
    def steps_per_sample(self) -> int:
        return len(self.predictor.covered)

    def is_sequential(self, stream: Stream) -> bool:
        return stream.follows_r

    def tasks(self, stream: Stream, samples: int, may_discard: bool) -> Iterator[Task]:
        if stream.follows_r:
            for _ in range(samples):
                yield partial(self._sample_in_r_s_order, stream)
        else:
            for count in batch_lengths(samples, SAMPLES_PER_TASK):
                yield from self._tasks_by_part(stream, count)

    def run(self, plan: Plan) -> tuple[Array, Array, Tally]:
        """The rows' MSEs, the (B, rows) errors behind them, and what became of the samples."""
        errors = np.full((plan.samples, *self.predictor.shape), np.nan)
        squares, tally = np.zeros(errors[0].size), Tally(0)
        for found in measurements(self, plan):
            assert isinstance(found, DomainErrors)
            errors[tally.samples : tally.samples + len(found.errors), found.targets] = found.errors
            squares += found.sums["mse"]
            tally += found.tally
        return squares / tally.samples, errors.reshape(plan.samples, -1), tally

    def _generating_fits(self, stream: Stream, samples: int) -> list[UnitFit]:
        if self.posterior is None:
            return [self.fit] * samples
        fits, weights = self.posterior
        chances = ndtr(stream.standard_normal((samples,)))
        return [
            replace(self.fit, refvar=fits.refvar[[i]], errorvar=fits.errorvar[[i]])
            for i in weights.cumsum()[:-1].searchsorted(chances)
        ]

    def _resample(self, stream: Stream, fits: list[UnitFit]) -> tuple[Array, Array, Array, UnitFit]:
        """The true responses and effects, the responses as they are observed, and their refit."""
        model, transform = self.predictor.model, self.predictor.transformation
        if self.posterior is None:
            y, effects, _ = model.simulate(self.fit, stream, len(fits), np.empty(0))
        else:
            drawn = [model.simulate(fit, stream, 1, np.empty(0)) for fit in fits]
            y, effects, _ = (np.concatenate(part) for part in zip(*drawn, strict=True))
        # The sample is observed as welfare, which matters where the inverse reflects a value.
        seen = y if transform.is_log else transform.forward(transform.back(y))
        return y, effects, seen, model.fit(seen)

    def _sample_in_r_s_order(self, stream: Stream) -> Measurement:
        predictor = self.predictor
        fits = self._generating_fits(stream, 1)
        y, effects, seen, refit = self._resample(stream, fits)
        errors = predictor.estimate(seen, refit, stream)
        for part in predictor.parts:
            for i, design in zip(part.targets, part.designs(), strict=True):
                truth = predictor.truth(y[0], effects[0], fits[0], i)
                errors[i] -= truth.measure(predictor.estimands, design, stream)
        sums, targets = {"mse": errors.ravel() ** 2}, list(range(len(errors)))
        return DomainErrors(
            sums, Tally(1), self.steps_per_sample, targets=targets, errors=errors[None]
        )

    def _tasks_by_part(self, stream: Stream, count: int) -> Iterator[Task]:
        predictor = self.predictor
        fits = self._generating_fits(stream, count)
        y, effects, seen, refit = self._resample(stream, fits)
        source = _source(stream)
        blank = np.full(predictor.shape, np.nan)
        blank[predictor.covered] = 0.0

        def pair(b: int, target: int) -> Pair:
            truth = predictor.truth(y[b], effects[b], fits[b], target)
            return predictor.conditional(seen, refit, b, target), truth

        for part in predictor.parts:
            pairs = [[pair(b, target) for b in range(count)] for target in part.targets]
            # The samples are done once their last part is.
            tally = Tally(count if part is predictor.parts[-1] else 0)
            yield partial(_squared_errors, part, predictor.estimands, pairs, source, blank, tally)


def _source(stream: Stream) -> Stream | int:
    """R's stream itself, or the entropy from which each domain's own generator is made."""
    return stream.entropy() if isinstance(stream, NumpyStream) else stream


def _domain_stream(source: Stream | int, target: int) -> Stream:
    return source if isinstance(source, Stream) else NumpyStream.child(source, target)


@np.errstate(all="ignore")
def _predict(
    part: Part, estimands: Estimands, domains: list[ConditionalDistribution], source: Stream | int
) -> tuple[list[int], Array]:
    work = zip(part.targets, domains, part.designs(), strict=True)
    values = [one.predict(estimands, x, _domain_stream(source, i)) for i, one, x in work]
    return list(part.targets), np.array(values)


def _squared_errors(
    part: Part,
    estimands: Estimands,
    pairs: list[list[Pair]],
    source: Stream | int,
    blank: Array,
    tally: Tally,
) -> Measurement:
    sums, errors = blank.copy(), np.empty((len(pairs[0]), *blank.shape))
    for i, samples, design in zip(part.targets, pairs, part.designs(), strict=True):
        stream = _domain_stream(source, i)
        for b, (conditional, truth) in enumerate(samples):
            estimate = conditional.predict(estimands, design, stream)
            errors[b, i] = estimate - truth.measure(estimands, design, stream)
            sums[i] += errors[b, i] ** 2
    targets, steps = list(part.targets), len(pairs) * len(pairs[0])
    return DomainErrors(
        {"mse": sums.ravel()}, tally, steps, targets=targets, errors=errors[:, targets]
    )
