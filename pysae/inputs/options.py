"""Checks of the arguments that are not data."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pysae.errors import InputError
from pysae.inputs import messages

_MOST_REPEATS = 1_000_000


def _given(name: str, value: Any) -> str:
    if hasattr(value, "columns"):
        return f"A table stands in the place of {name}; pass it by name, as in data=. {name}"
    return f"{name}={value!r}"


def in_order(values: Any, names: Sequence[str], what: str, default: float = np.nan) -> Any:
    """Values that a mapping or a Series labels, in the order of `names`. Others pass unchanged."""
    if isinstance(values, pd.Series) and values.index.dtype.kind not in "iu":
        values = dict(values.items())
    if not isinstance(values, Mapping):
        return values
    for name in values:
        if name not in names:
            raise InputError(
                f"There is no {what} {name!r}. {messages.suggestion(str(name), names, f'{what}s')}"
            )
    return [values.get(name, default) for name in names]


def choice(value: Any, name: str, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        options = " or ".join(repr(option) for option in allowed)
        raise InputError(f"{_given(name, value)} must be {options}.")
    return value


def choices(values: Any, name: str, allowed: Sequence[str]) -> list[str]:
    """One allowed word or a collection of them, as a list without repeats."""
    listed = values if isinstance(values, list | tuple | set) and values else [values]
    return list(dict.fromkeys(choice(value, name, allowed) for value in listed))


def real(
    value: Any, name: str, low: float = -np.inf, high: float = np.inf, closed: bool = False
) -> float:
    """A finite number between two bounds, which it may equal only if `closed`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if (
        is_number
        and np.isfinite(value)
        and (low <= value <= high if closed else low < value < high)
    ):
        return float(value)
    bounds = []
    if low > -np.inf:
        bounds.append(f"{'at least' if closed else 'above'} {low:g}")
    if high < np.inf:
        bounds.append(f"{'at most' if closed else 'below'} {high:g}")
    raise InputError(
        f"{_given(name, value)} must be a finite number {' and '.join(bounds)}".strip() + "."
    )


def count(value: Any, name: str, least: int = 1) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < 2**63 and float(value).is_integer()):
        raise InputError(f"{_given(name, value)} must be a whole number, at least {least}.")
    return int(value)


def repeats(value: Any, name: str) -> int:
    """A number of bootstrap samples or simulated populations."""
    if count(value, name) > _MOST_REPEATS:
        raise InputError(
            f"{name}={value!r} is past the limit of {_MOST_REPEATS:,}, and would not finish. A few "
            "hundred are usual."
        )
    return int(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise InputError(f"{_given(name, value)} must be True or False.")
    return bool(value)


def jobs(value: Any) -> int:
    if value is None:
        return 1
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value == 0:
        raise InputError(f"n_jobs={value!r} must be a number of processes, or -1 for every core.")
    return int(value)
