"""The one bootstrap loop, for every family.

A `Bootstrap` draws its samples in order from one stream, and turns them into tasks that can run
anywhere. The loop keeps only running sums, so memory does not grow with the number of samples, and
the tasks do not depend on `n_jobs`.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import Workers, batch_lengths, run_tasks
from pysae.errors import ConvergenceWarning, FallbackWarning, InputError, PysaeWarning, warn
from pysae.inputs import options
from pysae.inputs.accepted import DaskClient, Rng

if TYPE_CHECKING:
    from pysae.engine.numerics.streams import Stream


@contextmanager
def progress_bar(total: int, shown: bool | None, unit: str) -> Iterator[Callable[[int], object]]:
    """A bar on stderr. By default it appears in a terminal, once the work has taken a second."""
    in_terminal = bool(sys.stderr and sys.stderr.isatty())
    if shown is False or (shown is None and not in_terminal):
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=0 if shown else 1, file=sys.stderr) as bar:
        yield bar.update


DISCARD_LIMIT = 20
"""On R's stream, redraw at most this many samples for each one wanted; then refit instead."""


@dataclass(frozen=True)
class Plan:
    """How many samples to draw, from where, and on which workers."""

    samples: int
    stream: "Stream"
    workers: Workers = 1
    progress: bool | None = None


def plan_bootstrap(
    samples: int, rng: Rng, n_jobs: int, progress: bool | None, client: DaskClient | None = None
) -> Plan:
    """Check a public function's bootstrap arguments."""
    from pysae.inputs import seeds

    if client is not None and not hasattr(client, "nthreads"):
        raise InputError("client must be a dask.distributed.Client: pip install 'pysae[dask]'.")
    workers = options.jobs(n_jobs) if client is None else client
    return Plan(options.repeats(samples, "B"), seeds.stream(rng), workers, progress)


@dataclass(frozen=True)
class Tally:
    """What became of a bootstrap's samples.

    Attributes:
        samples: Those that were used.
        discarded: Those on which R's iteration failed, and which were drawn again as R does.
        refitted: Those on which R's iteration failed, and which the safeguarded solver fitted.
        unconverged: Those whose solver ran out of iterations, so that its last iterate was used.

    Example:
        >>> from pysae import data, pbmseFH2
        >>> pbmseFH2("y ~ x", "v", "area", B=5, data=data("simpanel")).bootstrap
        Tally(samples=5, discarded=0, refitted=0, unconverged=0)
    """

    samples: int
    discarded: int = 0
    refitted: int = 0
    unconverged: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.samples + other.samples,
            self.discarded + other.discarded,
            self.refitted + other.refitted,
            self.unconverged + other.unconverged,
        )


@dataclass(frozen=True)
class Measurement:
    """What one task found: each statistic summed over its samples."""

    sums: dict[str, Any]
    tally: Tally
    steps: int | None = None
    """Its share of the progress bar, where that is not its number of samples."""


Task = Callable[[], Measurement]
"""It must pickle, so make it with functools.partial of a module's function."""


class Bootstrap(ABC):
    """A way to resample a fitted model."""

    unit = "sample"
    """What the progress bar counts."""

    @property
    def steps_per_sample(self) -> int:
        return 1

    @abstractmethod
    def tasks(self, stream: "Stream", samples: int, may_discard: bool) -> Iterator[Task]:
        """Draw this many samples. With `may_discard`, a task may leave out those that R would."""

    def is_sequential(self, stream: "Stream") -> bool:
        """Whether the tasks themselves draw from the stream, so that they must run in turn."""
        return False


@dataclass(frozen=True)
class Samples:
    """Simulated samples, a row for each."""

    responses: Array
    """What the survey would have observed, on the scale that the model is fitted on."""
    truth: Array
    """The values that each sample estimates, on the published scale."""


@dataclass(frozen=True)
class Refits:
    """The model fitted again to simulated samples."""

    estimates: Array
    """On the published scale, a row for each sample that was kept."""
    tally: Tally
    kept: Array | None = None
    """The mask of the samples that were kept; None for all."""


Statistics = Callable[[Any, Array], dict[str, Array]]
"""Measures a family's `Refits` against their truth. Each value has a row for each sample."""


def squared_errors(refits: Refits, truth: Array) -> dict[str, Array]:
    return {"mse": (refits.estimates - truth) ** 2}


@dataclass(frozen=True)
class ParametricBootstrap(Bootstrap):
    """Simulate samples with their truth, refit each, and measure the refits."""

    simulate: Callable[["Stream", int], Samples]
    refit: Callable[[Array], Refits]
    batch: int = 1
    """How many samples are simulated and refitted at once."""
    statistics: Statistics = squared_errors
    refit_or_discard: Callable[[Array], Refits] | None = None
    """Takes the place of `refit` on R's stream, if R draws again where its iteration fails."""

    def tasks(self, stream: "Stream", samples: int, may_discard: bool) -> Iterator[Task]:
        refit = self.refit
        if may_discard and self.refit_or_discard is not None:
            refit = self.refit_or_discard
        for count in batch_lengths(samples, self.batch):
            drawn = self.simulate(stream, count)
            yield partial(_measure, refit, self.statistics, drawn)

    def measuring(self, statistics: Statistics) -> "ParametricBootstrap":
        return replace(self, statistics=statistics)


def _measure(
    refit: Callable[[Array], Refits], statistics: Statistics, drawn: Samples
) -> Measurement:
    refits = refit(drawn.responses)
    if not refits.tally.samples:
        return Measurement({}, refits.tally)
    truth = drawn.truth if refits.kept is None else drawn.truth[refits.kept]
    sums = {name: values.sum(0) for name, values in statistics(refits, truth).items()}
    return Measurement(sums, refits.tally)


def measurements(bootstrap: Bootstrap, plan: Plan) -> Iterator[Measurement]:
    """Run tasks, in order, until enough samples are kept. Then warn of any trouble with them."""
    workers = plan.workers
    if bootstrap.is_sequential(plan.stream):
        warn_of_idle_workers(plan)
        workers = 1
    tally = Tally(0)
    steps = plan.samples * bootstrap.steps_per_sample
    with progress_bar(steps, plan.progress, bootstrap.unit) as advance:
        while tally.samples < plan.samples:
            may_discard = plan.stream.follows_r and tally.discarded < DISCARD_LIMIT * plan.samples
            tasks = bootstrap.tasks(plan.stream, plan.samples - tally.samples, may_discard)
            for found in run_tasks(_run, ((task,) for task in tasks), workers):
                tally += found.tally
                advance(found.tally.samples if found.steps is None else found.steps)
                yield found
    _report(tally)


def warn_of_idle_workers(plan: Plan) -> None:
    """Warn that workers go unused, because the tasks must draw from R's stream in turn."""
    if plan.workers != 1:
        name = "n_jobs" if isinstance(plan.workers, int) else "client"
        warn(
            PysaeWarning,
            f"{name} is not used, because R's random stream is one sequence that must be drawn in "
            "turn. To share the work, pass rng=numpy.random.default_rng(seed).",
        )


def average(bootstrap: Bootstrap, plan: Plan) -> tuple[dict[str, Array], Tally]:
    """The mean of each statistic over the samples."""
    sums: dict[str, Array] = {}
    tally = Tally(0)
    for found in measurements(bootstrap, plan):
        tally += found.tally
        for name, total in found.sums.items():
            sums[name] = sums.get(name, 0.0) + total
    return {name: total / tally.samples for name, total in sums.items()}, tally


def replicate_errors(bootstrap: Bootstrap, samples: int = 1000) -> Array:
    """The (samples, rows) errors of a parametric bootstrap, from the same draws in every call."""
    from pysae.engine.numerics.streams import NumpyStream

    assert isinstance(bootstrap, ParametricBootstrap)
    stream, errors = NumpyStream(np.random.default_rng(samples)), []
    for count in batch_lengths(samples, bootstrap.batch):
        drawn = bootstrap.simulate(stream, count)
        refits = bootstrap.refit(drawn.responses)
        truth = drawn.truth if refits.kept is None else drawn.truth[refits.kept]
        errors.append(refits.estimates - truth)
    return np.concatenate(errors)


def _run(task: Task) -> Measurement:
    with np.errstate(all="ignore"):
        return task()


def _report(tally: Tally) -> None:
    if tally.discarded:
        warn(
            FallbackWarning,
            f"R's iteration failed on {tally.discarded:,} bootstrap samples, which were drawn "
            "again as R does. That can bias the result; solver='exact' keeps every sample.",
        )
    if tally.refitted:
        warn(
            FallbackWarning,
            f"R's iteration failed on {tally.refitted:,} of {tally.samples:,} bootstrap samples, "
            "which the safeguarded solver fitted instead. Pass solver='exact' to use it for all.",
        )
    if tally.unconverged:
        warn(
            ConvergenceWarning,
            f"{tally.unconverged:,} of {tally.samples:,} bootstrap fits did not converge, and "
            "their last iterates were used. Allow more iterations.",
        )
