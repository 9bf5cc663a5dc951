"""Reading and checking replicate weights, and the factors of each kind of replication."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import columns, messages, options
from pysae.inputs.containers import as_pandas
from pysae.inputs.table import Table
from pysae.inputs.values import to_numbers, to_value

_TAKES = {
    "BRR": (),
    "Fay": ("rho",),
    "JK1": ("scale", "rscales"),
    "JK2": (),
    "JKn": ("scale", "rscales"),
    "bootstrap": ("scale", "rscales"),
    "ACS": (),
    "successive-difference": (),
    "other": ("scale", "rscales"),
}
"""The arguments that each type of replicates takes."""
_NEEDS = {"Fay": ("rho",), "JKn": ("rscales",), "other": ("scale", "rscales")}
"""A type needs at least one of these."""


def replicate_weights(
    replicates: Any, weights: Array, table: Table, index: pd.Index
) -> list[Array]:
    """A column for each replicate. Negative weights pass, since calibration makes some."""
    names, found = [], []
    for name, column in _named_columns(as_pandas(replicates), table):
        values = columns.numbers(column, "replicates", table, len(index))
        remedy = "A record that a replicate leaves out has the weight 0."
        columns.require_finite(values, f"replicates ({name})", index, remedy)
        if isinstance(replicates, str) and np.array_equal(values, weights):
            raise InputError(
                f"replicates={replicates!r} also matches {name!r}, which holds the full sample's "
                "weights. Narrow the pattern, as in 'weight[0-9]+', or list the columns."
            )
        names.append(name)
        found.append(values)
    if len(found) < 2:
        raise InputError(
            f"replicates gives {len(found)} column(s), and at least 2 are needed. Give a list of "
            "names, a regular expression that matches them, or a table of weights."
        )
    _check_alike(names, found, weights, replicates if isinstance(replicates, str) else None)
    ratio = np.median([values.sum() for values in found]) / weights.sum()
    if not 0.5 < ratio < 2:
        warn(
            DataWarning,
            f"The replicates sum to {ratio:.3g} times the weights. They are taken as whole "
            "weights: if they are multipliers, multiply them by the weights first.",
        )
    return found


def _check_alike(names: list[Any], found: list[Array], weights: Array, pattern: str | None) -> None:
    """Notice a flag, a year or an identifier among the replicates, by its values or its name."""
    odd = [names[i] for i in np.flatnonzero(_unlike_weights(found, weights))]
    remedy = "Narrow the pattern, as in 'weight[0-9]+', or list the columns."
    if odd and pattern is not None:
        raise InputError(
            f"replicates={pattern!r} also matches {messages.listing(odd)}, whose values are not "
            f"like the other replicates' weights. {remedy}"
        )
    if odd:
        warn(
            DataWarning,
            f"replicates includes {messages.listing(odd)}, whose values are not like the other "
            "replicates' weights. Leave out any column that is no replicate.",
        )
    elif pattern is not None and (odd := _outside_series(names)):
        warn(
            DataWarning,
            f"replicates={pattern!r} also matches {messages.listing(odd)}, outside the numbered "
            f"series. Each is used as a replicate. {remedy}",
        )


def _unlike_weights(found: list[Array], weights: Array) -> Array:
    """The mask of the columns that are flags or constants, or whose total is far from the rest."""
    is_flag = np.array([np.ptp(v) == 0 or ((v == 0) | (v == 1)).all() for v in found])
    is_flag &= np.ptp(weights) > 0 and 2 * is_flag.sum() < len(found)
    totals = np.array([values.sum() for values in found])
    usual = np.median(totals)
    # With few clusters the totals of true replicates vary widely, and then say nothing.
    are_steady = np.percentile(np.abs(totals - usual), 75) < 0.1 * usual
    is_far = are_steady & ((totals < usual / 10) | (totals > usual * 10))
    return np.asarray((is_flag | is_far) & (totals != 0))


def _outside_series(names: list[str]) -> list[str]:
    """The names that stand alone, if most differ from each other only in a number."""
    stems = [re.sub(r"\d+", "#", name) for name in names]
    counts = Counter(stems)
    if 2 * max(counts.values()) <= len(names):
        return []
    return [name for name, stem in zip(names, stems, strict=True) if counts[stem] == 1]


def _named_columns(replicates: Any, table: Table) -> list[tuple[Any, Any]]:
    if isinstance(replicates, str):
        try:
            return [(name, name) for name in table.names if re.search(replicates, name)]
        except re.error as error:
            raise InputError(
                f"replicates={replicates!r} is not a regular expression: {error}."
            ) from None
    if isinstance(replicates, pd.DataFrame):
        return list(replicates.items())
    if np.iterable(replicates) and all(isinstance(name, str) for name in replicates):
        return [(name, name) for name in replicates]
    matrix = np.asarray(replicates, dtype=object if isinstance(replicates, list) else None)
    if matrix.ndim != 2:
        raise InputError("replicates needs a row for each record and a column for each replicate.")
    return [(f"column {number}", column) for number, column in enumerate(matrix.T)]


def is_acs(kind: Any) -> bool:
    """Whether these are the Census Bureau's replicates, which are measured from the estimate."""
    return options.choice(kind, "type", list(_TAKES)) == "ACS"


def replicate_factors(count: int, kind: Any, scale: Any, rscales: Any, rho: Any) -> Array:
    """What multiplies each replicate's squared deviation."""
    kind = options.choice(kind, "type", list(_TAKES))
    settings = {"scale": scale, "rscales": rscales, "rho": rho}
    given = [name for name, value in settings.items() if value is not None]
    for name in given:
        if name not in _TAKES[kind]:
            valid = [other for other, names in _TAKES.items() if name in names]
            raise InputError(
                f"type={kind!r} takes no {name}. The types that do are {messages.listing(valid)}."
            )
    if kind in _NEEDS and not set(given) & set(_NEEDS[kind]):
        raise InputError(
            f"type={kind!r} needs {' or '.join(_NEEDS[kind])}. See the survey's documentation."
        )
    if rho is not None and options.real(rho, "rho", 0, 1, closed=True) == 1:
        raise InputError("rho=1 leaves the weights as they are. It must be below 1.")
    overall = _scale(kind, count, rho) if scale is None else options.real(scale, "scale", 0)
    if rscales is None:
        return np.full(count, overall)
    each = np.ravel(to_numbers(to_value(rscales, "rscales"), "rscales"))
    if each.size not in (1, count) or not (np.isfinite(each) & (each >= 0)).all() or not each.any():
        raise InputError(
            f"rscales must be one number or {count}, one for each replicate. None may be missing "
            "or negative, and some must be positive."
        )
    return overall * np.broadcast_to(each, count)


def _scale(kind: str, count: int, rho: Any) -> float:
    match kind:
        case "BRR":
            return 1 / count
        case "Fay":
            return 1 / (count * (1 - float(rho)) ** 2)
        case "JK1":
            return (count - 1) / count
        case "bootstrap":
            return 1 / (count - 1)
        case "ACS" | "successive-difference":
            return 4 / count
    return 1.0
