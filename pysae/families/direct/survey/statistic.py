"""The statistics that a direct estimate can be of, from their names and arguments."""

import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs import columns, messages, options
from pysae.inputs.table import Table

Kind = Literal["mean", "total", "ratio", "quantile", "gini", "theil"]

_KINDS: dict[str, Kind] = {
    "mean": "mean", "total": "total", "ratio": "ratio", "median": "quantile", "head_count": "mean",
    "poor": "total", "poverty_gap": "mean", "poverty_severity": "mean", "gini": "gini",
    "theil": "theil",
}  # fmt: skip
_POVERTY_POWERS = {"head_count": 0, "poor": 0, "poverty_gap": 1, "poverty_severity": 2}
_QUANTILE = re.compile(r"quantile_(\d+(?:\.\d+)?)")
_NAMES = (
    "'Mean', 'Total', 'Ratio', 'Median', a percentile such as 'Quantile_10' or 'Quantile_97.5', "
    "'Head_Count' (the poverty rate), 'Poor' (their number), 'Poverty_Gap', 'Poverty_Severity', "
    "'Gini' or 'Theil'"
)


@dataclass(frozen=True, eq=False)
class Statistic:
    """What is estimated. By default it is the mean."""

    kind: Kind = "mean"
    probability: float = 0.5
    """That of a quantile."""
    denominator: Array | None = None
    """(records,) that of a ratio."""
    line: Array | None = None
    """(records,) the poverty line of a poverty measure, which is a mean or a total."""
    power: int = 0
    """The power of a poverty measure's relative gap."""

    def values(self, y: Array) -> Array:
        """y, or with a line Foster, Greer and Thorbecke's (y < line) (1 - y / line)^power."""
        if self.line is None:
            return y
        return np.where(y < self.line, (1 - y / self.line) ** self.power, 0.0)


def checked_statistic(
    statistic: Any, line: Any, denominator: Any, table: Table, rows: int
) -> Statistic:
    """The statistic of that name, in any letter case. Its columns may still have missing values."""
    name = statistic.lower() if isinstance(statistic, str) else ""
    percentile = _QUANTILE.fullmatch(name)
    if name not in _KINDS and percentile is None:
        raise InputError(f"statistic={statistic!r} must be {_NAMES}.")
    poverty = "'Head_Count', 'Poor', 'Poverty_Gap' or 'Poverty_Severity'"
    _require_only_if(name in _POVERTY_POWERS, line, "line", statistic, poverty)
    _require_only_if(name == "ratio", denominator, "denominator", statistic, "'Ratio'")
    if percentile is not None:
        return Statistic("quantile", _probability(float(percentile[1]), statistic))
    if name == "ratio":
        below = columns.numbers(denominator, "denominator", table, rows)
        return Statistic("ratio", denominator=below)
    if name in _POVERTY_POWERS:
        return Statistic(_KINDS[name], line=_lines(line, table, rows), power=_POVERTY_POWERS[name])
    return Statistic(_KINDS[name])


def _require_only_if(is_needed: bool, value: Any, name: str, statistic: str, users: str) -> None:
    if is_needed and value is None:
        raise InputError(f"statistic={statistic!r} needs {name}.")
    if value is not None and not is_needed:
        raise InputError(
            f"{name} has no effect on statistic={statistic!r}. Leave it out, or set statistic to "
            f"{users}."
        )


def _probability(percent: float, statistic: str) -> float:
    if not 1 <= percent < 100:
        raise InputError(
            f"statistic={statistic!r} must name a percentage from 1 to below 100. The lowest "
            "quartile is 'Quantile_25'."
        )
    return percent / 100


def _lines(line: Any, table: Table, rows: int) -> Array:
    """Each record's poverty line, from a number or a column."""
    if np.isscalar(line) and not isinstance(line, str):
        return np.full(rows, options.real(line, "line"))
    if isinstance(line, str) and line not in table and re.fullmatch(r"\d+\.?\d*", line):
        return np.full(rows, float(line))  # The command line gives numbers as text.
    return columns.numbers(line, "line", table, rows)


def check_range(statistic: Statistic, y: Array, used: Array, table: Table) -> None:
    """Refuse values for which the statistic is not defined, among the mask of records `used`."""
    index = table.labels(len(y))
    if (
        statistic.line is not None
        and statistic.power
        and (bad := used & (statistic.line <= 0)).any()
    ):
        raise InputError(
            f"line is not positive in {messages.rows(bad, index)}. The gap is a share of the line, "
            "so give y and line on their original scale."
        )
    if statistic.kind == "theil" and (bad := used & (y < 0)).any():
        raise InputError(
            f"y is negative in {messages.rows(bad, index)}, and Theil's index takes its logarithm. "
            "Correct those values, or use statistic='Gini'."
        )
