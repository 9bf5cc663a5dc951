"""Coverage of aggregates and of benchmarked estimates, under two models and under a design."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation.report import table
from validation.studies.clustered import TARGETS
from validation.studies.populations import POPULATIONS, Population
from validation.studies.study import Run, mean_of

REGIONS = np.repeat(np.arange(5), [1, 9, 10, 10, 10])
"""Of 40 areas. The first is a capital, which is its own region."""


def _covered(result: Any, truth: Any, indicator: str | None = None) -> Array:
    rows = result.to_frame()
    rows = rows if indicator is None else rows[rows.indicator == indicator]
    truth = np.asarray(truth)
    return 100.0 * ((rows.lower.to_numpy() <= truth) & (truth <= rows.upper.to_numpy()))


def _benchmarked(
    fit: Any, truth: Array, share: Array, direct: Any, error: float, draws: Any, name: str | None
) -> dict[Any, Any]:
    """Coverage of all areas and of the capital, for each kind of regional target."""
    exact = pd.Series(np.bincount(REGIONS, share * truth))
    outside = (exact + draws.normal(0, error, len(exact))).clip(lower=1e-3)
    kinds = {
        "The same survey": (direct, None),
        "An outside figure": (outside, error**2),
        "An outside figure, without its variance": (outside, None),
    }
    found = {}
    for kind, (target, variance) in kinds.items():
        named = target if name is None else {name: target}
        moved = fit.benchmark(named, share, by=REGIONS, target_variance=variance)
        covered = _covered(moved, truth, name)
        found[kind] = [covered.mean(), covered[0]]
    return found


def fay_herriot(draws: np.random.Generator) -> dict[Any, Any]:
    x, vardir = draws.normal(size=40), draws.uniform(0.3, 2, 40)
    truth = 20 + x + draws.normal(size=40)
    areas = pd.DataFrame({"y": draws.normal(truth, vardir**0.5), "x": x, "vardir": vardir})
    sizes = draws.lognormal(0, 0.5, 40)
    share = sizes / np.bincount(REGIONS, sizes)[REGIONS]
    direct = pd.DataFrame(
        {
            "domain": range(5),
            "direct": np.bincount(REGIONS, share * areas.y),
            "vardir": np.bincount(REGIONS, share**2 * vardir),
        }
    )
    fit = pysae.mseFH("y ~ x", "vardir", data=areas)
    return _benchmarked(fit, truth, share, direct, 0.4, draws, None)


def poverty_rate(draws: np.random.Generator) -> dict[Any, Any]:
    """A census of 150 units in each area, of which the survey has 12, or 40 in the capital."""
    area, place = np.divmod(np.arange(6000), 150)
    x = draws.normal(size=6000)
    y = 10 + 0.5 * x + draws.normal(0, 0.4, 40)[area] + draws.normal(size=6000)
    taken = np.where(area == 0, 40, 12)
    census = pd.DataFrame({"area": area, "domain": REGIONS[area], "x": x, "y": y, "N": 150})
    records = census.assign(w=150 / taken)[place < taken]
    survey = pysae.Survey(records, weights="w", strata="area", fpc="N")
    direct = pysae.direct_estimates("y < 9.5", "domain", data=survey, variance="pooled")
    fit = pysae.ebp(
        "y ~ x", census, "area", records, "area", None, 9.5, "no", MSE=True, B=50, rng=draws
    )
    truth, share = np.bincount(area, y < 9.5) / 150, 1 / np.bincount(REGIONS)[REGIONS]
    return _benchmarked(fit, truth, share, direct, 0.03, draws, "Head_Count")


def design_based(population: Population, draws: np.random.Generator) -> dict[Any, Any]:
    """Coverage of the areas and of the regions, before and after benchmarking."""
    survey, areas, found = population.sample(draws), population.areas, {}
    areas = areas[areas.region.isin(survey.data.region)]
    share = areas.people / areas.groupby("region").people.transform("sum")
    for target, column in TARGETS.items():
        direct = pysae.direct_estimates(column, "area", data=survey, variance="pooled")
        direct = direct.set_index("domain")
        data = areas.assign(**{column: direct.direct}, vardir=direct.vardir)
        formula = f"{column} ~ " + " + ".join(population.covariates)
        fit, with_regions = (
            pysae.mseFH(formula + more, "vardir", data=data, mse_type="integrated")
            for more in ("", " + as.factor(region)")
        )
        moved = fit.benchmark(survey, share, "difference", by="region")
        truth = areas[column]
        regional = (share * truth).groupby(areas.region).sum()
        found[target] = [_covered(one, truth).mean() for one in (fit, moved)] + [
            _covered(one.aggregate("region", size="people"), regional).mean()
            for one in (fit, moved, with_regions)
        ]
    return found


def _cells(groups: Array) -> list[str]:
    return [f"{mean_of(column):.1f}" for column in groups.T]


def under_models(run: Run) -> str:
    rows = []
    models = [("Fay-Herriot", fay_herriot, 300), ("`ebp`, poverty rate", poverty_rate, 40)]
    for number, (name, sample, count) in enumerate(models):
        found = run.means(sample, count, [26, number])
        rows += [[name, kind, *_cells(groups)] for kind, groups in found.items()]
    return table(["Model", "Target", "All areas", "The capital"], rows)


def under_designs(run: Run) -> str:
    rows = []
    for number, (name, build) in enumerate(POPULATIONS.items()):
        found = run.means(partial(design_based, build()), 40, [26, 2, number])
        rows += [[name, target, *_cells(groups)] for target, groups in found.items()]
    of_regions = ["Regions", "Benchmarked regions", "Regions, with their effects"]
    return table(["Population", "Target", "Areas", "Benchmarked areas", *of_regions], rows)


def tables(run: Run) -> str:
    """Coverage of 95% intervals, in percent. It needs R's survey and mlmRev packages."""
    return f"{under_models(run)}\n\n{under_designs(run)}"
