"""One side of one job, in a process of its own: for its own peak memory, and to be stopped."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from multiprocessing.connection import Connection

from validation.benchmarks.jobs import JOBS
from validation.benchmarks.measure import peak_megabytes, timed, typical
from validation.case import Case
from validation.runner import reference_session


@dataclass(frozen=True)
class Measurement:
    seconds: float
    megabytes: float = 0.0
    """The process's peak, interpreter and data included."""
    stopped: bool = False
    """Whether the call was stopped after these seconds, and would have taken longer."""


class JobError(Exception):
    """A side of a job gave no time."""


def measure(name: str, side: str, fill: float = 0.0, limit: float | None = None) -> Measurement:
    """Time a job in "pysae" or in "R". A call that takes over `limit` seconds is stopped."""
    context = get_context("spawn")
    reports, sender = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(name, side, fill, sender))
    process.start()
    sender.close()
    try:
        while (report := reports.recv()) is None:
            if limit is not None and not reports.poll(limit):
                return Measurement(limit, stopped=True)
        process.join()
    except EOFError:
        raise JobError(f"The process of {side} died.") from None
    finally:
        process.kill()
        process.join()
    if isinstance(report, JobError):
        raise report
    return report


def _work(name: str, side: str, fill: float, reports: Connection) -> None:
    """Sends None as each call starts, and at last a measurement or an error."""
    warnings.simplefilter("ignore")
    try:
        once = _in_r(JOBS[name].case) if side == "R" else _in_pysae(JOBS[name].case)

        def announced() -> float:
            reports.send(None)
            return once()

        reports.send(Measurement(typical(announced, fill), peak_megabytes()))
    except Exception as error:
        reports.send(JobError(f"{type(error).__name__} in {side}: {error}"))


def _in_pysae(case: Case) -> Callable[[], float]:
    return partial(timed, partial(case.python_call, case.arguments()))


def _in_r(case: Case) -> Callable[[], float]:
    r, call = reference_session(), case.r_counterpart(case.arguments()).call
    r.require(case.packages)
    for package in case.packages:  # A call that is made once must not pay for this.
        r.run(r.prepare("base::loadNamespace", {"package": package}))
    prepared = r.prepare(call.function, call.arguments, call.columns)

    def once() -> float:
        outcome = r.run(prepared, 1)
        if outcome.error:
            raise RuntimeError(outcome.error)
        if call.function == "jags_seconds":  # A short chain, which extrapolates its own time.
            return float(outcome.value["extrapolated_seconds"][0])
        return outcome.seconds

    return once
