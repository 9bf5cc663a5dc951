"""The jobs of the speed table."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from validation import simulate
from validation.case import Arguments, Case, call
from validation.cases.fay_herriot import MILK
from validation.cases.spatial import counties, county_map, grapes, on_map, on_panel, spacetime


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
    _job("mseSFH, 3,141 counties", "mseSFH", county_map, "100x, under 500 MB"),
    _job(
        "mseSFH, grid of 8,500",
        "mseSFH",
        partial(on_map, partial(simulate.grid, 92, 92), 1),
        "",
        False,
    ),
    _job(
        "mseSFH, grid of 85,000",
        "mseSFH",
        partial(on_map, partial(simulate.grid, 292, 292), 1),
        "at most 40x the time, under 4 GB",
        False,
        "mseSFH, grid of 8,500",
    ),
    _job("pbmseSFH, grapes, B=50", "pbmseSFH", partial(grapes, B=50), "10x"),
    _job(
        "eblupSTFH, 400 x 5",
        "eblupSTFH",
        partial(on_panel, partial(simulate.grid, 20, 20), 5, 1),
        "30x",
    ),
    _job("pbmseSTFH, spacetime, B=200", "pbmseSTFH", partial(spacetime, B=200), "50x"),
]
