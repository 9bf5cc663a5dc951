"""The checked data of an area-level model, and an orthonormal basis for its design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs import columns
from pysae.inputs.formula.design import Design, ModelFrame, model_frame
from pysae.inputs.messages import listing
from pysae.inputs.table import Table

_COLLINEAR = 1e-9
"""A column is redundant when the earlier ones leave less than this share of its length."""


@dataclass(frozen=True)
class Basis:
    """x = transform' X has orthogonal rows, and b = transform c for coefficients c on x."""

    x: Array
    """(p, n)."""
    transform: Array
    """(p, p)."""


def orthonormal_basis(
    columns: Array, names: Sequence[str], observed: Array | None = None, unit: str = "areas"
) -> Basis:
    """Check that the (p, n) columns can be estimated from the observed rows, and rotate them."""
    seen = columns if observed is None else columns[:, observed]
    width, rows = seen.shape
    if width == 0:
        raise InputError("The formula has no terms. Use 'y ~ 1' for a model with only a mean.")
    if rows <= width:
        raise InputError(
            f"Too few {unit}: {rows} with data, for {width} coefficients and a variance. "
            f"At least {width + 1} are needed, or a formula with fewer terms."
        )
    triangle = np.asarray(np.linalg.qr(seen.T, mode="r"))
    lengths = np.hypot.reduce(triangle, axis=0)
    pivots = np.abs(triangle.diagonal())
    redundant = pivots <= _COLLINEAR * lengths
    if redundant.any():
        error = _collinear(triangle, lengths, names, int(np.argmax(redundant)))
        if observed is not None and np.linalg.matrix_rank(columns) == width:
            raise InputError(
                f"{error} This is so only among the rows that have a direct estimate: a level of "
                "a factor may have none, and must then be merged with another."
            )
        raise error
    transform = np.linalg.inv(triangle / lengths) / lengths[:, None]
    return Basis(transform.T @ columns, transform)


def _collinear(triangle: Array, lengths: Array, names: Sequence[str], column: int) -> InputError:
    name = names[column]
    if lengths[column] == 0:
        return InputError(
            f"The design is collinear: the column {name!r} is zero in every row with a direct "
            "estimate. Remove it from the formula, or merge its level with another."
        )
    weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
    involved = np.flatnonzero(np.abs(weights) * lengths[:column] > 1e-7 * lengths[column])
    return InputError(
        f"The design is collinear: the column {name!r} is a linear combination of "
        f"{listing([names[i] for i in involved.tolist()], 10)}. Remove one of them."
    )


@dataclass(frozen=True)
class AreaData:
    """Direct estimates with their sampling variances and covariates, in the data's order."""

    index: pd.Index
    direct: Array
    """(n,), NaN where there is none."""
    vardir: Array
    """(n,), NaN where there is no direct estimate."""
    observed: Array | None
    """(n,) mask, or None when every row has a direct estimate."""
    designs: tuple[Design, ...]
    """One for each target."""
    names: tuple[str, ...]
    basis: Basis

    @property
    def count(self) -> int:
        return len(self.direct) if self.observed is None else int(self.observed.sum())

    @property
    def sampled(self) -> Array:
        """The (n,) mask of the rows that have a direct estimate."""
        return np.ones(len(self.direct), dtype=bool) if self.observed is None else self.observed

    @property
    def sampled_variances(self) -> Array:
        return self.vardir if self.observed is None else self.vardir[self.observed]

    def counted(self) -> str:
        """How many rows have a direct estimate and how many lack one, for a summary."""
        text, unsampled = f"{self.count:,} direct estimates", len(self.direct) - self.count
        return f"{text} and {unsampled:,} without" if unsampled else text

    @property
    def row_labels(self) -> pd.Index:
        """The label of the data's row behind each entry of `direct`."""
        return self.index if len(self.designs) == 1 else self.index.repeat(len(self.designs))

    @property
    def noise(self) -> Array:
        """The sampling variances, with their median standing in for those that are missing."""
        if self.observed is None:
            return self.vardir
        by_target = self.vardir.reshape(-1, len(self.designs))
        typical = [np.nanmedian(column) or np.nanmax(column) or 1.0 for column in by_target.T]
        return np.where(np.isnan(by_target), typical, by_target).ravel()


def interleaved(designs: Sequence[Array]) -> Array:
    """The (p, D K) design of K targets from their own, with the rows of an area adjacent."""
    stacked = np.zeros((sum(map(len, designs)), designs[0].shape[1], len(designs)))
    start = 0
    for target, design in enumerate(designs):
        stacked[start : start + len(design), :, target] = design
        start += len(design)
    return stacked.reshape(start, -1)


def observed_rows(frame: ModelFrame) -> Array | None:
    """The mask of the rows that have a direct estimate, or None if all have."""
    if np.isfinite(frame.y).all():
        return None
    missing = np.isnan(frame.y)
    label = f"The response {frame.design.response}"
    if missing.all():
        raise InputError(f"{label} is missing in every row, so there is nothing to fit.")
    observed = ~missing if missing.any() else None
    remedy = "Correct those values, or make them missing to have those areas predicted."
    columns.require_finite(frame.y, label, frame.index, remedy, observed)
    return observed


def area_data(formula: str, vardir: Any, table: Table) -> AreaData:
    frame = model_frame(formula, table)
    observed = observed_rows(frame)
    variances = columns.sampling_variances(vardir, "vardir", table, frame.index, frame.y, observed)
    names = frame.design.names
    basis = orthonormal_basis(frame.x, names, observed)
    return AreaData(frame.index, frame.y.copy(), variances, observed, (frame.design,), names, basis)
