"""The integrated MSE of a robust predictor."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from pysae.core.soundness import MseEstimate
from pysae.engine.fitting.likelihood import Problem
from pysae.engine.numerics.linalg import Array
from pysae.engine.uncertainty.integrated import posterior
from pysae.errors import MseWarning, warn
from pysae.families.area_level.base.structure import AreaStructure
from pysae.families.area_level.base.uncertainty import integration_caveats
from pysae.families.area_level.robust.fitting import classical_problem
from pysae.families.area_level.robust.model import RobustModel
from pysae.inputs import messages

_GROSS = 3.0
"""Residuals past this many standard deviations are pulled in before the likelihood sees them."""


@np.errstate(all="ignore")
def integrated_mses(model: RobustModel, predictors: list[Array]) -> list[MseEstimate]:
    """Each predictor's expected squared error under the normal model, given the cleaned data.

    A row that is far out may be a true outlier or a wild direct estimate. Both are given even
    odds, so that its interval covers either.
    """
    if not predictors:
        return []
    y, noise = model.problem.y[0], model.problem.covariance.noise
    cleaned, outlying = _cleaned(model)
    averaged = posterior(cleaned)
    found = []
    for estimates in predictors:
        values = averaged.terms(estimates).total[0]
        values = np.where(outlying, (values + (y - estimates) ** 2 + noise) / 2, values)
        values = np.where(noise == 0, 0.0, values)
        greatest = np.where(model.data.sampled & ~outlying, 3 * noise, np.inf)
        caveats = integration_caveats(averaged)
        found.append(MseEstimate(values, None, None, "integrated", caveats, (0.0, greatest)))
    if (wide := outlying & (found[0].values > 3 * noise)).any():
        warn(
            MseWarning,
            "The direct estimate is far from the model in "
            f"{messages.rows(wide, model.row_names())}. The MSE allows both for a true outlier and "
            "for a wild direct estimate, and so is above the sampling variance. Check those rows.",
        )
    return found


def integrated_for_new(
    model: RobustModel, x: Array, estimates: Array, extended: AreaStructure | None
) -> Array:
    """The MSEs of new rows, which are unrelated to the fit's unless a layout places them."""
    cleaned, columns = _cleaned(model)[0], model.control.transform.T @ x
    if extended is None:
        return posterior(cleaned).synthetic_mse(columns, estimates)
    added = (0, len(estimates))
    joint = replace(
        cleaned,
        covariance=extended.covariance(np.pad(model.data.noise, added, "maximum")),
        x=np.hstack([cleaned.x, columns]),
        y=np.pad(cleaned.y, ((0, 0), added)),
        observed=np.pad(model.data.sampled, added)[None],
    )
    terms = posterior(joint).terms(np.append(model.estimates(), estimates))
    return terms.total[0, -len(estimates) :]


def _cleaned(model: RobustModel) -> tuple[Problem, Array]:
    """The normal model for the data with gross outliers pulled in, and the mask of those."""
    problem, scales = model.problem, model.equations().scales[0]
    residuals = problem.y[0] - model.synthetic
    # A variance that is estimated too low would make ordinary rows look like outliers.
    spread = np.median(np.abs(residuals / scales)[problem.sampled]) / 0.6745
    deviations, bound_in_deviations = max(spread, 1.0) * scales, max(_GROSS, problem.k)
    bound = bound_in_deviations * deviations
    y = model.synthetic + np.clip(residuals, -bound, bound)
    # Among many areas a few pass the bound by chance. Under the model, 1 fit in 100 passes this.
    rare = max(bound_in_deviations, -ndtri(0.005 / model.data.count))
    outlying = (np.abs(residuals) > rare * deviations) & model.data.sampled
    return replace(classical_problem(problem), y=y[None]), outlying
