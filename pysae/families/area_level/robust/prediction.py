"""A robust fit's integrated and pseudo-linear MSEs, and its estimates for new areas."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pysae.core.estimate_checks import check_range
from pysae.core.precision import precision_columns
from pysae.core.soundness import MseEstimate, warn_of_mse
from pysae.engine.numerics.linalg import Array
from pysae.engine.uncertainty.integrated import posterior
from pysae.errors import InputError, MseWarning, warn
from pysae.families.area_level.base.prediction import check_new_areas, refuse_repeats
from pysae.families.area_level.base.structure import AreaStructure
from pysae.families.area_level.base.uncertainty import integration_caveats
from pysae.families.area_level.robust.model import RobustModel
from pysae.families.area_level.spatial.structure import Spatial
from pysae.inputs import messages
from pysae.inputs.table import Table


@np.errstate(all="ignore")
def integrated_mses(model: RobustModel, predictors: list[Array]) -> list[MseEstimate]:
    """Each predictor's expected squared error under the normal model, given the cleaned data.

    A row that is far out may be a true outlier or a wild direct estimate. Both are given even
    odds, so that its interval covers either.
    """
    if not predictors:
        return []
    y, noise = model.problem.y[0], model.problem.covariance.noise
    cleaned, outlying = model.cleaned()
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
    """The MSEs of new rows, which are unrelated to the fit's unless `extended` places them."""
    cleaned, columns = model.cleaned()[0], model.control.transform.T @ x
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


@np.errstate(all="ignore")
def predict_new(model: RobustModel, table: Table) -> pd.DataFrame:
    x, index = model.data.designs[0].matrix(table)
    area_structure, extended = model.area_structure, None
    if isinstance(area_structure, Spatial) and area_structure.area_source is not None:
        if area_structure.periods is not None:
            raise InputError(
                "predict() cannot place new rows in a robust panel. Put them in the data with a "
                "missing direct estimate, and read their estimates from to_frame()."
            )
        extended = area_structure.extended(table, index)
        assert isinstance(extended, Spatial)
        estimate, errors = _from_neighbours(model, extended, x, index)
    else:
        check_new_areas(
            model.data,
            area_structure.area_codes(),
            x,
            table,
            index,
            linked=not model.structure.is_plain,
        )
        estimate, errors = model.coefficients @ x, model.synthetic_mse(x)
    if model.arguments["mse_type"] == "integrated":
        errors = integrated_for_new(model, x, estimate, extended)
    else:
        warn_of_mse(model.mse_caveats(), model.mse_remedy("pseudo"), model.designs())
    check_range(model, estimate, index)
    return pd.DataFrame(precision_columns(estimate, errors), index)


def _from_neighbours(
    model: RobustModel, extended: Spatial, x: Array, index: pd.Index
) -> tuple[Array, Array]:
    """An area that is in W has an effect of its own, predicted from its neighbours."""
    data, rows = model.data, len(model.data.index)
    fitted, areas = np.split(extended.areas.positions, [rows])
    refuse_repeats(np.isin(areas, fitted[data.sampled]), index)
    noise = np.append(data.noise, np.ones(len(index)))
    observed = np.pad(data.sampled, (0, len(index)))
    joint = extended.covariance(noise).at(model.theta[None], observed[None])
    errors = model.unsampled_mse(joint, np.hstack([model.columns, x]))[rows:]
    return model.coefficients @ x + model.found.effects[areas], errors
