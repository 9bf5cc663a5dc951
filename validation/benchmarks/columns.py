"""`python -m validation.benchmarks.columns`: large jobs on the column types that readers give.

It needs Polars, which the test extra installs.
"""

import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import pyarrow
import pyreadstat
import rdata

import pysae
from pysae.indicators import fgt
from validation import simulate
from validation.benchmarks.measure import duration, timed, typical
from validation.cases.survey import records
from validation.report import table

_CODES = ("dom", "subdom", "stratum", "psu", "region")
"""The columns that hold codes, as whole numbers or as text."""
_UNIT_MODEL = "y ~ x + rooms + urban + as.factor(region)"


@dataclass(frozen=True)
class ColumnJob:
    tables: Callable[[int], list[pd.DataFrame]]
    """Builds them for this many rows, with NumPy's types."""
    estimates: Callable[..., Any]
    """Takes those tables, in any form."""


def _areas(rows: int) -> list[pd.DataFrame]:
    return [simulate.areas(rows, 1).assign(region=np.arange(rows) % 12)]


def _units(rows: int) -> list[pd.DataFrame]:
    """A survey of a twentieth of the size, and a census, in 100 domains."""
    draws, size = np.random.RandomState(1), rows + rows // 20
    dom, x = draws.randint(100, size=size), draws.normal(size=size)
    rooms, urban = draws.randint(1, 7, size), draws.uniform(size=size) < 0.6
    units = pd.DataFrame({"dom": dom, "x": x, "rooms": rooms, "urban": urban, "region": dom % 5})
    errors = draws.normal(0, 0.3, 100)[dom] + draws.normal(0, 0.5, size)
    y = np.exp(2 + 0.3 * x + 0.05 * rooms + 0.2 * urban + errors)
    return [units.assign(y=y)[rows:].reset_index(drop=True), units[:rows]]


JOBS = {
    "mseFH": ColumnJob(
        _areas, lambda data: pysae.mseFH("y ~ x + as.factor(region)", "v", data=data).estimate
    ),
    "mseFH3": ColumnJob(
        lambda rows: [simulate.nested(rows // 35, 7, 5, 1)],
        lambda data: pysae.mseFH3("y ~ x", "v", "dom", "subdom", "time", data=data).estimate,
    ),
    "direct_estimates": ColumnJob(
        lambda rows: [records(rows, 300, 20, 50, 1)],
        lambda data: (
            pysae.direct_estimates(
                "y", "dom", weights="w", strata="stratum", cluster="psu", fpc="size", data=data
            ).direct
        ),
    ),
    "ebBHF": ColumnJob(
        _units,
        lambda survey, census: (
            pysae.ebBHF(
                _UNIT_MODEL, "dom", Xnonsample=census, MC=None, data=survey, indicator=fgt(7, 1)
            ).estimate
        ),
    ),
    "ebp": ColumnJob(
        _units,
        lambda survey, census: (
            pysae.ebp(_UNIT_MODEL, census, "dom", survey, "dom", None, 7, "log").ind.Head_Count
        ),
    ),
}


def _with_text(frame: pd.DataFrame, dtype: Any = "str") -> pd.DataFrame:
    """With codes such as A00012, which sort as their numbers do."""
    text = {name: frame[name].map("A{:05}".format) for name in _CODES if name in frame}
    return frame.assign(**text).astype(dict.fromkeys(text, dtype))


def _polars(frame: pd.DataFrame) -> Any:
    import polars

    return polars.from_pandas(_with_text(frame))


def _through_file(
    name: str, write: Callable[[pd.DataFrame, str], Any], read: Callable[[str], Any], frame: Any
) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, name))
        write(frame, path)
        return read(path)


def _write_stata(frame: pd.DataFrame, path: str) -> None:
    _with_text(frame, object).to_stata(path, write_index=False)


def _write_r(frame: pd.DataFrame, path: str) -> None:
    """With R's integers and factors, which is what sae's data sets hold."""
    rdata.write_rds(path, _with_text(frame, "category"), compression=None)


FORMS: dict[str, Callable[[pd.DataFrame], Any]] = {
    "NumPy's types": lambda frame: frame,
    "nullable Int64, Float64, boolean": lambda frame: frame.convert_dtypes(),
    "Arrow-backed": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "Arrow-backed, text codes": lambda f: _with_text(f).convert_dtypes(dtype_backend="pyarrow"),
    "str codes": _with_text,
    "object codes": partial(_with_text, dtype=object),
    "categorical codes": partial(_with_text, dtype="category"),
    "Polars, text codes": _polars,
    "pyarrow table, text codes": lambda frame: pyarrow.table(_with_text(frame)),
    "pyreadstat, from Stata": partial(
        _through_file, "t.dta", _write_stata, lambda path: pyreadstat.read_dta(path)[0]
    ),
    "read_table, from Stata": partial(_through_file, "t.dta", _write_stata, pysae.read_table),
    "read_table and data, from R": partial(_through_file, "t.rds", _write_r, pysae.read_table),
}


@click.command()
@click.argument("jobs", nargs=-1, type=click.Choice(list(JOBS)))
@click.option("--rows", default=200_000, show_default=True, help="The rows of each job's table.")
def main(jobs: tuple[str, ...], rows: int) -> None:
    """Time JOBS, by default all, on each form of the same data. Reading the data is not timed."""
    warnings.simplefilter("ignore")
    chosen = {name: JOBS[name] for name in jobs or JOBS}
    plain = {job.tables: job.tables(rows) for job in chosen.values()}
    click.echo(table(["Columns", *chosen], []))
    for label, convert in FORMS.items():
        tables = {build: [convert(frame) for frame in frames] for build, frames in plain.items()}
        calls = [partial(job.estimates, *tables[job.tables]) for job in chosen.values()]
        times = [duration(typical(partial(timed, call))) for call in calls]
        click.echo(f"| {' | '.join([label, *times])} |")


if __name__ == "__main__":
    main()
