"""`python -m validation.benchmarks`: print each job's times, their ratio and peak memory."""

from collections.abc import Callable
from functools import cache

import click

from validation.benchmarks.job import Job
from validation.benchmarks.jobs import JOBS, SPEED_TABLE
from validation.benchmarks.measure import duration
from validation.benchmarks.sides import JobError, Measurement, measure
from validation.report import table


def cells(job: Job, measured: Callable[[str, str], Measurement], with_r: bool) -> list[str]:
    """R's time, pysae's, and how they compare. `measured` takes a job's name and a side."""
    ours = measured(job.name, "pysae")
    if job.r_job and with_r:
        theirs = measured(job.r_job, "R")
        ratio = _times(theirs.seconds / ours.seconds)
        return [_cost(theirs), _cost(ours), f"over {ratio}" if theirs.stopped else ratio]
    result = ""
    if job.multiple_of:
        unit = measured(job.multiple_of, "pysae")
        result = f"{_times(ours.seconds / unit.seconds)} the time of {job.multiple_of}"
    elif job.larger_than:
        smaller = measured(job.larger_than, "pysae")
        result = (
            f"{_times(ours.seconds / smaller.seconds)} the time and "
            f"{_times(ours.megabytes / smaller.megabytes)} the memory of a tenth the size"
        )
    return ["", _cost(ours), result]


def _times(ratio: float) -> str:
    return f"{ratio:,.1f}x" if ratio < 20 else f"{ratio:,.0f}x"


def _cost(measured: Measurement) -> str:
    if measured.stopped:
        return f"stopped after {duration(measured.seconds)}"
    return f"{duration(measured.seconds)}, {measured.megabytes:,.0f} MB"


@click.command()
@click.argument("patterns", nargs=-1)
@click.option(
    "--speed-table",
    is_flag=True,
    help="Only the jobs beside R and the speed table's other rows, without the largest sizes.",
)
@click.option("--no-r", is_flag=True, help="Time pysae alone.")
@click.option(
    "--fill",
    default=0.0,
    metavar="SECONDS",
    help="Repeat a quick call for this long, which steadies times of a few milliseconds.",
)
def main(patterns: tuple[str, ...], speed_table: bool, no_r: bool, fill: float) -> None:
    """Time the jobs whose names contain one of PATTERNS, by default all.

    A time is the median of three calls, or that of one call if it takes a minute or more.
    """

    @cache
    def measured(name: str, side: str) -> Measurement:
        return measure(name, side, fill, JOBS[name].r_limit if side == "R" else None)

    click.echo(table(["Job", "R", "pysae", "Result", "Target"], []))
    failures = []
    for job in SPEED_TABLE if speed_table else JOBS.values():
        if patterns and not any(pattern in job.name for pattern in patterns):
            continue
        try:
            found = cells(job, measured, not no_r)
        except JobError as error:
            found = ["", "", " ".join(str(error).split())]
            failures.append(job.name)
        click.echo(f"| {' | '.join([job.name, *found, job.target])} |")
    if failures:
        raise click.ClickException(f"These jobs failed: {'; '.join(failures)}.")


if __name__ == "__main__":
    main()
