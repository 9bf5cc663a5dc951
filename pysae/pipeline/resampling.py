"""Setting up a bootstrap, showing its progress and reporting on its samples."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pysae.engine.bootstrap import Plan, Tally
from pysae.errors import ConvergenceWarning, FallbackWarning, InputError, warn
from pysae.inputs import options, seeds


def plan_bootstrap(samples: Any, rng: seeds.Rng, n_jobs: Any, client: Any = None) -> Plan:
    if client is not None and not hasattr(client, "nthreads"):
        raise InputError("client must be a dask.distributed.Client: pip install 'pysae[dask]'.")
    workers = options.jobs(n_jobs) if client is None else client
    return Plan(options.count(samples, "B"), seeds.stream(rng), workers)


@contextmanager
def progress_bar(total: int, shown: bool | None, unit: str) -> Iterator[Callable[[int], object]]:
    """A bar on stderr. By default it appears in a terminal, once the work has taken a second."""
    if shown is False or (shown is None and not (sys.stderr and sys.stderr.isatty())):
        yield int
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=0 if shown else 1, file=sys.stderr) as bar:
        yield bar.update


@contextmanager
def showing_progress(plan: Plan, shown: bool | None) -> Iterator[Plan]:
    with progress_bar(plan.samples, shown, "sample") as advance:
        yield replace(plan, advance=advance)


def report(tally: Tally) -> None:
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
            "which the safeguarded solver fitted instead.",
        )
    if tally.unconverged:
        warn(
            ConvergenceWarning,
            f"{tally.unconverged:,} of {tally.samples:,} bootstrap fits did not converge, and "
            "their last iterates were used. Allow more iterations.",
        )
