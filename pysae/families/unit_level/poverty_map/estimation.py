"""poverty_map's pass over the census and its bootstrap, for all levels, lines and indicators.

A task has some whole areas. It finishes the domains that lie within one area, and hands back sums
for the others. Each area has its own seed, and sums are added in the order of the parts, so the
numbers do not depend on the workers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pysae.core.bootstrap import (
    Bootstrap,
    Measurement,
    Plan,
    Tally,
    Task,
    measurements,
    progress_bar,
)
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batch_lengths, batch_size, batches, run_tasks
from pysae.engine.numerics.streams import NumpyStream, Stream
from pysae.families.unit_level.census.blocks import Truth
from pysae.families.unit_level.census.fitting import Fitter, Parameters, VariancePosterior
from pysae.families.unit_level.census.parts import Part
from pysae.families.unit_level.census.sample import Sample
from pysae.families.unit_level.poverty_map.census import CensusLayout, MapCensus
from pysae.families.unit_level.poverty_map.domains import Area, Fitted
from pysae.families.unit_level.poverty_map.measures import Grid, Measures

_SAMPLES_PER_TASK = 100
_STEP, _BOOTSTRAP_STEP = 1 / 16, 1.0
"""The span of a group of units, in standard deviations of the error."""
_FLOATS = 2**16
"""A batch of populations is this small so that it stays in the processor's cache."""


@dataclass(frozen=True, eq=False)
class MapEstimates:
    """The domains are those of the census's levels in turn, and the columns those of `Measures`."""

    estimates: Array
    """(domains, columns)."""
    people: Array
    replicates: Array
    """(B, domains * columns) estimates from the bootstrap's samples."""
    truths: Array
    """What those estimate."""


class _Collected:
    """What M fits or populations give in some areas."""

    def __init__(self, fits: Sequence[Fitted], measures: Measures) -> None:
        self.scales, self.measures = [fit.scale for fit in fits], measures
        self.finished: list[tuple[Array, Array]] = []
        self.shared: dict[int, Array] = {}

    def add_area(self, domains: Array, sums: Array, layout: CensusLayout) -> None:
        is_shared = layout.is_shared[domains]
        values = self.measures.values(sums[:, ~is_shared], self.scales)
        self.finished.append((domains[~is_shared], values))
        for i in np.flatnonzero(is_shared):
            self.shared[domains[i]] = self.shared.get(domains[i], 0.0) + sums[:, i]

    def merge(self, other: "_Collected") -> None:
        self.finished += other.finished
        for domain, sums in other.shared.items():
            self.shared[domain] = self.shared.get(domain, 0.0) + sums

    @np.errstate(all="ignore")
    def values(self, count: int) -> Array:
        """The (M, domains, columns) indicators. NaN for a domain whose counts are all zero."""
        found = np.full((len(self.scales), count, len(self.measures.columns)), np.nan)
        for domains, values in self.finished:
            found[:, domains] = values
        for domain, sums in self.shared.items():
            found[:, [domain]] = self.measures.values(sums[:, None], self.scales)
        return found


def estimate_map(
    sample: Sample,
    fitter: Fitter,
    fit: Parameters,
    census: MapCensus,
    measures: Measures,
    plan: Plan,
) -> MapEstimates:
    """The census empirical best estimates of every domain, and their parametric bootstrap."""
    fitted, count = _fitted(fit, sample.data.y), census.layout.is_shared.size
    collected, people = _Collected([fitted], measures), np.zeros(count)
    tasks = ((part, census.layout, fitted, measures) for part in census.parts)
    with progress_bar(len(census.parts), plan.progress, "part") as advance:
        for some, own_people in run_tasks(_estimate_part, tasks, plan.workers):
            collected.merge(some)
            people += own_people
            advance(1)
    replicates, truths = _MapBootstrap(sample, fitter, fitted, census, measures).run(plan)
    return MapEstimates(collected.values(count)[0], people, replicates, truths)


def _fitted(fit: Parameters, welfare: Array) -> Fitted:
    y = fit.transformation.forward(welfare)
    return Fitted(fit, Grid(float(y.mean()), float(y.std())))


@np.errstate(all="ignore")
def _estimate_part(
    part: Part, layout: CensusLayout, fit: Fitted, measures: Measures
) -> tuple[_Collected, Array]:
    """The estimates, and each domain's people."""
    collected, people = _Collected([fit], measures), np.zeros(layout.is_shared.size)
    for units in layout.units(part):
        area = Area(units, fit.parameters, measures, _STEP)
        sums = area.expected([fit])
        collected.add_area(area.domains, sums, layout)
        people[area.domains] += sums[0, :, 0]
    return collected, people


@dataclass(frozen=True, eq=False)
class _MapBootstrap(Bootstrap):
    """Each sample draws its variances from their posterior, then a population and a survey."""

    sample: Sample
    fitter: Fitter
    fit: Fitted
    census: MapCensus
    measures: Measures

    unit = "area"

    @property
    def steps_per_sample(self) -> int:
        return self.census.layout.places.size

    def run(self, plan: Plan) -> Array:
        """The (2, B, domains * columns) estimates and truths."""
        count, done = self.census.layout.is_shared.size, 0
        found = np.empty((2, plan.samples, count * len(self.measures.columns)))
        collected: dict[str, _Collected] = {}
        for one in measurements(self, plan):
            for name, some in one.sums.items():
                if collected.setdefault(name, some) is not some:
                    collected[name].merge(some)
            if samples := one.tally.samples:
                for values, name in zip(found, ("estimates", "truths"), strict=True):
                    own = collected.pop(name).values(count)
                    values[done : done + samples] = own.reshape(samples, -1)
                done += samples
        return found

    def tasks(self, stream: Stream, samples: int, may_discard: bool) -> Iterator[Task]:
        assert isinstance(stream, NumpyStream)
        y = self.fit.parameters.transformation.forward(self.sample.data.y)
        posterior, parts = self.fitter.variance_posterior(y), self.census.parts
        for count in batch_lengths(samples, _SAMPLES_PER_TASK):
            truths = [self._truth(posterior, stream) for _ in range(count)]
            refits = []
            for some in batches(count, batch_size(y.size, 2**20)):
                surveys = np.array([self._survey(truth, stream) for truth in truths[some]])
                refits += list(map(_fitted, self.fitter.fit(surveys), surveys))
            shared = _Round(self.fit, truths, refits, self.measures, stream.entropy())
            for part in parts:
                # The samples are done once their last part is.
                tally = Tally(count if part is parts[-1] else 0)
                yield partial(shared.on_part, part, self.census.layout, tally)

    def _truth(self, posterior: VariancePosterior, stream: Stream) -> Truth:
        fit = posterior.draw(self.fit.parameters, stream)
        effects, clusters = np.sqrt(fit.refvar) * stream.standard_normal(fit.effects.shape), None
        if fit.subvar is not None and fit.cluster_shrinkage is not None:
            clusters = np.sqrt(fit.subvar) * stream.standard_normal(fit.cluster_shrinkage.shape)
        return Truth(fit, effects, clusters)

    def _survey(self, truth: Truth, stream: Stream) -> Array:
        fit, model = truth.parameters, self.sample.data.model
        y = np.linalg.solve(self.fitter.to_design, fit.beta) @ model.x
        y += np.sqrt(fit.errorvar) * stream.standard_normal(y.shape)
        y += truth.effects[model.domains.codes]
        if self.sample.clusters is not None and truth.cluster_effects is not None:
            y += truth.cluster_effects[self.sample.clusters.units.codes]
        return fit.transformation.back(y)


@dataclass(frozen=True, eq=False)
class _Round:
    """Some bootstrap samples with their refits: all that a worker needs beside the census."""

    fit: Fitted
    truths: list[Truth]
    refits: list[Fitted]
    measures: Measures
    entropy: int

    def on_part(self, part: Part, layout: CensusLayout, tally: Tally) -> Measurement:
        count = len(self.truths)
        estimates = _Collected(self.refits, self.measures)
        truths = _Collected([self.fit] * count, self.measures)
        for units in layout.units(part):
            area = Area(units, self.fit.parameters, self.measures, _BOOTSTRAP_STEP)
            stream = NumpyStream.child(self.entropy, units.area)
            slices = list(batches(count, batch_size(units.people.size, _FLOATS)))
            sums = [area.expected(self.refits[some]) for some in slices]
            estimates.add_area(area.domains, np.concatenate(sums), layout)
            sums = [area.true(self.truths[some], self.fit, stream) for some in slices]
            truths.add_area(area.domains, np.concatenate(sums), layout)
        found = {"estimates": estimates, "truths": truths}
        return Measurement(found, tally, len(part.targets) * count)
