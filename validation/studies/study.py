"""What the studies share: seeded replicates, and figures with Monte Carlo errors."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import run_tasks
from pysae.errors import PysaeWarning

GROUPS = 20
Sample = Callable[[np.random.Generator], dict[Any, Any]]
"""Draws one data set, fits it, and returns whatever is to be averaged."""


@dataclass(frozen=True)
class Figure:
    value: float
    error: float
    """Its Monte Carlo standard error."""

    def __format__(self, digits: str) -> str:
        return f"{self.value:{digits}} ± {self.error:{digits}}"

    def agrees(self, published: float) -> bool:
        """Within three standard errors, for a figure with four decimals and an error like ours."""
        return abs(self.value - published) <= 3 * np.sqrt(2) * self.error + 5e-5

    def beside(self, published: float) -> str:
        mark = "" if self.agrees(published) else " **differs**"
        return f"{self:.4f} ({published:.4f}){mark}"


@dataclass(frozen=True)
class Run:
    """How a study is run. Its results do not depend on `jobs`."""

    quick: bool = False
    jobs: int = 1

    def count(self, full: int) -> int:
        return 4 if self.quick else full

    def means(self, sample: Sample, full: int, seed: Sequence[int]) -> dict[Any, Array]:
        """The means of `full` replicates in equal groups, along a first axis, for `jackknifed`."""
        groups = min(GROUPS, self.count(full))
        tasks = [(sample, self.count(full) // groups, [*seed, group]) for group in range(groups)]
        found = list(run_tasks(_group_means, tasks, self.jobs))
        return {name: np.array([group[name] for group in found]) for name in found[0]}


def _group_means(sample: Sample, count: int, seed: list[int]) -> dict[Any, Array]:
    draws, sums = np.random.default_rng(seed), dict[Any, Any]()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PysaeWarning)  # A study keeps every sample's answer.
        for _ in range(count):
            for name, value in sample(draws).items():
                sums[name] = sums.get(name, 0.0) + np.asarray(value, dtype=float)
    return {name: total / count for name, total in sums.items()}


def jackknifed(statistic: Callable[..., Any], *groups: Array) -> Figure:
    """A statistic of means over the first axis, with the jackknife's standard error."""
    count = len(groups[0])
    totals = [values.sum(0) for values in groups]
    left_out = [
        statistic(
            *(
                (total - values[i]) / (count - 1)
                for total, values in zip(totals, groups, strict=True)
            )
        )
        for i in range(count)
    ]
    return Figure(
        float(statistic(*(total / count for total in totals))),
        float(np.std(left_out) * np.sqrt(count - 1)),
    )


def mean_of(groups: Array) -> Figure:
    return jackknifed(np.mean, groups)


def mean_root(squares: Array) -> Figure:
    """The mean over areas of their root mean squares."""
    return jackknifed(lambda means: np.sqrt(means).mean(), squares)


def ratio_of(above: Array, below: Array) -> Figure:
    return jackknifed(lambda a, b: a.mean() / b.mean(), above, below)


def accuracy(estimate: Any, mse: Any, truth: Any) -> Array:
    """The mean squared error, the mean estimated MSE, and the intervals' coverage in percent."""
    squares, mse = (np.asarray(estimate) - np.asarray(truth)) ** 2, np.asarray(mse)
    return np.array([squares.mean(), mse.mean(), 100 * np.mean(squares <= 1.959964**2 * mse)])


def accuracy_cells(groups: Array) -> list[str]:
    """The cells under ACCURACY, from the groups' means of `accuracy`."""
    squares, estimated, coverage = groups.T
    error = mean_root(squares)
    return [
        f"{error:.2f}" if error.value > 2 else f"{error:.4f}",
        f"{ratio_of(estimated, squares):.2f}",
        f"{mean_of(coverage):.1f}",
    ]


ACCURACY = ["Root MSE", "Estimated / true MSE", "Coverage of 95% intervals"]
