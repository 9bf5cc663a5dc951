"""The indicators of poverty_map, from sums that add up over any units.

Means over people need one sum each. The others need a histogram of the model's response, on a grid
that all domains share, so that a domain's histogram is the sum of its parts'.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import xlogy

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.indicators import NAMES
from pysae.errors import InputError
from pysae.families.unit_level.census.indicators import Custom, Welfare
from pysae.families.unit_level.census.transformations import Transformation
from pysae.inputs import messages

INDICATORS = (*NAMES, "Poverty_Severity", "Theil", "Poor")
BY_LINE = {"Head_Count": 0, "Poor": 0, "Poverty_Gap": 1, "Poverty_Severity": 2}
"""The indicators that need a line, and the power of the relative gap in each."""
_QUANTILES = {
    "Quantile_10": 0.1, "Quantile_25": 0.25, "Median": 0.5, "Quantile_75": 0.75, "Quantile_90": 0.9,
}  # fmt: skip
BINS = 256
_REACH = 3.5
"""The grid reaches sinh(3.5), or 16, standard deviations of the survey's response."""
_SLICES = 1000
"""A custom indicator sees a domain as this many equal shares of its people."""
_SHIFTS, _CHANCES = hermegauss(5)

Line = float | str


@dataclass(frozen=True)
class Grid:
    """Bins of the response, narrow near the survey's mean and wider in the tails."""

    centre: float
    scale: float

    @property
    def edges(self) -> Array:
        return self.centre + self.scale * np.sinh(np.linspace(-_REACH, _REACH, BINS + 1))

    def bins(self, y: Array) -> Array:
        places = (np.arcsinh((y - self.centre) / self.scale) / _REACH + 1) * (BINS / 2)
        return np.clip(places, 0, BINS - 1).astype(int)


@dataclass(frozen=True)
class Measures:
    """The indicators and lines that were asked for.

    A domain's sums are its people, then its `totals`. With `needs_histogram` there follow the
    variance of its total response given the survey, and the people in each bin.
    """

    names: tuple[str, ...]
    customs: dict[str, Custom]
    lines: tuple[Line, ...]
    cuts: dict[Line, float] = field(default_factory=dict)
    """Where the model counts the poor, for the lines that lie among discrete scores."""

    @classmethod
    def of(cls, indicators: Sequence[str | Custom], lines: Sequence[Line]) -> "Measures":
        customs = {one.name: one for one in indicators if isinstance(one, Custom)}
        for one in indicators:
            if isinstance(one, str) and one not in INDICATORS:
                hint = messages.suggestion(one, INDICATORS, "indicators")
                raise InputError(f"There is no indicator {one!r}. {hint}")
        for name, custom in customs.items():
            if name in INDICATORS:
                raise InputError(f"{name!r} is a built-in indicator. Give yours another name.")
            if "threshold" in custom.takes and any(isinstance(line, str) for line in lines):
                raise InputError(
                    f"The indicator {name!r} takes one threshold, but line is a column. Divide "
                    "welfare by that column, and pass line=1."
                )
        names = dict.fromkeys(one if isinstance(one, str) else one.name for one in indicators)
        return cls(tuple(names), customs, tuple(dict.fromkeys(lines)))

    @cached_property
    def columns(self) -> list[tuple[str, Line | None]]:
        """Each indicator with each line, or with None if it needs no line."""
        found: list[tuple[str, Line | None]] = []
        for name in self.names:
            takes = self.customs[name].takes if name in self.customs else ()
            has_line = name in BY_LINE or "threshold" in takes
            found += [(name, line) for line in self.lines] if has_line else [(name, None)]
        return found

    @cached_property
    def totals(self) -> list[tuple[Line | None, int]]:
        """A line and a power of the relative gap for each sum over people; (None, 1) is welfare."""
        additive = [pair for pair in self.columns if pair[0] in (*BY_LINE, "Mean")]
        return list(dict.fromkeys((line, BY_LINE.get(name, 1)) for name, line in additive))

    def threshold(self, line: Line, power: int) -> Line:
        """The line that the model uses for this power of the relative gap."""
        return self.cuts.get(line, line) if power == 0 else line

    @property
    def needs_histogram(self) -> bool:
        return any(name not in (*BY_LINE, "Mean") for name in self.names)

    @property
    def width(self) -> int:
        return 1 + len(self.totals) + (1 + BINS) * self.needs_histogram

    def values(self, sums: Array, scales: Sequence[tuple[Transformation, Grid]]) -> Array:
        """The (M, domains, columns) indicators from (M, domains, width) sums, each on its scale."""
        found, others = np.empty((*sums.shape[:2], len(self.columns))), []
        for j, (name, line) in enumerate(self.columns):
            if name in (*BY_LINE, "Mean"):
                total = sums[..., 1 + self.totals.index((line, BY_LINE.get(name, 1)))]
                found[..., j] = total if name == "Poor" else total / sums[..., 0]
            else:
                others.append(j)
        if others:
            for row, own, scale in zip(found, sums, scales, strict=True):
                row[:, others] = self._from_histograms(own, *scale, others)
        return found

    def _from_histograms(
        self, sums: Array, transformation: Transformation, grid: Grid, columns: list[int]
    ) -> Array:
        """The expected indicators of domains, from their expected histograms.

        An expected histogram also spreads over what is unknown of the domain's mean response, which
        moves all its people together and is no inequality among them. So the histogram is narrowed
        by that variance, and the indicator is averaged over shifts that have it.
        """
        people, edges = sums[:, :1], grid.edges
        shares, shared = sums[:, -BINS:] / people, sums[:, [-BINS - 1]] / people**2
        middles = (edges[1:] + edges[:-1]) / 2
        mean = (shares * middles).sum(1, keepdims=True)
        variance = (shares * (middles - mean) ** 2).sum(1, keepdims=True)
        kept = np.sqrt(np.clip(1 - shared / np.maximum(variance, np.finfo(float).tiny), 0, 1))
        rule = zip(_SHIFTS, _CHANCES / _CHANCES.sum(), strict=True) if shared.any() else [(0, 1)]
        total = np.zeros((len(sums), len(columns)))
        for shift, chance in rule:
            moved = mean + kept * (edges - mean) + shift * np.sqrt(shared)
            histograms = _Histograms(shares, moved, transformation)
            for k, j in enumerate(columns):
                name, line = self.columns[j]
                if name in self.customs:
                    total[:, k] += chance * histograms.custom(self.customs[name], people, line)
                else:
                    total[:, k] += chance * histograms.built_in(name)
        return total


class _Histograms:
    """The (domains, bins) shares of people between (domains, bins + 1) edges of the response."""

    def __init__(self, shares: Array, edges: Array, transformation: Transformation) -> None:
        self.shares, self.edges, self.transformation = shares, edges, transformation
        middles = transformation.back((edges[:, 1:] + edges[:, :-1]) / 2)
        self.welfare = np.where(shares > 0, middles, 0.0)
        self.parts = shares * self.welfare
        self.mean = self.parts.sum(1)
        self.reached = np.pad(shares.cumsum(1), ((0, 0), (1, 0)))
        self.lorenz = np.pad(self.parts.cumsum(1), ((0, 0), (1, 0)))

    def _at(self, curve: Array, probability: float) -> Array:
        """A curve over the edges, where this share of each domain's people is reached."""
        rows = np.arange(len(curve))
        bins = np.clip((self.reached < probability).sum(1) - 1, 0, BINS - 1)
        inside = (probability - self.reached[rows, bins]) / self.shares[rows, bins]
        return curve[rows, bins] + inside * (curve[rows, bins + 1] - curve[rows, bins])

    def built_in(self, name: str) -> Array:
        if name in _QUANTILES:
            return self.transformation.back(self._at(self.edges, _QUANTILES[name]))
        if name == "Gini":
            return (self.parts * (2 * self.reached[:, 1:] - self.shares)).sum(1) / self.mean - 1
        if name == "Quintile_Share":
            return (self.mean - self._at(self.lorenz, 0.8)) / self._at(self.lorenz, 0.2)
        # Theil's index, to which welfare that is not positive adds nothing.
        relative = np.maximum(self.welfare / self.mean[:, None], 0)
        return (self.shares * xlogy(relative, relative)).sum(1)

    def custom(self, indicator: Custom, people: Array, line: Line | None) -> Array:
        """The function of equal shares of people, so that it needs no weights of its own."""
        cuts, found = np.linspace(0, 1, _SLICES + 1), np.full(len(people), np.nan)
        threshold = np.nan if line is None else float(line)
        for i in np.flatnonzero(people > 0):
            slices = np.diff(np.interp(cuts, self.reached[i], self.lorenz[i])) * _SLICES
            # Within a bin the slices are tied, so they are spread as the quantiles are.
            middles = np.interp((cuts[1:] + cuts[:-1]) / 2, self.reached[i], self.edges[i])
            slices[1:-1] = self.transformation.back(middles[1:-1])
            weights = np.full(_SLICES, people[i, 0] / _SLICES)
            found[i] = indicator.of(Welfare(slices[None], weights, threshold))[0]
        return found
