"""Indicators of a domain's welfare, computed for many simulated populations at once."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pysae.core.family import Addition
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.indicators import (
    NAMES,
    QUINTILES,
    ten_indicators,
    weighted_quantile,
)
from pysae.errors import InputError
from pysae.families.unit_level.census.transformations import Transformation
from pysae.inputs.accepted import Numbers


class Welfare:
    """The welfare of M populations of N units. Indicators that need it sorted share one sort.

    Only ebp gives the units' (N,) weights and its poverty line.
    """

    def __init__(
        self, values: Array, weights: Array | None = None, threshold: float = np.nan
    ) -> None:
        self.values = values
        self.weights = weights
        self.threshold = threshold

    @cached_property
    def is_weighted(self) -> bool:
        return self.weights is not None and bool((self.weights != 1).any())

    @cached_property
    def ordered(self) -> Array:
        return np.sort(self.values, axis=1)

    def quantile(self, probability: float) -> Array:
        """The (M,) quantiles by R's default rule, type 7, which interpolates linearly."""
        below, share = divmod((self.values.shape[1] - 1) * probability, 1)
        pair = self.ordered[:, int(below) : int(below) + 2]
        return pair[:, 0] + share * (pair[:, -1] - pair[:, 0])


class Indicator(ABC):
    """A function of one population's welfare values.

    Take one from `pysae.indicators`, and pass it as `indicator=` to `ebBHF` or `pbmseebBHF`, which
    evaluate it on many simulated populations at once. Called on a vector, it gives one number.

    Attributes:
        name: Its label in a result that has several indicators.

    Example:
        >>> from pysae.indicators import gini
        >>> gini.name, gini([0, 0, 0, 1])
        ('gini', 0.75)
    """

    name: str

    def __call__(self, values: Numbers) -> float:
        return float(self.of(Welfare(np.asarray(values, dtype=float).reshape(1, -1)))[0])

    def __repr__(self) -> str:
        return f"<Indicator: {self.name}>"

    @abstractmethod
    def of(self, welfare: Welfare) -> Array:
        """Its value in each population: (M,)."""

    def is_exact(self, transform: Transformation) -> bool:
        """Whether it is a mean over units whose expectation has a closed form."""
        return False

    def _range(self, least_welfare: float) -> tuple[float, float]:
        """The least and the greatest value that it can have, if welfare is above this."""
        return -np.inf, np.inf

    def expected_total(self, transform: Transformation, mean: Array, sd: float) -> float:
        """The expected sum over units whose transformed welfare is normal."""
        raise NotImplementedError(f"{self.name} has no closed form.")


class Mean(Indicator):
    """The mean of a domain's welfare."""

    name = "mean"

    def _range(self, least_welfare: float) -> tuple[float, float]:
        return least_welfare, np.inf

    def of(self, welfare: Welfare) -> Array:
        return welfare.values.mean(1)

    def is_exact(self, transform: Transformation) -> bool:
        return transform.has_moments(1)

    def expected_total(self, transform: Transformation, mean: Array, sd: float) -> float:
        return (
            float(transform.partial_moment(mean, sd, 1, np.inf).sum()) - transform.shift * mean.size
        )


@dataclass(frozen=True, repr=False)
class Fgt(Indicator):
    """Foster, Greer and Thorbecke's mean of ((line - y) / line)^alpha; the non-poor add 0."""

    line: float
    alpha: float
    name: str

    @property
    def _description(self) -> str:
        return f"{self.name}, with the poverty line {self.line:.12g}"

    def _range(self, least_welfare: float) -> tuple[float, float]:
        return 0.0, max(1 - least_welfare / self.line, 1.0) ** self.alpha

    def of(self, welfare: Welfare) -> Array:
        if self.alpha == 0:
            return np.count_nonzero(welfare.values < self.line, axis=1) / welfare.values.shape[1]
        gaps = np.maximum(self.line - welfare.values, 0.0)
        return (gaps if self.alpha == 1 else gaps**self.alpha).mean(1) / self.line**self.alpha

    def is_exact(self, transform: Transformation) -> bool:
        return transform.has_moments(self.alpha)

    def expected_total(self, transform: Transformation, mean: Array, sd: float) -> float:
        alpha, top = int(self.alpha), self.line + transform.shift
        terms = [
            math.comb(alpha, j)
            * top ** (alpha - j)
            * (-1) ** j
            * transform.partial_moment(mean, sd, j, self.line).sum()
            for j in range(alpha + 1)
        ]
        return float(sum(terms)) / self.line**alpha


@dataclass(frozen=True, repr=False)
class Quantile(Indicator):
    """A quantile, as R's quantile() computes it by default."""

    probability: float
    name: str

    def _range(self, least_welfare: float) -> tuple[float, float]:
        return least_welfare, np.inf

    def of(self, welfare: Welfare) -> Array:
        return welfare.quantile(self.probability)


class Gini(Indicator):
    """The Gini coefficient, from 0 for equality towards 1."""

    name = "gini"

    def _range(self, least_welfare: float) -> tuple[float, float]:
        return 0.0, 1.0 if least_welfare >= 0 else np.inf

    def of(self, welfare: Welfare) -> Array:
        count = welfare.values.shape[1]
        ranks = np.arange(1.0 - count, count, 2)
        return np.einsum("mn,n->m", welfare.ordered, ranks) / (count * welfare.values.sum(1))


class QuintileShare(Indicator):
    """The quintile share ratio: total welfare above the 0.8 quantile, over that up to the 0.2."""

    name = "qsr"

    def _range(self, least_welfare: float) -> tuple[float, float]:
        return 0.0 if least_welfare >= 0 else -np.inf, np.inf

    def of(self, welfare: Welfare) -> Array:
        values = welfare.values
        richest, poorest = (
            values > welfare.quantile(0.8)[:, None],
            values <= welfare.quantile(0.2)[:, None],
        )
        return (values * richest).sum(1) / (values * poorest).sum(1)


BUILT_IN = (Mean, Fgt, Quantile, Gini, QuintileShare)
"""The kinds of indicator whose expectation needs no simulation."""


@np.errstate(all="ignore")
def weighted_indicator(indicator: Indicator, y: Array, weights: Array) -> Array:
    """One of pysae.indicators in (M, N) populations, whose units count by their (N,) weights."""
    if isinstance(indicator, Quantile):
        return weighted_quantile(y, weights, indicator.probability)
    if isinstance(indicator, Gini):
        return ten_indicators(y, weights, 1.0)[:, NAMES.index("Gini")]
    if isinstance(indicator, QuintileShare):
        low, high = (weighted_quantile(y, weights, p)[:, None] for p in QUINTILES)
        return np.asarray(
            (y * weights).sum(1, where=y > high) / (y * weights).sum(1, where=y <= low)
        )
    # The others are means over units of their value in a population of one.
    by_unit = indicator.of(Welfare(y.reshape(-1, 1))).reshape(y.shape)
    return np.asarray(np.average(by_unit, axis=1, weights=weights))


@dataclass(frozen=True, repr=False)
class Custom(Indicator):
    """A function under the user's name for it. It gets a copy of each population to change."""

    function: Callable[..., Any]
    name: str
    takes: tuple[str, ...] = ()
    """Which of pop_weights and threshold the function takes, after the welfare values."""

    @property
    def uses_weights(self) -> bool:
        return "pop_weights" in self.takes or isinstance(self.function, BUILT_IN)

    def of(self, welfare: Welfare) -> Array:
        values, weights = welfare.values, welfare.weights
        if isinstance(self.function, BUILT_IN) and weights is not None and welfare.is_weighted:
            return weighted_indicator(self.function, values, weights)
        weights = np.ones(values.shape[1]) if weights is None else weights.copy()
        offered = {"pop_weights": weights, "threshold": welfare.threshold}
        given = {name: offered[name] for name in self.takes}
        found = [self.function(y.copy(), **given) for y in values]
        if any(np.size(one) != 1 or np.asarray(one).dtype.kind not in "fiub" for one in found):
            raise InputError(
                f"The indicator {self.name!r} must return one number. For several, pass a "
                "function for each."
            )
        return np.array(found, dtype=float).ravel()


def custom_indicator(name: str, function: Any) -> Custom:
    """One entry of ebp's custom_indicator, with its name and its parameters checked."""
    if not callable(function) or name in (*NAMES, "Domain"):
        raise InputError(
            f"custom_indicator[{name!r}] must be a function, under a name that no built-in "
            "indicator has."
        )
    try:
        parameters = list(inspect.signature(function).parameters.values())[1:]
    except ValueError:  # Some built-in functions have no signature.
        parameters = []
    takes = tuple(one.name for one in parameters if one.name in ("pop_weights", "threshold"))
    for one in parameters:
        is_required = one.default is one.empty and one.kind == one.POSITIONAL_OR_KEYWORD
        if is_required and one.name not in takes:
            raise InputError(
                f"custom_indicator[{name!r}] has the parameter {one.name!r}. After the welfare "
                "values it may take only pop_weights and threshold, by those names."
            )
    return Custom(function, name, takes)


@dataclass(frozen=True)
class Estimands:
    """The indicators that ebBHF or ebp is to estimate, and how their expectations are found."""

    indicators: tuple[Indicator, ...]
    draws: int | None
    """The number of simulated populations behind an estimate, or None to integrate."""
    with_ten: bool = False
    """Whether emdi's ten indicators come before `indicators`, as they do in ebp."""

    @property
    def names(self) -> tuple[str, ...]:
        own = tuple(indicator.name for indicator in self.indicators)
        return (*NAMES, *own) if self.with_ten else own

    @property
    def additions(self) -> tuple[Addition, ...]:
        """For each name, "mean" if it is known to be a mean over units, and otherwise None."""
        kinds = [one.function if isinstance(one, Custom) else one for one in self.indicators]
        are_means = [isinstance(kind, Mean | Fgt) for kind in kinds]
        if self.with_ten:
            are_means = [
                name in ("Mean", "Head_Count", "Poverty_Gap") for name in NAMES
            ] + are_means
        return tuple("mean" if is_mean else None for is_mean in are_means)

    def measure(self, welfare: Welfare) -> Array:
        """The (M, indicators) values in M populations, whose units it may reorder."""
        own = [indicator.of(welfare) for indicator in self.indicators]
        if not self.with_ten:
            return np.column_stack(own)
        # emdi's quantiles differ between units with and without weights.
        weights = welfare.weights if welfare.is_weighted else None
        return np.column_stack([ten_indicators(welfare.values, weights, welfare.threshold), *own])


def ranges(least_welfare: float, threshold: float, customs: int) -> Array:
    """(2, 10 + customs): the least and the greatest value of each of ebp's indicators."""
    anything, welfare = (-np.inf, np.inf), (least_welfare, np.inf)
    if least_welfare < 0:
        inequality = [(0.0, 1 - least_welfare / threshold), anything, anything]
    else:
        inequality = [(0.0, 1.0), (0.0, 1.0), (1.0, np.inf)]
    return np.array([welfare, (0.0, 1.0), *inequality, *[welfare] * 5, *[anything] * customs]).T
