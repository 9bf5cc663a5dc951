"""ebp's estimates for a whole census, and its bootstraps.

On R's stream, or when areas span domains, the census is one block in memory. Otherwise each domain
is a block with a seed of its own, and the worker that reads it makes its draws.
"""

from collections.abc import Callable, Iterator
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
    warn_of_idle_workers,
)
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batch_size, batches, run_tasks
from pysae.engine.numerics.streams import NumpyStream, Stream
from pysae.families.unit_level.census.blocks import Block, Truth, WildErrors, signs
from pysae.families.unit_level.census.census import BlockMaker, Census, Profile
from pysae.families.unit_level.census.fitting import Fitter, Parameters, VariancePosterior
from pysae.families.unit_level.census.indicators import Estimands
from pysae.families.unit_level.census.parts import Part
from pysae.families.unit_level.census.sample import Sample

_SAMPLES_PER_TASK = 50


@dataclass(frozen=True, eq=False)
class Predictor:
    sample: Sample
    fitter: Fitter
    census: Census
    whole: Block | None
    estimands: Estimands
    threshold: float

    def estimate(self, fit: Parameters, plan: Plan) -> tuple[Array, Profile]:
        """The (areas, indicators) estimates, and what the same pass learns of the census."""
        if self.whole is not None:
            if plan.stream.follows_r:
                warn_of_idle_workers(plan)
            values = self.whole.predict(
                [fit], self.estimands, np.array([self.threshold]), plan.stream
            )
            return values[0], Profile.of(self.whole)
        entropy, found = _entropy(plan.stream), []
        tasks = (
            (part, self.census.block_maker, fit, self.estimands, self.threshold, entropy)
            for part in self.census.parts
        )
        with progress_bar(len(self.census.domains), plan.progress, "domain") as advance:
            for some in run_tasks(_estimate_part, tasks, plan.workers):
                found += some
                advance(len(some))
        estimates, profiles = zip(*found, strict=True)
        return np.array(estimates), Profile.joined(profiles)


def _entropy(stream: Stream) -> int:
    assert isinstance(stream, NumpyStream)
    return stream.entropy()


@np.errstate(all="ignore")
def _estimate_part(
    part: Part,
    block_maker: BlockMaker,
    fit: Parameters,
    estimands: Estimands,
    threshold: float,
    entropy: int,
) -> list[tuple[Array, Profile]]:
    found = []
    for domain, block in block_maker.blocks(part):
        stream = NumpyStream.child(entropy, domain)
        values = block.predict([fit], estimands, np.array([threshold]), stream)
        found.append((values[0, 0], Profile.of(block)))
    return found


@dataclass(frozen=True, eq=False)
class CensusResampling(Bootstrap):
    """The bootstrap of ebp. Each task gives "estimates" and "truth" for some samples and areas."""

    predictor: Predictor
    fit: Parameters
    residuals: tuple[Array, Array] | None
    """For the wild bootstrap, the sample's fitted values and its residuals."""
    line: Callable[[Array], float] | None
    """Gives the threshold from each bootstrap population, if it is not fixed."""
    variances: VariancePosterior | None
    """For the integrated MSE, the variances from which each sample takes its own."""

    unit = "domain"

    @property
    def steps_per_sample(self) -> int:
        return len(self.predictor.census.domains)

    def is_sequential(self, stream: Stream) -> bool:
        return stream.follows_r

    def tasks(self, stream: Stream, samples: int, may_discard: bool) -> Iterator[Task]:
        if self.predictor.whole is not None:
            for b in range(samples):
                own = stream if stream.follows_r else NumpyStream.child(_entropy(stream), b)
                yield partial(self._whole_sample, b, own)
            return
        for batch in batches(samples, _SAMPLES_PER_TASK):
            yield from self._tasks_by_part(range(samples)[batch], stream)

    def replicates(self, plan: Plan, areas: int) -> tuple[Array, Array, Tally]:
        """The (B, areas, indicators) estimates and their truths."""
        estimates, truth = np.empty((2, plan.samples, areas, len(self.predictor.estimands.names)))
        for found in measurements(self, plan):
            cells = np.ix_(found.sums["samples"], found.sums["areas"])
            estimates[cells], truth[cells] = found.sums["estimates"], found.sums["truth"]
        return estimates, truth, Tally(plan.samples)

    def _generating(self, stream: Stream) -> Parameters:
        return self.fit if self.variances is None else self.variances.draw(self.fit, stream)

    def _residual_sizes(self, fit: Parameters) -> Array:
        assert self.residuals is not None
        residuals = self.residuals[1]
        return np.sqrt(fit.errorvar) * np.abs(residuals - residuals.mean()) / residuals.std(ddof=1)

    def _wild(self, fit: Parameters) -> WildErrors | None:
        if self.residuals is None:
            return None
        domains = self.predictor.sample.data.model.domains.codes
        return WildErrors.of(self.residuals[0], self._residual_sizes(fit), domains)

    def _survey(self, truth: Truth, stream: Stream) -> Array:
        """A new sample's welfare. As in emdi, its errors are drawn domain after domain."""
        sample, fit = self.predictor.sample, truth.parameters
        model, places = sample.data.model, self.predictor.census.block_maker.places
        ranks = np.argsort(places[places >= 0])[model.domains.codes]
        turn = np.argsort(np.argsort(ranks, kind="stable"))
        if self.residuals is None:
            errors = np.sqrt(fit.errorvar) * stream.standard_normal(turn.shape)[turn]
        else:
            errors = self._residual_sizes(fit) * signs(turn.size, stream)[turn]
        values = np.linalg.solve(sample.data.basis.transform, fit.beta) @ model.x + errors
        values += truth.effects[model.domains.codes]
        if sample.clusters is not None and truth.cluster_effects is not None:
            values += truth.cluster_effects[sample.clusters.units.codes]
        return fit.transformation.back(values)

    def _truth(self, stream: Stream) -> Truth:
        fit, clusters = self._generating(stream), None
        effects = np.sqrt(fit.refvar) * stream.standard_normal(fit.effects.shape)
        if fit.subvar is not None and fit.cluster_shrinkage is not None:
            clusters = np.sqrt(fit.subvar) * stream.standard_normal(fit.cluster_shrinkage.shape)
        return Truth(fit, effects, clusters, self._wild(fit))

    def _in_emdi_s_order(self, block: Block, stream: Stream) -> tuple[Truth, Array]:
        """The errors of sampled, then unsampled, domains' units, and then every domain's effect."""
        fit, sampled = self._generating(stream), block.places >= 0
        values, wild = block.linear(fit.beta), self._wild(fit)
        if wild is None:
            order = np.argsort(~sampled.repeat(block.sizes), kind="stable")
            values[order] += np.sqrt(fit.errorvar) * stream.standard_normal(values.shape)
        drawn = np.sqrt(fit.refvar) * stream.standard_normal(sampled.shape)
        values += drawn.repeat(block.sizes)
        if wild is not None:
            values += wild.draw(values, stream)
        effects = np.zeros(fit.effects.size)
        effects[block.places[sampled]] = drawn[sampled]
        return Truth(fit, effects), fit.transformation.back(values[None])

    def _whole_sample(self, number: int, stream: Stream) -> Measurement:
        predictor, block = self.predictor, self.predictor.whole
        assert block is not None
        if stream.follows_r:
            truth, population = self._in_emdi_s_order(block, stream)
        else:
            truth = self._truth(stream)
            population = block.population(truth, stream)
        threshold = predictor.threshold if self.line is None else self.line(population[0].copy())
        true = block.measure(population, predictor.estimands, threshold)
        refits = predictor.fitter.fit(self._survey(truth, stream)[None])
        estimates = block.predict(refits, predictor.estimands, np.array([threshold]), stream)
        found = {
            "samples": [number],
            "areas": range(true.shape[1]),
            "estimates": estimates,
            "truth": true,
        }
        return Measurement(found, Tally(1), self.steps_per_sample)

    def _tasks_by_part(self, samples: range, stream: Stream) -> Iterator[Task]:
        predictor, census = self.predictor, self.predictor.census
        truths = [self._truth(stream) for _ in samples]
        refits = predictor.fitter.fit(np.array([self._survey(truth, stream) for truth in truths]))
        shared = _Round(
            samples, truths, refits, predictor.estimands, predictor.threshold, _entropy(stream)
        )
        for part in census.parts:
            # The samples are done once their last part is.
            tally = Tally(len(samples) if part is census.parts[-1] else 0)
            yield partial(shared.on_part, part, census.block_maker, tally)


@dataclass(frozen=True, eq=False)
class _Round:
    """Some bootstrap samples with their refits: all that a worker needs beside the census."""

    samples: range
    truths: list[Truth]
    refits: list[Parameters]
    estimands: Estimands
    threshold: float
    entropy: int

    def on_part(self, part: Part, block_maker: BlockMaker, tally: Tally) -> Measurement:
        estimates, true, thresholds = [], [], np.full(len(self.samples), self.threshold)
        for domain, block in block_maker.blocks(part):
            stream = NumpyStream.child(self.entropy, domain)
            measured = []
            for batch in batches(len(self.truths), batch_size(block.x.shape[1])):
                populations = [block.population(one, stream) for one in self.truths[batch]]
                measured.append(
                    block.measure(np.concatenate(populations), self.estimands, self.threshold)
                )
            true.append(np.concatenate(measured))
            estimates.append(block.predict(self.refits, self.estimands, thresholds, stream))
        found = {
            "samples": self.samples,
            "areas": list(part.targets),
            "estimates": np.concatenate(estimates, 1),
            "truth": np.concatenate(true, 1),
        }
        return Measurement(found, tally, len(true) * len(self.samples))
