"""Molina and Rao's empirical best predictor of any indicator, and its parametric bootstrap.

R's stream is one sequence, so on it domains run one after another. On a NumPy generator every
domain has a seed of its own in each batch of samples, so the work can go anywhere.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pysae.engine.bootstrap import Plan
from pysae.engine.likelihood import BATCH_FLOATS
from pysae.engine.linalg import Array
from pysae.engine.parallel import run_tasks
from pysae.engine.streams import NumpyStream, Stream
from pysae.families.unit_level.indicators import Indicator, Welfare
from pysae.families.unit_level.nested_error import NestedError, UnitFit
from pysae.families.unit_level.transform import Transform

SAMPLES_PER_TASK = 25


class Part(Protocol):
    """Some domains of a census, which whoever gets the part can read."""

    @property
    def targets(self) -> Sequence[int]:
        """The domains' places among the targets."""

    def designs(self) -> Iterator[Array]:
        """The (p, units) covariates of each one's unsampled units."""


@dataclass(frozen=True)
class Estimands:
    """What to estimate, and from how many simulated populations. None asks for the closed form."""

    indicators: tuple[Indicator, ...]
    transform: Transform
    draws: int | None

    def measure(self, populations: Array) -> Array:
        """The (M, indicators) values for (M, N) transformed populations, which it overwrites."""
        welfare = Welfare(self.transform.back(populations))
        return np.column_stack([indicator.of(welfare) for indicator in self.indicators])


@dataclass(frozen=True)
class ConditionalDistribution:
    """One domain given one sample: its own units, and the distribution of the others."""

    sample: Array
    """Transformed."""
    beta: Array
    """On the design's own columns."""
    effect: float
    effect_sd: float
    error_sd: float

    def predict(self, estimands: Estimands, design: Array, stream: Stream) -> Array:
        mean, known = _linear(self.beta, design) + self.effect, self.sample.size
        if estimands.draws is None:
            own = known * estimands.measure(self.sample[None].copy())[0] if known else 0.0
            sd = float(np.hypot(self.effect_sd, self.error_sd))
            rest = [
                one.expected_total(estimands.transform, mean, sd) for one in estimands.indicators
            ]
            return (own + np.array(rest)) / (known + mean.size)
        shared = int(self.effect_sd > 0)  # As in R, a zero variance draws nothing.
        batch, total = max(1, BATCH_FLOATS // 4 // (known + mean.size)), 0.0
        for done in range(0, estimands.draws, batch):
            draws = stream.standard_normal((min(batch, estimands.draws - done), shared + mean.size))
            populations = np.empty((len(draws), known + mean.size))
            populations[:, :known] = self.sample
            others = np.multiply(draws[:, shared:], self.error_sd, out=populations[:, known:])
            others += mean
            others += shared * self.effect_sd * draws[:, :1]
            total += estimands.measure(populations).sum(0)
        return np.asarray(total / estimands.draws)


@dataclass(frozen=True)
class TrueDistribution:
    """What generates one domain of a bootstrap population. An unsampled domain draws its effect."""

    sample: Array
    beta: Array
    effect: float
    effect_sd: float
    error_sd: float

    def measure(self, estimands: Estimands, design: Array, stream: Stream) -> Array:
        errors = self.error_sd * stream.standard_normal((design.shape[1],))
        effect = self.effect + stream.normal(np.array([self.effect_sd]), 1)[0, 0]
        others = _linear(self.beta, design) + effect + errors
        return estimands.measure(np.append(others, self.sample)[None])[0]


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
    ) -> None:
        """`positions` gives each target's place among the sampled domains, or -1."""
        self.model = model
        self.to_design = to_design
        self.positions = positions
        self.parts = parts
        self.estimands = estimands
        order = np.argsort(model.domains.codes, kind="stable")
        self.rows = [*np.split(order, model.domains.sizes.cumsum()[:-1]), order[:0]]

    def _conditional(self, y: Array, fit: UnitFit, b: int, target: int) -> ConditionalDistribution:
        place = self.positions[target]
        effect, gamma = (
            (fit.effects[b, place], fit.shrinkage[b, place]) if place >= 0 else (0.0, 0.0)
        )
        deviations = np.sqrt([fit.refvar[b] * (1 - gamma), fit.errorvar[b]])
        return ConditionalDistribution(
            y[b, self.rows[place]], self.to_design @ fit.beta[b], effect, *deviations
        )

    def _truth(self, y: Array, effects: Array, fit: UnitFit, target: int) -> TrueDistribution:
        place = self.positions[target]
        effect, sd = (effects[place], 0.0) if place >= 0 else (0.0, np.sqrt(fit.refvar[0]))
        return TrueDistribution(
            y[self.rows[place]], self.to_design @ fit.beta[0], effect, sd, np.sqrt(fit.errorvar[0])
        )

    def _blank(self) -> Array:
        return np.full((self.positions.size, len(self.estimands.indicators)), np.nan)

    def estimate(self, y: Array, fit: UnitFit, plan: Plan) -> Array:
        """The (I, indicators) estimates from one sample. NaN for a domain with no census."""
        source = _source(plan.stream) if self.estimands.draws else 0
        tasks = (
            (part, self.estimands, [self._conditional(y, fit, 0, i) for i in part.targets], source)
            for part in self.parts
        )
        workers = 1 if isinstance(source, Stream) else plan.workers
        result = self._blank()
        for targets, values in run_tasks(_predict, tasks, workers):
            result[targets] = values
            plan.advance(len(targets))
        return result

    def bootstrap_mse(self, fit: UnitFit, plan: Plan) -> Array:
        """The (I, indicators) MSEs. Progress counts a step for each domain of each sample."""
        covered = [i for part in self.parts for i in part.targets]
        total = self._blank()
        total[covered] = 0.0
        if plan.stream.follows_r:
            for _ in range(plan.samples):
                y, effects, refitted, refit = self._resample(fit, plan.stream, 1)
                estimates = self.estimate(refitted, refit, plan)
                for part in self.parts:
                    for i, design in zip(part.targets, part.designs(), strict=True):
                        truth = self._truth(y[0], effects[0], fit, i).measure(
                            self.estimands, design, plan.stream
                        )
                        total[i] += (estimates[i] - truth) ** 2
        else:
            for targets, squares in run_tasks(
                _squared_errors, self._tasks(fit, plan), plan.workers
            ):
                total[targets] += squares.sum(1)
                plan.advance(squares.shape[0] * squares.shape[1])
        return total / plan.samples

    def _resample(
        self, fit: UnitFit, stream: Stream, samples: int
    ) -> tuple[Array, Array, Array, UnitFit]:
        y, effects, _ = self.model.simulate(fit, stream, samples, np.empty(0))
        # The sample is observed as welfare, which matters where the inverse reflects a value.
        transform = self.estimands.transform
        seen = y if transform.is_log else transform.forward(transform.back(y.copy()))
        return y, effects, seen, self.model.fit(seen)

    def _tasks(self, fit: UnitFit, plan: Plan) -> Iterator[tuple[object, ...]]:
        for done in range(0, plan.samples, SAMPLES_PER_TASK):
            count = min(SAMPLES_PER_TASK, plan.samples - done)
            y, effects, seen, refit = self._resample(fit, plan.stream, count)
            source = _source(plan.stream)
            for part in self.parts:
                pairs = [
                    [
                        (
                            self._conditional(seen, refit, b, i),
                            self._truth(y[b], effects[b], fit, i),
                        )
                        for b in range(count)
                    ]
                    for i in part.targets
                ]
                yield part, self.estimands, pairs, source


def _source(stream: Stream) -> Stream | int:
    """R's stream itself, or the entropy from which each domain's own generator is made."""
    return int.from_bytes(stream.generator.bytes(16)) if isinstance(stream, NumpyStream) else stream


def _streams(source: Stream | int) -> Callable[..., Stream]:
    if isinstance(source, Stream):
        return lambda *key: source
    return lambda *key: NumpyStream(
        np.random.Generator(np.random.SFC64(np.random.SeedSequence(source, spawn_key=key)))
    )


@np.errstate(all="ignore")
def _predict(
    part: Part, estimands: Estimands, domains: list[ConditionalDistribution], source: Stream | int
) -> tuple[list[int], Array]:
    stream = _streams(source)
    work = zip(part.targets, domains, part.designs(), strict=True)
    return list(part.targets), np.array(
        [one.predict(estimands, x, stream(i)) for i, one, x in work]
    )


@np.errstate(all="ignore")
def _squared_errors(
    part: Part,
    estimands: Estimands,
    pairs: list[list[tuple[ConditionalDistribution, TrueDistribution]]],
    source: int,
) -> tuple[list[int], Array]:
    errors, streams = [], _streams(source)
    for i, samples, design in zip(part.targets, pairs, part.designs(), strict=True):
        stream = streams(i)
        errors.append(
            [
                a.predict(estimands, design, stream) - b.measure(estimands, design, stream)
                for a, b in samples
            ]
        )
    return list(part.targets), np.square(errors)
