"""`python -m validation.benchmarks.peers`: three jobs beside other Python packages.

It needs Python 3.12 or later, and `pip install samplics "svy-sae>=0.4.1"`, which brings svy.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from typing import Any

import click
import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation import simulate
from validation.benchmarks.measure import duration, timed, typical
from validation.cases.spatial import counties
from validation.cases.survey import records
from validation.report import figure, table

Call = Callable[[], tuple[Array, Array]]
"""The call that is timed. It gives the estimates and their MSEs, in the order of the codes."""

_SLOW = 10.0
"""A first call of this many seconds is not repeated, unless it included compilation."""
_LINE, _POPULATIONS, _SAMPLES = 7.0, 50, 50


def _by_area(predictions: list[Any]) -> tuple[Array, Array]:
    rows = sorted(predictions, key=lambda row: int(row.area))
    return np.array([row.pred for row in rows]), np.array([row.mse for row in rows])


def _fh_pysae(areas: pd.DataFrame) -> Call:
    def fit() -> tuple[Array, Array]:
        result = pysae.mseFH("y ~ x", "v", data=areas)
        return result.estimate.to_numpy(), result.mse.to_numpy()

    return fit


def _fh_samplics(areas: pd.DataFrame) -> Call:
    from samplics.sae import EblupAreaModel

    def fit() -> tuple[Array, Array]:
        model, codes = EblupAreaModel(), np.arange(len(areas))
        model.fit(areas.y.to_numpy(), areas[["x"]].to_numpy(), codes, np.sqrt(areas.v.to_numpy()))
        model.predict(areas[["x"]].to_numpy(), codes)
        return np.array([*model.area_est.values()]), np.array([*model.area_mse.values()])

    return fit


def _fh_svy_sae(areas: pd.DataFrame) -> Call:
    import polars as pl
    from svy_sae.models import AreaLevel

    frame = pl.from_pandas(areas[["y", "x", "v"]]).with_row_index("area")
    return lambda: _by_area(
        AreaLevel(frame).fh(y="y", x="x", variance="v", area="area", method="reml").prediction
    )


def _survey_and_census(domains: int, size: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Log-normal incomes of 20 units in each domain, and a census of `size` others in each."""
    draws, dom = np.random.RandomState(1), np.repeat(np.arange(domains), 20 + size)
    x, z = draws.normal(dom % 3 / 2), draws.uniform(size=dom.size)
    errors = draws.normal(0, 0.3, domains)[dom] + draws.normal(0, 0.5, dom.size)
    units = pd.DataFrame({"dom": dom, "x": x, "z": z, "y": np.exp(2 + 0.3 * x + 0.2 * z + errors)})
    sampled = units.groupby("dom").cumcount() < 20
    return units[sampled], units[~sampled].drop(columns="y")


def _ebp_pysae(populations: int | None, seed: int, tables: tuple[pd.DataFrame, ...]) -> Call:
    """It computes all of emdi's ten indicators, and cannot be asked for fewer."""
    survey, census = tables

    def fit() -> tuple[Array, Array]:
        options = {"MSE": True, "B": _SAMPLES, "rng": np.random.default_rng(seed)}
        model = ("y ~ x + z", census, "dom", survey, "dom", populations, _LINE, "log")
        result = pysae.ebp(*model, **options)  # type: ignore[arg-type]
        assert result.MSE is not None
        return result.ind.Head_Count.to_numpy(), result.MSE.Head_Count.to_numpy()

    return fit


def _poverty_map_pysae(tables: tuple[pd.DataFrame, ...]) -> Call:
    survey, census = tables

    def fit() -> tuple[Array, Array]:
        wanted: dict[str, Any] = {"line": _LINE, "indicators": ["Head_Count"], "B": _SAMPLES}
        result = pysae.poverty_map(
            "y ~ x + z", survey, census, "dom", transformation="log", rng=3, **wanted
        )
        # The last row is the whole census.
        return result.estimate.to_numpy()[:-1], result.mse.to_numpy()[:-1]

    return fit


def _ebp_svy_sae(tables: tuple[pd.DataFrame, ...]) -> Call:
    import polars as pl
    from svy_sae.core.enumerations import Indicator
    from svy_sae.models import UnitLevel

    survey, census = map(pl.from_pandas, tables)
    model = {"x": ["x", "z"], "area": "dom", "pop_data": census, "transformation": "log"}
    wanted = {"indicators": Indicator.POVERTY_HEADCOUNT, "threshold": _LINE}
    draws = {"n_mc": _POPULATIONS, "n_reps": _SAMPLES, "rstate": 1}
    return lambda: _by_area(UnitLevel(survey).ebp("y", **model, **wanted, **draws).prediction)


def _direct_pysae(units: pd.DataFrame) -> Call:
    def fit() -> tuple[Array, Array]:
        found = pysae.direct_estimates(
            "y", "dom", weights="w", strata="stratum", cluster="psu", fpc="size", data=units
        )
        return found.direct.to_numpy(), found.vardir.to_numpy()

    return fit


def _direct_svy(units: pd.DataFrame) -> Call:
    import polars as pl
    import svy

    frame = pl.from_pandas(units)

    def fit() -> tuple[Array, Array]:
        design = svy.Design(stratum="stratum", psu="psu", wgt="w", pop_size="size")
        found = svy.Sample(frame, design).estimation.mean("y", by="dom").estimates
        rows = sorted(found, key=lambda row: int(row.by_level[0]))
        return np.array([row.est for row in rows]), np.array([row.se**2 for row in rows])

    return fit


@dataclass(frozen=True)
class Comparison:
    job: str
    data: object
    packages: dict[str, Callable[..., Call]]
    """Each makes its call from the data. Gaps are measured from the first."""


def _comparisons() -> Iterator[Comparison]:
    fay_herriot = {"pysae": _fh_pysae, "samplics": _fh_samplics, "svy-sae": _fh_svy_sae}
    for areas in (simulate.areas(43, 1), counties()):
        yield Comparison(f"Fay-Herriot, {len(areas):,} areas", areas, dict(fay_herriot))
    yield Comparison(
        f"ebp, 50 domains of 1,000 units, B={_SAMPLES}",
        _survey_and_census(50, 1000),
        {
            "pysae, L=None": partial(_ebp_pysae, None, 1),
            f"pysae, L={_POPULATIONS}": partial(_ebp_pysae, _POPULATIONS, 2),
            "pysae, poverty_map": _poverty_map_pysae,
            f"svy-sae, n_mc={_POPULATIONS}": _ebp_svy_sae,
        },
    )
    for rows, domains in ((10**5, 30), (10**5, 300), (10**6, 300)):
        yield Comparison(
            f"direct_estimates, {rows:,} records, {domains} domains",
            records(rows, domains, 100, 50, 1),
            {"pysae": _direct_pysae, "svy": _direct_svy},
        )


def _measured(call: Call, compiles: bool) -> tuple[list[str], tuple[Array, Array]]:
    """The times of the first call, which pays for any compilation, and of later ones."""
    answers = []
    first = timed(lambda: answers.append(call()))
    if first < _SLOW:
        later = duration(typical(partial(timed, call)))
    else:
        later = duration(timed(call)) if compiles else "not repeated"
    return [duration(first), later], answers[0]


def _gaps(found: Array, expected: Array) -> str:
    gaps = np.abs(found / expected - 1)
    return f"{figure(np.median(gaps))}, {figure(gaps.max())}"


@click.command()
@click.argument("patterns", nargs=-1)
def main(patterns: tuple[str, ...]) -> None:
    """Print each package's times, and the median and largest relative gap from pysae's answers.

    PATTERNS choose the jobs whose names contain one of them. Simulated answers differ by chance,
    and pysae's own row with L=50 shows by how much.
    """
    warnings.simplefilter("ignore")
    click.echo(", ".join(f"{name} {version(name)}" for name in ("samplics", "svy", "svy-sae")))
    header = ["Job", "Package", "First call", "Later calls", "Gap in estimates", "Gap in MSEs"]
    click.echo(f"\n{table(header, [])}")
    for comparison in _comparisons():
        if patterns and not any(pattern in comparison.job for pattern in patterns):
            continue
        expected = None
        for package, prepare in comparison.packages.items():
            times, answers = _measured(prepare(comparison.data), package.startswith("svy-sae"))
            gaps = ["", ""] if expected is None else list(map(_gaps, answers, expected))
            expected = expected or answers
            click.echo(f"| {' | '.join([comparison.job, package, *times, *gaps])} |")


if __name__ == "__main__":
    main()
