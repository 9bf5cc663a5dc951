"""The spatial and spatio-temporal functions against sae."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import pysae
from pysae.parity.calls import sae_call
from validation import simulate
from validation.case import (
    Arguments,
    Case,
    Evidence,
    as_saved,
    call,
    in_recorded_share,
    with_stock_r,
)

# The variances of grapes span 4e7, and npbmseSFH's standardisation squares that. R's own mse moves
# by 3e-6 when they change in their last bit.
WHITENED_GRAPES = {"mse.mse": 1e-5}
MODEL = {"formula": "y ~ x", "vardir": "v"}


def grapes(**options: Any) -> Arguments:
    model = {"formula": "grapehect ~ area + workdays - 1", "vardir": "var"}
    return {**model, "proxmat": pysae.data("grapesprox"), "data": pysae.data("grapes"), **options}


def spacetime(**options: Any) -> Arguments:
    model = {"formula": "Y ~ X1 + X2", "D": 11, "T": 3, "vardir": "Var"}
    return {
        **model,
        "proxmat": pysae.data("spacetimeprox"),
        "data": pysae.data("spacetime"),
        **options,
    }


def sids(**options: Any) -> Arguments:
    near = pysae.proximity(pysae.data("sidsprox")).matrix
    return {
        "formula": "rate ~ 1",
        "vardir": "variance",
        "proxmat": near,
        "data": pysae.data("sids"),
        **options,
    }


def on_map(weights: Callable[[], sparse.csr_array], *truth: Any, **options: Any) -> Arguments:
    near = weights()
    return {**MODEL, "proxmat": near, "data": simulate.spatial(near, *truth), **options}


def on_panel(
    weights: Callable[[], sparse.csr_array], periods: int, *truth: Any, **options: Any
) -> Arguments:
    near = weights()
    data = simulate.panel(near, periods, *truth)
    return {**MODEL, "D": near.shape[0], "T": periods, "proxmat": near, "data": data, **options}


def counties() -> pd.DataFrame:
    """3,141 simulated areas, or the real counties in the folder that PYSAE_COUNTIES names."""
    folder = os.environ.get("PYSAE_COUNTIES")
    if not folder:
        return simulate.areas(3141, seed=1).drop(columns="z")
    table = pd.read_csv(Path(folder, "us_counties.csv"), dtype={"fips": str})
    return table.rename(columns={"poverty": "y", "variance": "v", "food_stamps": "x"})


def county_map() -> Arguments:
    """The same counties with their neighbours, eight of them islands."""
    folder = os.environ.get("PYSAE_COUNTIES")
    if not folder:
        return on_map(partial(simulate.irregular, 3141, 1, 8), 1)
    pairs = pd.read_csv(Path(folder, "us_county_neighbours.csv"), dtype=str)
    return {**MODEL, "proxmat": pysae.proximity(pairs, labels=counties().fips), "data": counties()}


def panel_bootstraps(case: Case) -> list[Case]:
    """A case of pbmseSTFH with pysae's draws, and in stock R, where only `est` can match."""
    return with_stock_r(
        replace(case, evidence=Evidence.OWN_DRAWS),
        in_r=partial(sae_call, "pbmseSTFH"),
        tolerances={"mse": None},
        judge=as_saved,
    )


def cases(sweep: float) -> Iterator[Case]:
    islands, small = partial(simulate.irregular, 90, islands=3), partial(simulate.irregular, 25)
    maps: dict[str, Callable[..., Arguments]] = {
        "sids": sids,
        "grapes": grapes,
        "islands": partial(on_map, islands, 1, 3.0),
    }
    panels: dict[str, Callable[..., Arguments]] = {
        "spacetime": spacetime,
        "panel": partial(on_panel, small, 5, 2, (2.0, 0.5, 2.0, 0.3)),
    }
    for name, build in maps.items():
        on = partial(Case, recorded=name != "grapes", seed=3)
        for method in ("REML", "ML"):
            yield on(f"sfh/mse_{name}_{method}", "mseSFH", partial(build, method=method))
            yield on(f"sfh/pbmse_{name}_{method}", "pbmseSFH", partial(build, method=method, B=6))
        yield on(f"sfh/eblup_{name}", "eblupSFH", build)
        tolerances = WHITENED_GRAPES if name == "grapes" else None
        yield on(f"sfh/npbmse_{name}", "npbmseSFH", partial(build, B=6), tolerances=tolerances)
    yield Case("sfh/negative_correlation", "mseSFH", partial(on_map, islands, 2, 3.0, -0.7))
    binary = partial(on_map, lambda: (simulate.grid(6, 7) > 0) / 4.5, 4, 3.0)
    yield Case("sfh/not_standardised", "mseSFH", binary)

    for model in ("S", "ST"):
        for name, build in panels.items():
            on = partial(Case, recorded=name != "spacetime", seed=5)
            yield on(
                f"stfh/eblup_{name}_{model}",
                "eblupSTFH",
                partial(build, model=model, theta_iter=True),
            )
            yield from panel_bootstraps(
                on(f"stfh/pbmse_{name}_{model}", "pbmseSTFH", partial(build, model=model, B=5))
            )
    starts = {"sigma21_start": 1.0, "rho1_start": 0.0, "sigma22_start": 2.0, "rho2_start": -0.1}
    yield Case(
        "stfh/starts", "eblupSTFH", partial(on_panel, islands, 3, 1, **starts, PRECISION=1e-7)
    )
    yield Case(
        "stfh/diagonalizematrix",
        "diagonalizematrix",
        partial(dict, A=np.arange(6.0).reshape(2, 3), ntimes=3),
    )

    if os.environ.get("PYSAE_COUNTIES"):  # R needs minutes for these.
        real = partial(Case, recorded=False, evidence=Evidence.UNSHIPPED)
        yield real("counties/plain", "mseFH", call(counties, **MODEL))
        yield real("counties/spatial", "mseSFH", county_map)

    draws = np.random.RandomState(3)
    for i in range(int(200 * sweep)):
        swept = partial(Case, recorded=in_recorded_share(i))
        size = int(draws.choice([20, 30, 60, 120, 240]))
        weights = (
            partial(simulate.irregular, size, i, i % 3)
            if i % 4
            else partial(simulate.grid, 5, size // 5)
        )
        truth = (draws.choice([0.1, 1.0, 10.0]), draws.choice([-0.5, 0.0, 0.5, 0.9]))
        method = ("REML", "ML")[i % 2]
        yield swept(f"sfh/sweep_{i}", "mseSFH", partial(on_map, weights, i, *truth, method=method))
        if i % 2 and size < 200:
            theta = (*truth, draws.choice([0.3, 3.0]), draws.choice([-0.4, 0.0, 0.6]))
            yield swept(
                f"stfh/sweep_{i}",
                "eblupSTFH",
                partial(on_panel, weights, 3 + i % 3, i, theta, model=("S", "ST")[i // 2 % 2]),
            )
