"""The direct estimates of an area model, from columns of the table or from a survey's records."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs import columns, messages
from pysae.inputs.table import Table

COUNTED = ("binomial", "poisson", "betabinomial")
"""The families whose likelihood is of counts."""
PROPORTIONS = ("logit", "binomial", "beta", "betabinomial")
"""The families whose estimates lie between 0 and 1."""
_TAKES = {
    "gaussian": ("vardir",),
    "log": ("vardir",),
    "logit": ("vardir", "size"),
    "beta": ("vardir", "size"),
    "binomial": ("size",),
    "poisson": ("size",),
}


@dataclass(frozen=True, eq=False)
class Direct:
    """Means or rates for n rows. Each array is NaN in the rows that have none."""

    family: str
    values: Array
    variances: Array | None = None
    sizes: Array | None = None
    """The trials or the exposure behind each value, which for a survey are effective ones."""
    units: Array | None = None
    """How many of the population's units were observed."""
    clusters: tuple[Array, Array, Array] | None = None
    """For the beta-binomial, each cluster's row, count and size."""
    source: str = ""
    """In words, where the values came from and why they have this family."""

    @property
    def sampled(self) -> Array:
        return ~np.isnan(self.values)


def amounts(argument: Any, name: str, table: Table, rows: int) -> Array:
    """A column, or one number for all rows."""
    if isinstance(argument, Real):
        return np.full(rows, float(argument))
    return np.array(columns.numbers(argument, name, table, rows), dtype=float)


def direct_of_columns(
    y: Array, response: str, family: str | None, vardir: Any, size: Any, table: Table
) -> Direct:
    """Read the response as a count for the binomial and Poisson, and otherwise as it is."""
    family, index = _checked_family(family, vardir, size), table.labels(len(y))
    label, observed = f"The response {response}", ~np.isnan(y)
    columns.require_finite(y, label, index, "Correct it, or make it missing.", observed)
    if vardir is not None:
        require_range(y, family, label, index)
        is_exact = family == "gaussian"
        variances = columns.sampling_variances(
            vardir, "vardir", table, index, y, observed, warn_zero=is_exact
        )
        source = f"{response} is read as a direct estimate, with known variances."
        return Direct(family, y.copy(), variances, source=source)
    sizes, name = amounts(size, "size", table, len(y)), columns.describe(size, "size")
    columns.require_finite(sizes, name, index, "Every response needs its size.", observed)
    if (bad := observed & ((sizes < 0) | ((sizes == 0) & (y != 0)))).any():
        raise InputError(
            f"{name} is not positive in {messages.rows(bad, index)}. Correct it, or make the "
            "response missing there."
        )
    sizes = np.where(observed & (sizes > 0), sizes, np.nan)
    if family not in COUNTED:
        require_range(y, family, label, index)
        source = f"{response} is read as a proportion, with its effective sample size."
        return Direct(family, np.where(sizes > 0, y, np.nan), sizes=sizes, source=source)
    _require_counts(y, sizes, family, label, index)
    rates = np.minimum(y / sizes, 1.0) if family == "binomial" else y / sizes
    source = f"{response} is read as a count. The estimates are rates, for a size of one."
    return Direct(family, rates, sizes=sizes, units=sizes, source=source)


def _checked_family(family: str | None, vardir: Any, size: Any) -> str:
    if family == "betabinomial":
        raise InputError(
            'family="betabinomial" is a model of a survey\'s clusters. Give survey, or take '
            'family="binomial" for a count in each row.'
        )
    if (vardir is None) == (size is None):
        raise InputError(
            "Give just one of vardir, the direct estimates' sampling variances; size, the trials "
            "or exposure of each row; and survey, the records."
        )
    if family is None and size is not None:
        raise InputError(
            'With size, say what the response is: family="binomial" or "poisson" for a count, and '
            '"beta" or "logit" for a proportion.'
        )
    family, given = family or "gaussian", "size" if vardir is None else "vardir"
    if given not in _TAKES[family]:
        kind = "a count" if family in COUNTED else "a direct estimate"
        raise InputError(
            f'family="{family}" reads the response as {kind}, and takes {_TAKES[family][0]} in '
            f'place of {given}. For a proportion with {given}, take family="beta".'
        )
    return family


def require_range(values: Array, family: str, label: str, index: pd.Index) -> None:
    """Refuse means or rates that the family cannot have."""
    if family != "gaussian" and (values < 0).any():
        raise InputError(
            f'{label} is negative in {messages.rows(values < 0, index)}, which family="{family}" '
            'does not allow. Correct it, or take family="gaussian".'
        )
    if family in PROPORTIONS and (values > 1).any():
        raise InputError(
            f'{label} is above 1 in {messages.rows(values > 1, index)}, and family="{family}" '
            "needs a proportion. Divide a percentage by 100, and a count by its size."
        )


def _require_counts(y: Array, sizes: Array, family: str, label: str, index: pd.Index) -> None:
    if (y < 0).any():
        raise InputError(f"{label} is negative in {messages.rows(y < 0, index)}. Give counts.")
    if family == "binomial" and (above := y > sizes * (1 + 1e-12)).any():
        raise InputError(
            f"{label} is above size in {messages.rows(above, index)}. Give the number of events "
            'among size trials, or take family="poisson" for an exposure.'
        )
    if not (y > 1).any() and ((y > 0) & (y < 1)).any() and (sizes > 1).any():
        raise InputError(
            f'{label} lies between 0 and 1 like a rate, and family="{family}" reads a count. '
            'Multiply it by size in the formula, as in "I(rate * n) ~ x", or take family="beta".'
        )
