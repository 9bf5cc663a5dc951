"""Estimating new rows from a fitted area-level model."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from pysae.core.estimate_checks import check_range
from pysae.core.precision import precision_columns
from pysae.core.soundness import warn_of_mse
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.area_level.base.model import AreaModel
from pysae.families.area_level.base.uncertainty import (
    analytic_mse,
    integrated_mse,
    must_be_replaced,
)
from pysae.inputs import columns, messages
from pysae.inputs.area import AreaData, interleaved
from pysae.inputs.codes import code_column, locate
from pysae.inputs.table import Table


def predict_new(model: AreaModel, table: Table, mse_type: str, level: float) -> pd.DataFrame:
    """Estimates, MSEs and intervals for new rows, as if they were unsampled rows of the data."""
    fit, index = _with_new_rows(model, table)
    labels = pd.Index([None] * len(model.synthetic), dtype=object).append(index.to_flat_index())
    is_new = np.arange(len(labels)) >= len(model.synthetic)
    if mse_type == "analytical":
        errors = analytic_mse(fit, model.area_structure.mse_terms(fit))
    if mse_type == "integrated" or must_be_replaced(errors, labels, is_new):
        errors = integrated_mse(fit)
    causes = [*(errors.caveats or ()), *errors.faults(labels, is_new)]
    warn_of_mse(causes, model.mse_remedy(errors.kind), model.designs())
    estimates = fit.eblup()[0, is_new]
    check_range(model, estimates, index)
    columns = precision_columns(estimates, errors.values[is_new], level)
    if model.targets > 1:
        columns = {"target": np.resize(model.area_structure.keys()["target"], len(index))} | columns
    return pd.DataFrame(columns, index)


def _with_new_rows(model: AreaModel, table: Table) -> tuple[Gls, pd.Index]:
    """The fit with the table's rows appended as unsampled, and those rows' labels."""
    data, problem = model.data, model.problem
    built = [design.matrix(table) for design in data.designs]
    x, index = interleaved([design for design, _ in built]), built[0][1]
    area_structure, rows = model.area_structure.extended(table, index), len(data.direct)
    if (cells := area_structure.cells()) is None:
        check_new_areas(data, area_structure.area_codes(), x, table, index)
    else:
        refuse_repeats(np.isin(cells[rows:], cells[:rows][data.sampled]), index)

    noise = problem.covariance.noise
    largest = noise.reshape(-1, model.targets).max(0)
    noise = np.append(noise, np.tile(np.where(largest > 0, largest, 1.0), len(index)))
    added = (0, x.shape[1])
    extended = replace(
        problem,
        covariance=area_structure.covariance(noise),
        x=np.hstack([problem.x, data.basis.transform.T @ x]),
        y=np.pad(problem.y, ((0, 0), added)),
        observed=np.pad(data.sampled[None], ((0, 0), added)),
    )
    return extended.at(model.estimate.theta[None]), index.repeat(model.targets)


def refuse_repeats(repeated: Array, index: pd.Index) -> None:
    """Raise an InputError if the mask marks a new row that already has a direct estimate."""
    if repeated.any():
        raise InputError(
            f"newdata repeats, in {messages.rows(repeated, index)}, what already has a direct "
            "estimate. Read those estimates from the result itself."
        )


def check_new_areas(
    data: AreaData,
    codes: pd.Index | None,
    x: Array,
    table: Table,
    index: pd.Index,
    linked: bool = False,
) -> None:
    """Refuse a new row whose code is a sampled area's. Without codes, warn if it seems to be one.

    `codes` are the fit's, and newdata may hold its own in the column or index of that name.
    If rows are `linked`, the fit also knows more of its unsampled rows than predict() does.
    """
    among = np.asarray(data.sampled.reshape(len(data.index), -1).any(1))
    if codes is not None and (codes.name in table or codes.name in index.names):
        place = locate(code_column(codes.name, "area", table, len(index)), codes)
        refuse_repeats((place >= 0) & among[place], index)
        return
    fitted = _seems_fitted(data, np.ones_like(among) if linked else among, x, table, index)
    if fitted.any():
        warn(
            DataWarning,
            f"newdata seems to have areas that were in the fit, in {messages.rows(fitted, index)}. "
            "predict() takes them for new areas, and ignores their direct estimates and effects. "
            "If they are the same areas, read their estimates from the result's to_frame().",
        )


def _seems_fitted(data: AreaData, among: Array, x: Array, table: Table, index: pd.Index) -> Array:
    """The mask of new rows that seem to be fitted areas of the mask `among`.

    Codes decide if both sides have them; then direct estimates, covariates and row numbers.
    """
    has_codes = data.index.is_unique and _holds_codes(data.index)
    if has_codes and index.name is None and data.index.name in table.names:
        index = code_column(data.index.name, "The areas' codes", table, len(index))
    comparable = data.index.is_unique and index.nlevels == data.index.nlevels
    place = locate(index, data.index) if comparable else np.full(len(index), -1)
    same_label = (place >= 0) & among[place]
    if comparable and has_codes and _holds_codes(index):
        return same_label

    known = _fingerprints(data.basis.x, len(data.designs))
    given = _fingerprints(data.basis.transform.T @ x, len(data.designs))
    direct = _direct_estimates(data, table, len(index))
    if direct is not None and not np.isnan(direct).any():
        pairs = pd.MultiIndex.from_arrays([known[among], data.direct[among]])
        return pd.MultiIndex.from_arrays([given, direct]).isin(pairs)
    if np.unique(known).size == known.size:  # The covariates tell the areas apart.
        return np.isin(given, known[among])

    # A few new rows that are merely numbered from 0 can share a label and a category by chance.
    if index.equals(pd.RangeIndex(len(index))) and len(index) != len(data.index):
        return np.zeros(len(index), dtype=bool)
    return same_label & (known[place] == given)


def _holds_codes(index: pd.Index) -> bool:
    if index.equals(pd.RangeIndex(len(index))):
        return False
    return index.name is not None or index.dtype.kind not in "iu"


def _fingerprints(x: Array, targets: int) -> Array:
    """A number for each area that is equal only where its covariates are."""
    mixed = np.cos(np.arange(1, len(x) + 1)) @ x
    return np.round(mixed.reshape(-1, targets).sum(1), 12).astype(float)


def _direct_estimates(data: AreaData, table: Table, rows: int) -> Array | None:
    """The response in the new table, if it has one."""
    if len(data.designs) == 1:
        with contextlib.suppress(InputError):
            return columns.numbers(data.designs[0].response, "The response", table, rows)
    return None
