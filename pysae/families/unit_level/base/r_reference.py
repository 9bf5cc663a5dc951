"""The unit-level calls in R's sae."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.unit_level.base import inputs, means
from pysae.families.unit_level.base.census import census_parts
from pysae.families.unit_level.base.census_columns import Survey
from pysae.families.unit_level.base.indicators import Indicator
from pysae.families.unit_level.base.model import MeansModel, UnitModel
from pysae.families.unit_level.base.nested_error import NestedError, UnitFit
from pysae.inputs.table import Table
from pysae.parity import tolerances
from pysae.parity.calls import RCall, sae_call
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.r_reference import (
    FIT_ONLY,
    Arguments,
    RCounterpart,
)
from pysae.parity.session import RValue
from pysae.parity.stock import where_r_stopped

_ROUNDING = 1e-12
"""The relative error of a log-likelihood."""


def r_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    several = isinstance(arguments.get("indicator"), Mapping | list | tuple)
    if several or arguments.get("MC", 1) is None:
        raise InputError("R takes one indicator and a number for MC, so cross-check such a call.")
    call = unit_call(function, arguments)
    return RCounterpart(call, tolerances.UNIT_LEVEL, settled=settled(call))


def analytic_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    estimates = r_counterpart("eblupBHF", arguments)
    return replace(estimates, quantities=lambda result: flatten(result.est), notes=(FIT_ONLY,))


def unit_call(function: str, arguments: Arguments) -> RCall:
    given = dict(arguments)
    if given.get("Xnonsample") is not None:
        given["Xnonsample"] = _positional_census(given, Table(given.get("data")))
        given["indicator"] = _r_indicator(given.get("indicator"))
    return sae_call(function, given)


def settled(call: RCall) -> RCall:
    """A call of sae's unit-level functions, with lme4's optimiser run until it has settled."""
    return replace(call, function=call.function.replace("sae::", "settled_"))


@where_r_stopped.register
def _where_lme4_stopped(model: UnitModel, theirs: Quantities) -> Quantities:
    """The fit and the means at lme4's ratio of the two variances, the one number it searches for.

    They are given only if that ratio is on the same peak as pysae's, and no higher up.
    """
    variances = [theirs.get(f"fit.{name}", np.empty(0)) for name in ("refvar", "errorvar")]
    if any(v.size != 1 or v.dtype == object or not 0 <= v[0] < np.inf for v in variances):
        return {}
    (refvar,), (errorvar,) = variances
    if errorvar == 0:
        return {}
    sample, best = model.fit._data.model, model.fit._fit
    there = _at_ratio(sample, model.fit._y, best, refvar / errorvar)
    shortfall = (best.loglik[0] - there.loglik[0]) / max(abs(best.loglik[0]), 1.0)
    if not -_ROUNDING <= shortfall <= tolerances.SAME_LIKELIHOOD:
        return {}
    fields: dict[str, Any] = {"fit": replace(model.fit, _fit=there)}
    if isinstance(model, MeansModel):
        fields["eblup"] = {"eblup": means.eblups(sample, there, model.populations)[0]}
    return flatten(fields)


def _at_ratio(sample: NestedError, y: Array, best: UnitFit, ratio: float) -> UnitFit:
    """Generalised least squares, by Fuller and Battese's transformation."""
    inflation = 1 + ratio * sample.counts
    share = 1 - inflation**-0.5
    white_x = sample.x - sample.domains.spread(share * sample.x_means)
    white_y = y - sample.domains.spread(share * best.means[0])
    gram = white_x @ white_x.T
    beta = np.linalg.solve(gram, white_x @ white_y)
    errorvar = np.sum((white_y - beta @ white_x) ** 2) / sample.freedom
    deviance = sample.freedom * (1 + np.log(2 * np.pi * errorvar)) + np.log(inflation).sum()
    if sample.restricted:
        deviance += np.linalg.slogdet(gram)[1]
    shrinkage = ratio * sample.counts / inflation
    return replace(
        best,
        beta=beta[None],
        refvar=np.array([ratio * errorvar]),
        errorvar=np.array([errorvar]),
        loglik=np.array([-deviance / 2]),
        beta_covariance=errorvar * np.linalg.inv(gram)[None],
        effects=shrinkage * (best.means - beta @ sample.x_means),
        shrinkage=shrinkage[None],
    )


def _positional_census(given: Mapping[str, Any], table: Table) -> pd.DataFrame:
    """The census as R takes it: the codes, then the design's columns."""
    data = inputs.unit_data(given["formula"], given["dom"], "REML", table)
    codes = inputs.selection(given.get("selectdom"), data).codes
    survey = Survey.of(data.design, table, given["dom"], data.domains.labels, codes)
    parts, sizes, _ = census_parts(given["Xnonsample"], survey, codes)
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
