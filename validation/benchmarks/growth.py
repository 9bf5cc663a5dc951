"""`python -m validation.benchmarks.growth`: how time and memory grow with ten times the input."""

import os
import resource
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path

import click

from pysae.core.registry import estimators
from pysae.errors import InputError
from validation.benchmarks.growth_cases import CASES, Case
from validation.benchmarks.growth_data import Inputs
from validation.report import table

AXES = [field.name for field in fields(Inputs)]

_REPEAT_FOR = 0.1
"""Seconds. A quicker call is repeated, and its least time counts."""
_FAILED = "failed"
_STATUS = Path("/proc/self/status")
_PRELOADED = ["validation.benchmarks.growth_cases", "scipy.stats", "matplotlib.figure"]


@dataclass(frozen=True)
class Limits:
    """For each process."""

    seconds: int
    gigabytes: float


@dataclass(frozen=True)
class Cost:
    seconds: float
    """Processor time."""
    megabytes: float
    """The process's peak above the interpreter and its libraries, with the inputs."""


def without_a_case(cases: Sequence[Case]) -> list[str]:
    """The registered estimators that none of the cases runs."""
    return sorted(estimators().keys() - {case.function for case in cases})


def _least_time(call: Callable[[], object]) -> float:
    times: list[float] = []
    while sum(times) < _REPEAT_FOR:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def _megabytes(field: str) -> float:
    return int(_STATUS.read_text().partition(f"{field}:")[2].split()[0]) / 1024


def _measure(name: str, inputs: Inputs, limits: Limits, parent: Connection) -> None:
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    resource.setrlimit(resource.RLIMIT_AS, (int(limits.gigabytes * 2**30), hard))
    warnings.simplefilter("ignore")
    case = next(case for case in CASES if case.name == name)
    interpreter = _megabytes("RssAnon")
    try:
        case.prepare(Inputs(areas=50, units=500, B=2))()  # A first call pays for imports.
        call = case.prepare(inputs)
        Path("/proc/self/clear_refs").write_text("5")  # Forget the peak so far.
        seconds = _least_time(call)
        parent.send(Cost(seconds, _megabytes("VmHWM") - _megabytes("RssFile") - interpreter))
    except MemoryError:
        parent.send(f"over {limits.gigabytes:g} GB")
    except InputError as error:
        click.echo(f"{name}: {error}", err=True)
        parent.send("refused")


def isolated(case: Case, inputs: Inputs, limits: Limits) -> Cost | str:
    """The cost in a process of its own, or in words why there is none."""
    context = get_context("forkserver")
    context.set_forkserver_preload([*_PRELOADED, *(e.module for e in estimators().values())])
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_measure, args=(case.name, inputs, limits, sender))
    process.start()
    process.join(limits.seconds)
    if process.is_alive():
        process.kill()
        process.join()
        return f"over {limits.seconds} s"
    if process.exitcode:
        return _FAILED  # The process has printed its traceback.
    return receiver.recv()


def _growth(usual: Cost, larger: Cost | str) -> str:
    if isinstance(larger, str):
        return larger
    ratios = (larger.seconds / usual.seconds, larger.megabytes / usual.megabytes)
    return " / ".join(f"{ratio:,.{int(ratio < 9.95)}f}" for ratio in ratios)


def _row(case: Case, limits: Limits) -> list[str]:
    usual = isolated(case, case.usual, limits)
    if isinstance(usual, str):
        return [case.name, usual, *[""] * len(AXES)]
    cells = dict.fromkeys(AXES, "")
    for axis in case.axes:
        cells[axis] = _growth(usual, isolated(case, case.usual.tenfold(axis), limits))
    size = f"{usual.seconds * 1000:,.{int(usual.seconds < 0.01)}f} / {usual.megabytes:.0f}"
    return [case.name, size, *cells.values()]


@click.command()
@click.argument("words", nargs=-1)
@click.option("--seconds", default=120, show_default=True, help="Each process's time limit.")
@click.option("--gigabytes", default=4.0, show_default=True, help="Each process's memory cap.")
def main(words: tuple[str, ...], seconds: int, gigabytes: float) -> None:
    """Measure the calls whose names contain one of WORDS, by default all.

    Each cell has the factors by which processor time / memory grow when one axis has ten times its
    usual size, which the column's heading gives.
    """
    if missing := without_a_case(CASES):
        raise click.ClickException(
            f"No case runs {', '.join(missing)}. Add one to validation/benchmarks/growth_cases.py."
        )
    chosen = [case for case in CASES if not words or any(word in case.name for word in words)]
    if not chosen:
        raise click.ClickException(f"No case's name contains {' or '.join(words)}.")
    if not _STATUS.exists():
        raise click.ClickException("Memory is read from /proc, so this needs Linux.")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Idle threads would count as processor time.
    headings = [f"{axis}, from {getattr(Inputs(), axis):,}" for axis in AXES]
    click.echo(table(["Call", "Usual ms / MB", *headings], []))
    failed = []
    for case in chosen:
        row = _row(case, Limits(seconds, gigabytes))
        click.echo(f"| {' | '.join(row)} |")
        if _FAILED in row:
            failed.append(case.name)
    if failed:
        raise click.ClickException(f"These calls failed: {'; '.join(failed)}.")


if __name__ == "__main__":
    main()
