"""Timing one side of one job. Each runs in a process of its own, for its own peak memory."""

import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from validation.benchmarks.jobs import JOBS
from validation.runner import reference_session

_BUDGET = 3.0
"""Seconds spent on repeats. A call that takes longer runs once."""


@dataclass(frozen=True)
class Measurement:
    seconds: float
    """The median of the repeats, without the first."""
    megabytes: float
    """The process's peak, interpreter and data included."""


def measure(name: str, side: str) -> Measurement:
    case = next(job.case for job in JOBS if job.case.name == name)
    arguments = case.arguments()
    warnings.simplefilter("ignore")

    once: Callable[[], float] = partial(timed, partial(case.python_call, arguments))
    if side == "R":
        r, r_call = reference_session(), case.twin(arguments).call
        prepared = r.prepare(r_call.function, r_call.arguments, r_call.columns)

        def in_r() -> float:
            outcome = r.run(prepared, 1)
            if outcome.error:
                raise RuntimeError(f"R failed on {name}: {outcome.error}")
            return outcome.seconds

        once = in_r

    return Measurement(typical(once), _peak_megabytes())


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def typical(once: Callable[[], float]) -> float:
    times = [once()]
    while sum(times) < _BUDGET and len(times) < 500:
        times.append(once())
    return statistics.median(times[1:] or times)


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's peak too.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
