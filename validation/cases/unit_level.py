"""The design-based and unit-level functions against sae, on simulated data."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae import indicators
from pysae.families.unit_level.base.r_reference import settled
from pysae.families.unit_level.census.sae_estimators import unit_call
from pysae.parity.calls import RCall
from pysae.parity.tolerances import DESIGN_BASED, UNIT_LEVEL
from validation import simulate
from validation.case import Arguments, Case, Evidence, as_saved, in_recorded_share, with_stock_r


def corn(response: str = "CornHec", **options: Any) -> Arguments:
    means = pysae.data("cornsoybeanmeans")
    return {
        "formula": f"{response} ~ CornPix + SoyBeansPix",
        "dom": "County",
        "meanxpop": means[["CountyIndex", "MeanCornPixPerSeg", "MeanSoyBeansPixPerSeg"]],
        "popnsize": means[["CountyIndex", "PopnSegments"]],
        "data": pysae.data("cornsoybean"),
        **options,
    }


def _untidy(sample: pd.DataFrame) -> pd.DataFrame:
    """With a missing response, covariate and code."""
    rows = np.arange(len(sample))
    return sample.assign(
        y=sample.y.mask(rows == 3), x=sample.x.mask(rows == 8), dom=sample.dom.mask(rows == 11)
    )


def for_means(
    domains: int = 12, seed: int = 1, variance: float = 0.15, **options: Any
) -> Arguments:
    """The last domain is unsampled, and the codes are selected in an order of their own."""
    sample, rest = simulate.population(domains, seed, variance)
    whole = pd.concat([sample, rest]).assign(b=lambda d: d.kind == "b", c=lambda d: d.kind == "c")
    by_domain = whole.groupby("dom")
    return {
        "formula": "log(y) ~ x + kind",
        "dom": "dom",
        "selectdom": [domains, *range(domains - 1, 1, -1)],
        "meanxpop": by_domain[["x", "b", "c"]].mean().round(6).reset_index(),
        "popnsize": by_domain.size().reset_index(),
        "data": _untidy(sample),
        **options,
    }


def for_indicators(
    domains: int = 12, seed: int = 1, variance: float = 0.15, **options: Any
) -> Arguments:
    sample, rest = simulate.population(domains, seed, variance)
    return {
        "formula": "y ~ x + kind",
        "dom": "dom",
        "selectdom": [3, domains, 1, 2],
        "Xnonsample": rest.drop(columns="y"),
        "MC": 8,
        "data": _untidy(sample),
        "indicator": indicators.fgt(7, 1),
        **options,
    }


def survey(seed: int = 1, text: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A weighted sample, and population counts by domain and kind."""
    sample, rest = simulate.population(9, seed)
    if text:
        sample, rest = (frame.assign(dom=frame.dom.map("d{}".format)) for frame in (sample, rest))
    whole = pd.concat([sample, rest])
    sample["w"] = simulate.rounded(np.random.RandomState(seed).uniform(2, 12, len(sample)))
    return _untidy(sample), pd.crosstab(whole.dom, whole.kind)[::-1]


def _direct(seed: int, text: bool, **options: Any) -> Arguments:
    sample, counts = survey(seed, text)
    return {
        "y": "y",
        "dom": "dom",
        "domsize": counts.sum(axis=1).reset_index(),
        "data": sample,
        **options,
    }


def _synthetic(seed: int, text: bool) -> Arguments:
    sample, counts = survey(seed, text)
    return {
        "y": "y",
        "sweight": "w",
        "ps": "kind",
        "domsizebyps": counts.reset_index(),
        "data": sample,
    }


def _composite(seed: int, text: bool, delta: float) -> Arguments:
    sample, counts = survey(seed, text)
    sizes = counts.sum(axis=1)[1:]
    tables = {"domsize": sizes, "direct": sizes.sort_index() / 8, "synthetic": 100 - sizes}
    given = {name: table.reset_index() for name, table in tables.items()}
    return {"dom": "dom", "sweight": "w", **given, "delta": delta, "data": sample.dropna()}


def national_census(folder: Path, rows: int, **options: Any) -> Arguments:
    """A Parquet file of unsampled units in 400 domains, written a million rows at a time."""
    import pyarrow
    import pyarrow.parquet

    draws, path, writer = np.random.RandomState(1), folder / "census.parquet", None
    for start in range(0, rows, 10**6):
        size = min(10**6, rows - start)
        codes = 1 + np.arange(start, start + size) * 400 // rows
        kinds = pd.Categorical.from_codes(draws.randint(3, size=size), list("abc"))
        table = pyarrow.table(
            {"dom": codes, "x": draws.normal(size=size), "kind": pyarrow.array(kinds)}
        )
        writer = writer or pyarrow.parquet.ParquetWriter(path, table.schema)
        writer.write_table(table)
    assert writer
    writer.close()
    return for_indicators(400, selectdom=range(1, 401), Xnonsample=path, **options)


def _settled(function: str, arguments: Arguments) -> RCall:
    return settled(unit_call(function, arguments))


def cases(sweep: float) -> Iterator[Case]:
    designs: dict[str, Arguments] = {
        "weights": {"sweight": "w"},
        "simple": {},
        "weights_replaced": {"sweight": "w", "replace": True},
        "simple_replaced": {"replace": True},
        "no_sizes": {"replace": True, "domsize": None},
    }
    for i in range(2 + int(10 * sweep)):
        plain = partial(Case, recorded=i < 2)
        for name, options in designs.items():
            yield plain(
                f"design/direct_{name}_{i}", "direct", partial(_direct, i, bool(i % 2), **options)
            )
        yield plain(f"design/pssynt_{i}", "pssynt", partial(_synthetic, i, bool(i % 2)))
        yield plain(f"design/ssd_{i}", "ssd", partial(_composite, i, bool(i % 2), 1 + i / 2))
    for i, (power, kind, inverse) in enumerate(
        [
            (0, "BoxCox", False),
            (0.5, "BoxCox", False),
            (-1, "power", False),
            (0.3, "BoxCox", True),
            (0, "power", True),
            (2, "power", True),
        ]
    ):
        yield Case(
            f"design/bxcx_{i}",
            "bxcx",
            partial(dict, x=[-5.0, 0, 0.5, 9], lambda_=power, InverseQ=inverse, type=kind),
            DESIGN_BASED,
        )

    def case(name: str, function: str, arguments: Any, **options: Any) -> list[Case]:
        tighter = Case(
            f"unit/{name}",
            function,
            arguments,
            UNIT_LEVEL,
            in_r=partial(_settled, function),
            evidence=Evidence.TIGHTER,
            **{"seed": 1, **options},
        )
        return with_stock_r(tighter, in_r=None, judge=as_saved)

    for method in ("REML", "ML"):
        yield from case(f"means_{method}", "pbmseBHF", partial(for_means, method=method, B=6))
    yield from case("zero_variance", "pbmseBHF", partial(for_means, 12, 1, 0.0, B=4))
    yield from case("stops_early", "eblupBHF", partial(for_means, 6, 101, 2.0, method="ML"))
    yield from case(
        "code_without_population",
        "eblupBHF",
        lambda: (given := for_means()) | {"popnsize": given["popnsize"].drop(index=4)},
    )
    shapes: dict[str, Arguments] = {
        "log": {"constant": 0.5},
        "box_cox": {"lambda_": 0.3, "indicator": indicators.gini},
        "power": {"lambda_": 0.5, "transform": "power", "indicator": indicators.qsr},
        "callable": {"lambda_": 1, "indicator": np.median},
    }
    for name, options in shapes.items():
        yield from case(f"indicator_{name}", "pbmseebBHF", partial(for_indicators, B=3, **options))
    yield from case(
        "indicator_alone",
        "ebBHF",
        partial(for_indicators, selectdom=None, indicator=indicators.quantile(0.1)),
    )

    draws = np.random.RandomState(6)
    for i in range(int(60 * sweep)):
        truth = (int(draws.choice([6, 15, 40])), 100 + i, draws.choice([0.02, 0.2, 2.0]))
        function = ("eblupBHF", "pbmseBHF", "ebBHF", "pbmseebBHF")[i % 4]
        options = {"B": 3} if i % 2 else {}
        build = (
            partial(for_means, method=draws.choice(["REML", "ML"]).item())
            if i % 4 < 2
            else for_indicators
        )
        yield from case(
            f"sweep_{i}",
            function,
            partial(build, *truth, **options),
            seed=i,
            recorded=in_recorded_share(i),
        )
