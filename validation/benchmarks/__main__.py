"""`python -m validation.benchmarks`: print each job's times, their ratio and peak memory."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median

import click

from pysae.errors import InputError, RUnavailableError
from validation.benchmarks.jobs import JOBS
from validation.benchmarks.measure import Measurement, duration, measure
from validation.report import table

_TURNS = 3
_LONG = 10.0
"""R gets no further turn once its calls have taken this many seconds."""


def _isolated(name: str, side: str) -> Measurement:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, name, side).result()


def _in_turns(name: str, with_r: bool) -> tuple[Measurement, Measurement | None]:
    """pysae before and after each run of R, so that a drifting machine slows both alike."""
    ours, theirs = [_isolated(name, "pysae")], list[Measurement]()
    while with_r and len(theirs) < _TURNS and sum(run.seconds for run in theirs) < _LONG:
        theirs.append(_isolated(name, "R"))
        ours.append(_isolated(name, "pysae"))
    return _pooled(ours), _pooled(theirs) if theirs else None


def _pooled(runs: list[Measurement]) -> Measurement:
    return Measurement(median(run.seconds for run in runs), max(run.megabytes for run in runs))


def _cell(measured: Measurement) -> str:
    return f"{duration(measured.seconds)}, {measured.megabytes:,.0f} MB"


@click.command()
@click.argument("patterns", nargs=-1)
@click.option("--no-r", is_flag=True, help="Time pysae alone.")
def main(patterns: tuple[str, ...], no_r: bool) -> None:
    """Time the jobs whose names contain one of PATTERNS, by default all."""
    ours: dict[str, Measurement] = {}
    click.echo(table(["Job", "R", "pysae", "Result", "Target"], []))
    for job in JOBS:
        name = job.case.name
        if patterns and not any(pattern in name for pattern in patterns):
            continue
        try:
            measured, theirs = _in_turns(name, job.in_r and not no_r)
            ours[name] = measured
        except (InputError, RUnavailableError) as error:
            raise click.ClickException(f"{name}: {error}") from None
        result = ""
        if theirs:
            ratio = theirs.seconds / measured.seconds
            result = f"{ratio:,.{int(ratio < 20)}f}x"
        elif job.larger_than in ours:
            smaller = ours[job.larger_than]
            result = (
                f"{measured.seconds / smaller.seconds:.1f}x the time and "
                f"{measured.megabytes / smaller.megabytes:.1f}x the memory of a tenth the size"
            )
        cells = [name, _cell(theirs) if theirs else "", _cell(measured), result, job.target]
        click.echo(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
