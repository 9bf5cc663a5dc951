"""ebBHF and pbmseebBHF, and the same calls in R's sae."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pysae.core.bootstrap import plan_bootstrap
from pysae.core.declaration import Example, estimator
from pysae.core.soundness import mse_type_of
from pysae.core.usage import Need, Option, Settings
from pysae.errors import InputError
from pysae.families.direct.survey import records
from pysae.families.unit_level.base.inputs import selection, unit_data
from pysae.families.unit_level.base.r_reference import (
    lme4_counterpart,
)
from pysae.families.unit_level.base.results import SAE_DOCS, UnitMse
from pysae.families.unit_level.census.columns import ExpectedColumns
from pysae.families.unit_level.census.indicators import Indicator
from pysae.families.unit_level.census.parts import census_parts
from pysae.families.unit_level.census.sae_model import EmpiricalBest, domain_indicators
from pysae.families.unit_level.census.transformations import transformation
from pysae.inputs.accepted import Column, DaskClient, DataTable, FilePath, Rng, Vector
from pysae.inputs.choices import BootOrIntegrated
from pysae.inputs.table import Table
from pysae.parity.calls import RCall, sae_call
from pysae.parity.r_reference import (
    Arguments,
    RCounterpart,
)
from pysae.parity.session import RValue

IndicatorFunction = Callable[[np.ndarray], float]
Indicators = IndicatorFunction | Sequence[IndicatorFunction] | Mapping[str, IndicatorFunction]

_INCOME = Example(
    'simsurvey --formula "y ~ x + kind" --dom dom --Xnonsample simcensus '
    "--indicator mean --MC exact",
    "y",
    {"y": 1},
)
_CENSUS_DOCS = SAE_DOCS | {
    "indicator_model": "Transformed welfare of unit j in domain d is x_dj'b + u_d + e_dj, with "
    "independent normal effects u and errors e, fitted by REML. The estimate is the indicator's "
    "expectation over the units outside the sample, given the sample. Incomplete units are left "
    "out, with a warning.",
    "Xnonsample": "The units outside the sample: a table, or the path of a Parquet file or folder. "
    "It has the domain codes, and then either the formula's variables by name or the design's "
    "numeric columns by position.",
    "MC": "The number of simulated populations; or None for the expectation without simulation, "
    "which every indicator in pysae.indicators has.",
    "transform": '"BoxCox" or "power": the transformation of welfare under which the model holds.',
    "lambda_": "The transformation's power. With 0 it is the logarithm.",
    "constant": "What is added to welfare before the transformation, to make it positive.",
    "indicator": "A function from a domain's welfare values to one number, such as "
    "indicators.fgt(line) for the poverty rate; or a list or mapping of several, which share one "
    "pass.",
}


def indicator_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    several = isinstance(arguments.get("indicator"), Mapping | list | tuple)
    if several or arguments.get("MC", 1) is None:
        raise InputError("R takes one indicator and a number for MC, so cross-check such a call.")
    return lme4_counterpart(unit_call(function, arguments))


def unit_call(function: str, arguments: Arguments) -> RCall:
    given = dict(arguments)
    if given.get("Xnonsample") is not None:
        given["Xnonsample"] = _positional_census(given, Table(given.get("data")))
        given["indicator"] = _r_indicator(given.get("indicator"))
    return sae_call(function, given)


def _positional_census(given: Mapping[str, Any], table: Table) -> pd.DataFrame:
    """The census as R takes it: the codes, then the design's columns."""
    data = unit_data(given["formula"], given["dom"], "REML", table)
    codes = selection(given.get("selectdom"), data).codes
    expected = ExpectedColumns.of(data.design, table, given["dom"], data.domains.labels, codes)
    parts, sizes, _ = census_parts(given["Xnonsample"], expected, codes)
    design = np.hstack([x for part in parts for x in part.designs()])[data.design.terms.intercept :]
    return pd.DataFrame(
        {"code": np.asarray(codes).repeat(sizes), **{f"x{i}": x for i, x in enumerate(design)}}
    )


def _r_indicator(indicator: Any) -> Any:
    """R's own version of a built-in indicator. Any other function is called back from R."""
    if not isinstance(indicator, Indicator):
        return indicator
    settings = {name: value for name, value in vars(indicator).items() if name != "name"}
    return RValue("r_indicator", {"kind": type(indicator).__name__, **settings})


_EB_FLAGS = {
    "Xnonsample": Option(
        "The unsampled units: a TABLE, or a Parquet file or folder.", required=True, is_table=True
    ),
    "MC": Option("The number of simulated populations (100), or exact."),
    "indicator": Option(
        'mean, median, gini, qsr, "quantile(P)" or "fgt(LINE, ALPHA)". Repeat it for several.',
        required=True,
        multiple=True,
    ),
}


def _eb_needs(settings: Settings) -> list[Need]:
    """Which parameters have an effect: the exact predictor, with MC=None, needs no rng."""
    return [Need(("rng",), "a number as --MC", settings["MC"] is not None)]


@estimator(
    example=_INCOME,
    r_counterpart=indicator_counterpart,
    shared_docs=_CENSUS_DOCS,
    flags=_EB_FLAGS,
    needs=_eb_needs,
    marks="eb.domain eb.sampsize fit.refvar",
)
def ebBHF(
    formula: str,
    dom: Column,
    selectdom: Vector | str | float | None = None,
    Xnonsample: DataTable | np.ndarray | FilePath | None = None,
    MC: int | None = 100,
    data: DataTable | records.Survey | None = None,
    transform: Literal["BoxCox", "power"] = "BoxCox",
    lambda_: float = 0,
    constant: float = 0,
    indicator: Indicators | None = None,
    *,
    rng: Rng = None,
    n_jobs: int = 1,
    client: DaskClient | None = None,
    progress: bool | None = None,
) -> EmpiricalBest:
    """Unit-level estimates of any indicator, such as a poverty rate.

    {indicator_model}

    Returns:
        `eb`, a frame of domain, eb and sampsize, in which several indicators each get a column in
        place of eb; and `fit`, on the transformed scale.
        {unit_fit}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, ebBHF, indicators
        >>> survey, census = data("simsurvey"), data("simcensus").query("dom < 8")
        >>> result = ebBHF(
        ...     "y ~ x + kind", "dom", Xnonsample=census, MC=None, data=survey,
        ...     indicator=indicators.fgt(7),
        ... )
        >>> bool(result.eb.eb.between(0, 1).all())
        True
    """
    plan = plan_bootstrap(1, rng, n_jobs, progress, client)
    shape = transformation(transform, lambda_, constant)
    model = domain_indicators(formula, dom, selectdom, Xnonsample, MC, data, shape, indicator, plan)
    return EmpiricalBest(replace(model, predictor=None))


@estimator(
    example=_INCOME.plus("--B 20 --seed 1"),
    r_counterpart=indicator_counterpart,
    shared_docs=_CENSUS_DOCS,
    without_mse="ebBHF",
    flags=_EB_FLAGS,
)
def pbmseebBHF(
    formula: str,
    dom: Column,
    selectdom: Vector | str | float | None = None,
    Xnonsample: DataTable | np.ndarray | FilePath | None = None,
    B: int = 100,
    MC: int | None = 100,
    data: DataTable | records.Survey | None = None,
    transform: Literal["BoxCox", "power"] = "BoxCox",
    lambda_: float = 0,
    constant: float = 0,
    indicator: Indicators | None = None,
    *,
    rng: Rng = None,
    n_jobs: int = 1,
    client: DaskClient | None = None,
    progress: bool | None = None,
    mse_type: BootOrIntegrated = "boot",
) -> UnitMse[EmpiricalBest]:
    """Unit-level estimates of any indicator with bootstrap MSEs.

    {indicator_model}

    Args:
        mse_type: "boot" draws every population with the fitted variances, as R does. "integrated"
            draws each one's variances from their likelihood, and still holds with few domains or a
            variance near zero.

    Returns:
        `mse`, a frame of domain and mse, from B simulated populations; `bootstrap`, which counts
        them; and `est`, which holds the estimates in `eb`, and `fit`. Several indicators each get a
        column in place of mse and eb.
        {unit_fit}
        {common_methods}

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, pbmseebBHF, indicators
        >>> survey, census = data("simsurvey"), data("simcensus").query("dom < 8")
        >>> result = pbmseebBHF(
        ...     "y ~ x + kind", "dom", Xnonsample=census, MC=None, data=survey,
        ...     indicator=indicators.fgt(7), B=20, rng=1,
        ... )
        >>> list(result.mse.columns)
        ['domain', 'mse']
    """
    plan = plan_bootstrap(B, rng, n_jobs, progress, client)
    shape = transformation(transform, lambda_, constant)
    kind = mse_type_of(mse_type, "boot")
    model = domain_indicators(formula, dom, selectdom, Xnonsample, MC, data, shape, indicator, plan)
    model, errors = model.resampled(kind, plan)
    return UnitMse.of(EmpiricalBest(model), errors)
