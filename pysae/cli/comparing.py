"""A command's aggregate, and its columns of ranks and probabilities."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pysae.cli.arguments import shared_reading
from pysae.cli.around_fit import column_argument
from pysae.core.aggregate import WHOLE
from pysae.errors import InputError
from pysae.inputs.values import parse_number


@dataclass(frozen=True)
class Comparing:
    """What the options ask for. It is read before the fit, since that may be long."""

    aggregate: dict[str, Any] | None
    """The arguments of a result's `aggregate`."""
    ranks: bool
    threshold: Any

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Comparing":
        reading = shared_reading(given)
        return cls(
            _aggregate_arguments(given, reading) if "aggregate" in given else None,
            "ranks" in given,
            _threshold(given["exceeds"], reading) if "exceeds" in given else None,
        )

    def aggregated(self, result: Any) -> Any:
        if self.aggregate is None:
            return result
        try:
            return result.aggregate(**self.aggregate)
        except InputError as error:
            if not str(error).startswith("size is required"):
                raise
            raise InputError(
                "--aggregate needs --aggregate-size, since this model does not know its areas' "
                "populations. Give their column, or 1 to count all areas alike."
            ) from None

    def with_columns(self, table: pd.DataFrame, result: Any) -> pd.DataFrame:
        """The result's table, followed by the ranks and the probabilities that were asked for."""
        added = {}
        if self.ranks:
            rank, lower, upper = (column.array for _, column in result.ranks().iloc[:, -3:].items())
            added = {"rank": rank, "rank_lower": lower, "rank_upper": upper}
        if self.threshold is not None:
            added["exceeds"] = result.exceeds(self.threshold).array
        if taken := [name for name in added if name in table]:
            raise InputError(f"The table already has a column {taken[0]!r}. Rename it in DATA.")
        return table.assign(**added) if added else table


def _aggregate_arguments(given: dict[str, Any], reading: dict[str, Any]) -> dict[str, Any]:
    groups = given["aggregate"]
    if WHOLE in groups and len(groups) > 1:
        raise InputError(f"--aggregate {WHOLE} cannot be crossed with a column. Give one of them.")
    size = given.get("aggregate_size")
    by = [column_argument(text, reading) for text in groups]
    return {
        "by": None if WHOLE in groups else by if len(by) > 1 else by[0],
        "size": None if size is None else _number_or_column(size, reading),
        "total": "aggregate_total" in given,
    }


def _number_or_column(text: str, reading: dict[str, Any]) -> Any:
    number = parse_number(text)
    return column_argument(text, reading) if pd.isna(number) else number


def _threshold(texts: tuple[str, ...], reading: dict[str, Any]) -> Any:
    """One number or column, or NAME=VALUE for each of several targets or indicators."""
    if len(texts) == 1 and "=" not in texts[0]:
        return _number_or_column(texts[0], reading)
    thresholds = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        if not name or name in thresholds:
            raise InputError(
                f"--exceeds {text!r} is one too many. Give one value, or NAME=VALUE once for each "
                "target or indicator."
            )
        thresholds[name] = _number_or_column(value, reading)
    return thresholds
