"""The MSEs of a robust fit that need no draws, each with the last check of its values."""

import numpy as np

from pysae.core.soundness import MseEstimate, warn_of_mse
from pysae.engine.numerics.linalg import Array
from pysae.errors import MseWarning, warn
from pysae.families.area_level.robust.integrated import integrated_mses
from pysae.families.area_level.robust.model import RobustModel
from pysae.inputs import messages


def predictor_mses(model: RobustModel, mse_type: str, names: list[str]) -> dict[str, Array]:
    """The "pseudo" or "integrated" MSEs of the named ones of reblup and reblupbc."""
    if mse_type == "pseudo":
        found = pseudo_mses(model, names)
    else:
        estimates = [
            model.estimates() if name == "reblup" else model.linearised().bias_corrected(1.0)[0]
            for name in names
        ]
        found = dict(zip(names, integrated_mses(model, estimates), strict=True))
    for errors in found.values():
        causes = [*(errors.caveats or ()), *errors.faults(model.row_names())]
        warn_of_mse(causes, model.mse_remedy(mse_type), model.designs())
    return {name: errors.values for name, errors in found.items()}


def pseudo_mses(model: RobustModel, names: list[str]) -> dict[str, MseEstimate]:
    linear = model.linearised()
    plain = model.pseudo_mse(linear)
    found = {"reblup": MseEstimate(plain)}
    if "reblupbc" in names:
        limited = linear.shift(1.0)[0] != 0
        undefined = (model.data.direct == 0) & limited
        if undefined.any():
            warn(
                MseWarning,
                f"The direct estimate is 0 in {messages.rows(undefined, model.data.index)}, where "
                "pseudobc is not defined. Twice the sampling variance is given instead. For a "
                'closer MSE, call mse with type="integrated".',
            )
        # The formula divides by the direct estimate. The true MSE is at most 4 times the variance.
        greatest = np.where(limited, 10 * model.data.noise, np.inf)
        corrected = linear.pseudo_mse_bias_corrected(1.0, plain)
        found["reblupbc"] = MseEstimate(corrected, plausible=(0.0, greatest))
    return {name: found[name] for name in names}
