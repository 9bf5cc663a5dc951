"""`python -m validation.benchmarks`: print each job's times, their ratio and peak memory."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import click

from pysae.errors import InputError, RUnavailableError
from validation.benchmarks.jobs import JOBS
from validation.benchmarks.measure import Measurement, duration, measure
from validation.report import table


def _isolated(name: str, side: str) -> Measurement:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, name, side).result()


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
            ours[name] = measured = _isolated(name, "pysae")
            theirs = _isolated(name, "R") if job.in_r and not no_r else None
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
