"""An orthonormal basis for the design, which frees the fit from the covariates' units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs.messages import listing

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
