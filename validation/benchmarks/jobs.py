"""The jobs of the speed table."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from validation import simulate
from validation.case import Arguments, Case, call
from validation.cases.fay_herriot import MILK


@dataclass(frozen=True)
class Job:
    case: Case
    target: str
    in_r: bool = True
    """False at sizes that R cannot reach."""
    larger_than: str | None = None
    """The job of a tenth of this size, to measure growth against."""


def _job(
    name: str,
    function: str,
    arguments: Callable[[], Arguments],
    target: str,
    in_r: bool = True,
    larger_than: str | None = None,
    **options: Any,
) -> Job:
    return Job(Case(name, function, arguments, 0.0, **options), target, in_r, larger_than)


def counties() -> pd.DataFrame:
    """3,141 simulated areas, or the real counties in the folder that PYSAE_COUNTIES names."""
    folder = os.environ.get("PYSAE_COUNTIES")
    if not folder:
        return simulate.areas(3141, seed=1).drop(columns="z")
    table = pd.read_csv(Path(folder, "us_counties.csv"), dtype={"fips": str})
    return table.rename(columns={"poverty": "y", "variance": "v", "food_stamps": "x"})


_PLAIN = {"formula": "y ~ x", "vardir": "v"}

JOBS = [
    _job("mseFH, 3,141 counties", "mseFH", call(counties, **_PLAIN), "1,000x"),
    _job("mseFH, milk", "mseFH", call("milk", **MILK), "3x"),
    _job("eblupFH, milk, B=500", "eblupFH", call("milk", **MILK, B=500), "100x"),
    _job(
        "mseFH, 100,000 areas",
        "mseFH",
        call(partial(simulate.areas, 10**5, 1), **_PLAIN),
        "",
        False,
    ),
    _job(
        "mseFH, 1,000,000 areas",
        "mseFH",
        call(partial(simulate.areas, 10**6, 1), **_PLAIN),
        "linear, under 1 GB",
        False,
        "mseFH, 100,000 areas",
    ),
]
