"""When the robust predictors' MSEs cannot be trusted, and what to use instead."""

import numpy as np

from pysae.core.soundness import MseEstimate, warn_of_mse
from pysae.engine.numerics.linalg import Array
from pysae.families.unit_level.robust.model import RobustUnitModel
from pysae.inputs import messages

_FEW_UNITS = 10
"""A variance from fewer units makes a normal 95% interval cover less than 92%."""
_GROSS = 4.0
"""Normal errors pass this many standard deviations once in 16,000 units."""


def check_mses(model: RobustUnitModel, mses: dict[str, Array]) -> None:
    """One warning for MSEs that are named like the columns of `mse()`."""
    causes = model.mse_caveats()
    for values in mses.values():
        causes += MseEstimate(values).faults(model.row_names(), model.estimable())
    remedy = model.mse_remedy("pseudo") if causes else 'Use mse("boot", "reblup") of the result.'
    predicted = model.estimable() & (model.sampsize < model.populations.sizes)
    few = predicted & (model.sampsize > 0) & (model.sampsize < _FEW_UNITS)
    if few.any() and {"pseudo", "pseudobc"} & set(mses):
        causes.append(
            "the pseudo-linear MSE rests on a domain's own residuals, so its intervals are too "
            f"short with fewer than {_FEW_UNITS} units, as in "
            f"{messages.rows(few, model.row_names())}"
        )
    errors = model.fit.residuals.to_numpy() / model.fit.errorvar**0.5
    if "bootbc" in mses and np.mean(np.abs(errors) > _GROSS) > 0.005:
        causes.append("the bootstrap draws no outliers, but reblupbc follows the sample's in part")
    if predicted.any() and _one_sided(errors, model.k, len(model.fit._data.domains.labels)):
        side, bias = ("above", "low") if errors.mean() > 0 else ("below", "high")
        causes.append(
            f"the outlying units lie mostly {side} the model, so the estimates are too {bias} on "
            f"average (reblup by about {abs(errors.mean()) * model.fit.errorvar**0.5:.2g}), and no "
            "MSE of rbhf includes that bias"
        )
        remedy = (
            "Correct those units if they are mistakes. If they are real, as with skewed values or "
            'many zeros, use mseBHF(mse_type="integrated"), which keeps them in the mean.'
        )
    warn_of_mse(causes, remedy)


def _one_sided(errors: Array, k: float, domains: int) -> bool:
    """Whether the mean standardised error, which the predictor leaves out, is real and matters.

    It is real past two standard errors of what was clipped off, and matters past half the standard
    error of an average domain's sample mean.
    """
    clipped_off = errors - np.clip(errors, -k, k)
    least = max(2 * clipped_off.std(), 0.5 * np.sqrt(domains))
    return bool(abs(errors.mean()) * np.sqrt(errors.size) > least)
