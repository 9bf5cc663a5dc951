"""How a nested-error fit is compared with lme4's, which R's sae calls."""

from dataclasses import replace

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.families.unit_level.base.model import UnitModel
from pysae.families.unit_level.base.nested_error import NestedError, UnitFit
from pysae.parity import tolerances
from pysae.parity.calls import RCall
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.r_reference import (
    RCounterpart,
)
from pysae.parity.stock import where_r_stopped

_ROUNDING = 1e-12
"""The relative error of a log-likelihood."""


def lme4_counterpart(call: RCall) -> RCounterpart:
    """A call of one of sae's unit-level functions, with the tolerances that lme4's fit allows."""
    return RCounterpart(call, tolerances.UNIT_LEVEL, settled=settled(call))


def settled(call: RCall) -> RCall:
    """A call of sae's unit-level functions, with lme4's optimiser run until it has settled."""
    return replace(call, function=call.function.replace("sae::", "settled_"))


@where_r_stopped.register
def _fit_where_lme4_stopped(model: UnitModel, theirs: Quantities) -> Quantities:
    there = fit_at_lme4_ratio(model, theirs)
    return {} if there is None else flatten({"fit": replace(model.fit, _fit=there)})


def fit_at_lme4_ratio(model: UnitModel, theirs: Quantities) -> UnitFit | None:
    """The fit at lme4's ratio of the two variances, the one number it searches for.

    It is given only if that ratio is on the same peak as pysae's, and no higher up.
    """
    variances = [theirs.get(f"fit.{name}", np.empty(0)) for name in ("refvar", "errorvar")]
    if any(v.size != 1 or v.dtype == object or not 0 <= v[0] < np.inf for v in variances):
        return None
    (refvar,), (errorvar,) = variances
    if errorvar == 0:
        return None
    sample, best = model.fit._data.model, model.fit._fit
    there = _at_ratio(sample, model.fit._y, best, refvar / errorvar)
    shortfall = (best.loglik[0] - there.loglik[0]) / max(abs(best.loglik[0]), 1.0)
    if not -_ROUNDING <= shortfall <= tolerances.SAME_LIKELIHOOD:
        return None
    return there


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
