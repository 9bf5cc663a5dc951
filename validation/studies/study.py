"""What the studies share: their size, and figures with Monte Carlo errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pysae.engine.linalg import Array


@dataclass(frozen=True)
class Figure:
    value: float
    error: float
    """Its Monte Carlo standard error."""

    def __format__(self, digits: str) -> str:
        return f"{self.value:{digits}} ± {self.error:{digits}}"


def jackknifed(statistic: Callable[..., float], *replicates: Array, groups: int = 20) -> Figure:
    """A statistic of means over the first axis, with the grouped jackknife's standard error."""
    count = len(replicates[0])
    parts = np.array_split(np.arange(count), min(groups, count))
    totals = [values.sum(0) for values in replicates]
    left_out = [
        statistic(
            *(
                (total - values[part].sum(0)) / (count - part.size)
                for total, values in zip(totals, replicates, strict=True)
            )
        )
        for part in parts
    ]
    return Figure(
        float(statistic(*(total / count for total in totals))),
        float(np.std(left_out) * np.sqrt(len(parts) - 1)),
    )


def mean_of(replicates: Array) -> Figure:
    return jackknifed(np.mean, replicates)
