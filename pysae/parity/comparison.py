"""The worst gap of each quantity between a result and its reference."""

from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.inputs.values import level_text
from pysae.parity.quantities import Quantities

Tolerances = float | Mapping[str, float | None]
"""One relative tolerance, or one for each pattern of names. The first pattern to match counts,
and None leaves a quantity out."""

NEAR_ZERO = 1e-5
"""An entry smaller than this share of its vector's largest is measured against that share."""
UNDERFLOW = 1e-307
"""Two numbers below this are equal. Libraries differ in where a tail probability becomes zero."""


@dataclass(frozen=True)
class Gap:
    quantity: str
    gap: float
    """The largest relative difference; infinite when shapes, text or missing values differ."""
    tolerance: float
    detail: str = ""
    """The two values that are furthest apart, or why none could be compared."""
    entry: int | None = None
    """The position of those values, in a quantity that has several."""
    place: str = ""
    """Whose values they are, such as "area 17"."""

    @property
    def passed(self) -> bool:
        return self.gap <= self.tolerance

    @property
    def worst(self) -> str:
        """Where the gap is, and the two values."""
        if self.entry is None:
            return self.detail
        return f"{self.place or f'entry {self.entry}'}: {self.detail}"


def compare(
    ours: Quantities,
    reference: Quantities,
    tolerances: Tolerances,
    scales: Mapping[str, float] | None = None,
    units: Mapping[str, Array] | None = None,
) -> list[Gap]:
    """Measure every quantity of the reference. One that we lack is a miss.

    A quantity in `scales` is a difference of numbers of that size, and is measured against it.
    One in `units` mixes units of measure, such as rates and incomes, and has a number for each
    entry's unit. An entry is then near zero only beside the others in its own unit.
    """
    patterns = tolerances if isinstance(tolerances, Mapping) else {"*": tolerances}
    gaps = []
    for name, expected in reference.items():
        matching = [value for pattern, value in patterns.items() if fnmatchcase(name, pattern)]
        if not matching:
            raise KeyError(f"No tolerance matches the quantity {name!r}.")
        if matching[0] is None:
            continue
        if name in ours:
            scale, unit = (scales or {}).get(name, 0.0), (units or {}).get(name)
            gap, detail, entry = _measure(ours[name], expected, scale, unit)
            gaps.append(Gap(name, gap, matching[0], detail, entry))
        else:
            gaps.append(Gap(name, np.inf, matching[0], "absent"))
    return gaps


def _largest_in_unit(sizes: Array, units: Array | None) -> Array:
    """For each entry, the largest finite size among those in its unit of measure."""
    finite = np.where(np.isfinite(sizes), sizes, 0.0)
    if units is None:
        return finite.max()
    largest = np.zeros(units.max() + 1)
    np.maximum.at(largest, units, finite)
    return largest[units]


def _measure(
    actual: Array, expected: Array, scale: float, units: Array | None
) -> tuple[float, str, int | None]:
    if actual.size != expected.size:
        return np.inf, f"{actual.size} values against {expected.size}", None
    if not actual.size:
        return 0.0, "", None
    missing = pd.isna(actual), pd.isna(expected)
    if actual.dtype == object or expected.dtype == object:
        equal = [level_text(a) == level_text(b) for a, b in zip(actual, expected, strict=True)]
        gaps = np.where(equal, 0.0, np.inf)
    else:
        sizes = np.abs(expected)
        floor = np.maximum(scale, NEAR_ZERO * _largest_in_unit(sizes, units))
        same = (actual == expected) | (np.maximum(np.abs(actual), sizes) < UNDERFLOW)
        with np.errstate(all="ignore"):
            gaps = np.where(same, 0.0, np.abs(actual - expected) / np.maximum(sizes, floor))
    gaps = np.where(
        missing[0] & missing[1],
        0.0,
        np.where(missing[0] | missing[1] | np.isnan(gaps), np.inf, gaps),
    )
    worst = int(np.argmax(gaps))
    if not gaps[worst]:
        return 0.0, "", None
    entry = worst if actual.size > 1 else None
    return float(gaps[worst]), f"{actual[worst]} against {expected[worst]}", entry
