"""Choosing and fitting fh's model, for the data alone or with new areas after them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Plan, plan_bootstrap
from pysae.core.estimate_checks import check_range
from pysae.core.precision import precision_columns
from pysae.core.soundness import warn_of_mse
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError, muted
from pysae.families.area_level.base.prediction import check_new_areas
from pysae.families.area_level.emdi_variants.inputs import Areas
from pysae.families.area_level.emdi_variants.likelihood import fit_by_likelihood
from pysae.families.area_level.emdi_variants.measurement_error import (
    error_covariances,
    fit_with_errors,
)
from pysae.families.area_level.emdi_variants.model import FhModel
from pysae.families.area_level.emdi_variants.robust import fit_robustly
from pysae.families.area_level.emdi_variants.settings import ROBUST, Settings
from pysae.families.area_level.emdi_variants.spatial import fit_spatially
from pysae.families.area_level.emdi_variants.transformed import Transformed
from pysae.inputs import messages
from pysae.inputs.accepted import Rng
from pysae.inputs.codes import code_column, locate
from pysae.inputs.table import Table


def plan_of(settings: Settings, rng: Rng, n_jobs: int = 1, progress: bool | None = None) -> Plan:
    """The plan of the MSE's bootstrap. It draws from rng, or without one from fh's seed."""
    samples = settings.mse_samples if "boot" in (settings.mse_type or "") else 1
    return plan_bootstrap(samples, settings.seed if rng is None else rng, n_jobs, progress)


def fit_fh(
    areas: Areas, settings: Settings, neighbours: Any, covariate_errors: Any, plan: Plan
) -> FhModel | Transformed:
    """The model that the settings ask for, on the published scale."""
    if settings.method in ROBUST:
        return fit_robustly(areas, settings, neighbours)
    if areas.data.observed is not None and plan.stream.follows_r:
        plan.stream.standard_normal((1,))  # emdi draws one that it does not use.
    if settings.method == "me":
        return fit_with_errors(areas, settings, covariate_errors)
    if settings.correlation == "spatial":
        return fit_spatially(areas, settings, neighbours)
    linear = fit_by_likelihood(areas, settings, plan)
    return linear if settings.transformation == "no" else Transformed(linear)


def predict_new(fitted: FhModel, table: Table, Ci: Any, level: float, rng: Rng) -> pd.DataFrame:
    """Fit again with the table's rows as unsampled areas, and return those rows' estimates."""
    areas, settings = fitted.areas, replace(fitted.settings, criteria_samples=0)
    x, index = areas.data.designs[0].matrix(table)
    extended = areas.with_unsampled(x, index, _new_codes(areas, table, x, index))
    is_new = np.arange(len(extended.codes)) >= len(areas.codes)
    covariate_errors, plan = _all_covariate_errors(areas, Ci, index), plan_of(settings, rng)
    with muted():  # The fit's own warnings were given when it was made.
        model = fit_fh(extended, settings, areas.neighbours, covariate_errors, plan)
        errors = model.mse(settings.mse_type, plan) if settings.mse_type else None
    estimates = model.estimates()
    check_range(model, estimates[is_new], index)
    if isinstance(model, Transformed):
        model.warn_of_angles(is_new)
    if errors is None:
        return pd.DataFrame({"estimate": estimates[is_new]}, index)
    caveats = model.mse_caveats() if errors.caveats is None else errors.caveats
    faults = errors.faults(model.row_names(), is_new)
    warn_of_mse([*caveats, *faults], model.mse_remedy(errors.kind), model.designs())
    columns = precision_columns(estimates, errors.values, level, model.limits)
    return pd.DataFrame({name: values[is_new] for name, values in columns.items()}, index)


def _new_codes(areas: Areas, table: Table, x: Array, index: pd.Index) -> pd.Index:
    """The new rows' codes. They are needed only where corMatrix reaches unsampled areas."""
    near = areas.neighbours
    has_codes = areas.codes_name is not None and areas.codes_name in table.names
    if near is not None and near.shape[0] != areas.data.count:
        is_labelled = near.labels is not None or near.map_columns is not None
        if not (has_codes and is_labelled):
            raise InputError(
                "predict() must know where the new areas lie. Fit with domains and a labelled "
                "corMatrix that includes them, and give newdata the column of domains."
            )
    if not has_codes:
        check_new_areas(replace(areas.data, direct=areas.published.direct), None, x, table, index)
        return pd.Index([None] * len(index), dtype=object)
    codes = code_column(areas.codes_name, "domains", table, len(index))
    repeated = locate(codes, areas.codes) >= 0
    if repeated.any():
        raise InputError(
            f"newdata has areas of the fit, in {messages.rows(repeated, index)}. Read their "
            "estimates from the result's to_frame()."
        )
    return codes


def _all_covariate_errors(areas: Areas, given: Any, index: pd.Index) -> Array | None:
    """The fit's (n, p, p) covariances followed by the new rows', if the model has any."""
    if areas.covariate_errors is None:
        if given is not None:
            raise InputError('Ci would be ignored: it is used only with method="me".')
        return None
    if given is None:
        raise InputError('A fit with method="me" needs Ci for the rows of newdata too.')
    return np.vstack([areas.covariate_errors, error_covariances(given, areas.data.names, index)])
