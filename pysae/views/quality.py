"""Quality flags: classes of estimates by their CV."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs import options

CV_FLAGS = (0.2, 0.3)


@dataclass(frozen=True)
class Flag:
    mark: str
    colour: str
    meaning: str


CAUTION = Flag("!", "FFF2CC", "use with caution")
UNRELIABLE = Flag("!!", "F8CBAD", "unreliable")
UNKNOWN = Flag("?", "E0E0E0", "precision unknown")


def checked_limits(limits: Sequence[float], name: str = "cv_flags") -> tuple[float, float]:
    if isinstance(limits, str) or not np.iterable(limits) or len(limits) != 2:
        raise InputError(f"{name} must be two CVs as fractions, such as 0.2 and 0.3.")
    low, high = (options.real(limit, name, 0, 1, closed=True) for limit in limits)
    if low > high:
        raise InputError(f"{name} must have the lower CV first, but has {low:g} before {high:g}.")
    return low, high


def on_another_scale(table: pd.DataFrame, transformed: Sequence[str]) -> Array:
    """The mask of the rows that estimate one of these transformed responses, such as log(y)."""
    if transformed and "target" in table and table["target"].isin(transformed).any():
        return table["target"].isin(transformed).to_numpy()
    return np.full(len(table), bool(transformed))


def scale_note(transformed: Sequence[str]) -> str:
    """Why the CVs of these transformed responses get no quality flags."""
    return (
        f"The estimates of {', '.join(transformed)} are on a transformed scale, where a CV says "
        "nothing of the precision of the original quantity. They are therefore not judged by it."
    )


def flags(cv: pd.Series, limits: tuple[float, float]) -> list[Flag | None]:
    """The flag of each row, or None where its CV is within the lower limit."""

    def flag(value: float) -> Flag | None:
        if np.isnan(value):
            return UNKNOWN
        if value > limits[1]:
            return UNRELIABLE
        return CAUTION if value > limits[0] else None

    return [flag(value) for value in cv.to_numpy(float, na_value=np.nan)]
