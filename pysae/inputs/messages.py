"""The parts that error messages share."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pysae.engine.numerics.linalg import Array

_SHOWN = 5


def listing(items: Iterable[Any], shown: int = _SHOWN) -> str:
    """The first few items, and how many more there are."""
    items = list(items)
    text = ", ".join(_show(item) for item in items[:shown])
    return text + (f" and {len(items) - shown:,} more" if len(items) > shown else "")


def rows(mask: Array, labels: Any = None) -> str:
    """The first rows marked in `mask`, by their index labels or else their positions."""
    positions = np.flatnonzero(mask)
    first = positions[:_SHOWN]
    text = listing(first if labels is None else labels[first])
    more = f" and {positions.size - _SHOWN:,} more" if positions.size > _SHOWN else ""
    return f"{'row' if positions.size == 1 else 'rows'} {text}{more}"


def suggestion(name: str, known: Sequence[str], what: str) -> str:
    """A near match for a misspelt name, or else the names there are."""
    folded = {candidate.casefold().strip(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold().strip(), folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"The {what} are {listing(known, 20)}." if known else f"There are no {what}."


def _show(item: Any) -> str:
    if isinstance(item, tuple):
        return f"({', '.join(_show(part) for part in item)})"
    item = item.item() if isinstance(item, np.generic) else item
    text = repr(item) if isinstance(item, str) else str(item)
    return text if len(text) <= 80 else text[:77] + "..."
