"""Timing a call, and reading the process's peak memory."""

import resource
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

_CALLS = 3
_LONG = 60.0
"""A call that takes this many seconds is made only once."""


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def typical(once: Callable[[], float], fill: float = 0.0) -> float:
    """The median of three times, or of as many more as fill these seconds, or one long time."""
    times = [once()]
    if times[0] >= _LONG:
        return times[0]
    while len(times) < _CALLS or sum(times) < fill:
        times.append(once())
    return statistics.median(times)


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's peak too.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
