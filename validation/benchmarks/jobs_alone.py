"""The jobs that R lacks, or cannot do at their size."""

from collections.abc import Callable
from functools import partial
from typing import Any

from validation.benchmarks import workloads
from validation.benchmarks.job import Job, alone
from validation.benchmarks.workloads import Builder, diagnosis
from validation.case import call
from validation.cases.spatial import MODEL, counties, county_map


def _tenfold(
    name: str,
    function: str,
    build: Callable[[int], Builder],
    size: int,
    target: str,
    **options: Any,
) -> list[Job]:
    """A job at a tenth of its size, and then whole. The size fills the name's braces."""
    smaller, larger = name.format(size // 10), name.format(size)
    return [
        alone(smaller, function, build(size // 10), **options),
        alone(larger, function, build(size), target, larger_than=smaller, **options),
    ]


_SPATIAL_FIT = "eblupSFH, 1,000 areas"
_NORMALS = "NumPy, 100 normals for each of 10 million units"
_ONE_FOLD = "ebp, 200,000 units, L=None, B=50"
_thousand_areas = partial(workloads.irregular_map, 1000)

IN_SPEED_TABLE = [
    alone(_SPATIAL_FIT, "eblupSFH", _thousand_areas),
    alone(
        "diagnose, spatial, 1,000 areas, one step",
        "diagnose",
        diagnosis("eblupSFH", _thousand_areas, refit=False),
        "at most 20x",
        multiple_of=_SPATIAL_FIT,
    ),
    *_tenfold(
        "diagnose, three-fold, one domain of {:,} rows, one step",
        "diagnose",
        lambda rows: diagnosis("eblupFH3", partial(workloads.one_large_domain, rows), refit=False),
        20_000,
        "linear",
    ),
    alone(
        "rfh with corSAR1 and pseudo MSE, 3,000 areas",
        "rfh",
        partial(workloads.robust_map, 3000),
        in_python=workloads.robust_fit_and_mse,
    ),
    alone(_NORMALS, "", lambda: {"units": 10**7, "B": 100}, in_python=workloads.draw_normals),
    alone(
        "ebp, 10 million units in Parquet, B=100",
        "ebp",
        partial(workloads.national_map, 10**7, 100),
        "at most 12x, under 2 GB",
        multiple_of=_NORMALS,
    ),
    alone(_ONE_FOLD, "ebp", partial(workloads.clustered_map, None)),
    alone(
        "ebp, 200,000 units, L=None, B=50, subdomains that the census lacks",
        "ebp",
        partial(workloads.clustered_map, "psu"),
        "at most 4x",
        multiple_of=_ONE_FOLD,
    ),
]


def _poverty_map(millions: int, samples: int, target: str = "") -> list[Job]:
    """The normals that NumPy draws for each unit and sample, and the map in units of their time."""
    rows, size = millions * 10**6, f"{millions} million units, B={samples}"
    normals = f"NumPy's normals for poverty_map, {size}"
    census = partial(workloads.clustered_census, rows, samples)
    return [
        alone(normals, "", lambda: {"units": rows, "B": samples}, in_python=workloads.draw_normals),
        alone(f"poverty_map, {size}", "poverty_map", census, target, multiple_of=normals),
    ]


_MEANS = "direct_estimates, Mean, 1,000,000 records"
_STATISTICS: dict[str, dict[str, Any]] = {
    "Total": {},
    "Ratio": {"denominator": "size"},
    "Median": {},
    "Poverty_Gap": {"line": 9},
    "Gini": {},
    "Theil": {},
}

AT_SCALE = [
    alone(_MEANS, "direct_estimates", workloads.survey(10**6, 3000)),
    alone(
        _MEANS.replace("Mean", "pooled means"),
        "direct_estimates",
        workloads.survey(10**6, 3000, variance="pooled"),
        "at most 2x",
        multiple_of=_MEANS,
    ),
    *(
        alone(
            _MEANS.replace("Mean", statistic),
            "direct_estimates",
            workloads.survey(10**6, 3000, statistic=statistic, **arguments),
            "at most 5x",
            multiple_of=_MEANS,
        )
        for statistic, arguments in _STATISTICS.items()
    ),
    *_tenfold("mseFH, {:,} areas", "mseFH", workloads.areas, 10**6, "linear, under 1 GB"),
    alone(
        "aggregate, 1,000,000 areas in 1,000 groups",
        "",
        workloads.aggregation("mseFH", workloads.areas(10**6), 1000),
        "at most 3x",
        multiple_of="mseFH, 1,000,000 areas",
        in_python=workloads.aggregated_table,
    ),
    alone("mseSFH, counties", "mseSFH", county_map),
    alone(
        "aggregate, spatial, counties by state",
        "",
        workloads.aggregation("mseSFH", county_map, 51),
        "at most 2x",
        multiple_of="mseSFH, counties",
        in_python=workloads.aggregated_table,
    ),
    alone(
        "area_model, binomial BYM2, counties",
        "area_model",
        workloads.county_counts,
        "at most 4x, under 500 MB",
        multiple_of="mseSFH, counties",
        in_python=workloads.posterior_table,
    ),
    alone("mseSFH, grid of 8,500", "mseSFH", workloads.grid(92)),
    alone(
        "mseSFH, grid of 85,000",
        "mseSFH",
        workloads.grid(292),
        "at most 40x the time, under 4 GB",
        larger_than="mseSFH, grid of 8,500",
    ),
    *_tenfold(
        "mseFH3, {:,} cells",
        "mseFH3",
        lambda cells: workloads.three_fold(cells // 35 + 1),
        10**6,
        "linear",
    ),
    *_tenfold(
        "mseFH3, AR(1), {:,} cells",
        "mseFH3",
        lambda cells: workloads.three_fold(cells // 35 + 1, model="AR1"),
        10**6,
        "linear",
    ),
    *_tenfold("mseMFH, {:,} areas", "mseMFH", workloads.bivariate, 500_000, "linear"),
    *_tenfold(
        "rfh and pseudo MSE, {:,} areas",
        "rfh",
        workloads.robust_areas,
        10**6,
        "linear",
        in_python=workloads.robust_fit_and_mse,
    ),
    *_tenfold(
        "ebBHF, {:,} rows in Parquet",
        "ebBHF",
        lambda rows: partial(workloads.census_on_disk, rows),
        2 * 10**7,
        "under 2 GB",
    ),
    *_poverty_map(1, 50),
    *_poverty_map(10, 200, "at most 6x, under 1 GB"),
    alone("ebGLMM, 1,000,000 areas", "ebGLMM", workloads.area_counts(10**6), "under 2 GB"),
    alone(
        "ebGLMM, 10 million units", "ebGLMM", partial(workloads.binary_units, 10**7), "under 2 GB"
    ),
    alone(
        "diagnose, 3,141 counties, exact refits",
        "diagnose",
        diagnosis("mseFH", call(counties, **MODEL), refit=True),
    ),
    alone(
        "diagnose, 52 x 7 x 5, exact refits",
        "diagnose",
        diagnosis("mseFH3", workloads.three_fold(52), refit=True),
    ),
    *_tenfold(
        "diagnose, {:,} areas, one step",
        "diagnose",
        lambda count: diagnosis("mseFH", workloads.areas(count), refit=False),
        10**5,
        "linear",
    ),
]
