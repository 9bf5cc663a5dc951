"""A survey's complete records, and the indicators of any resample of them."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysae.engine.groups import Groups
from pysae.engine.linalg import Array
from pysae.errors import InputError
from pysae.families.census_eb.indicators import NAMES, ten_indicators
from pysae.inputs import columns, messages, options
from pysae.inputs.codes import Codes, code_column
from pysae.inputs.table import Table


@dataclass(frozen=True)
class Survey:
    y: Array
    weights: Array
    domains: Codes
    strata: Array
    kept: Array
    """Which of the table's rows these are."""

    @classmethod
    def read(
        cls, table: Table, y: str, domains: str, weights: Any, design: Any, na_rm: bool
    ) -> "Survey":
        codes = code_column(domains, "smp_domains", table)
        count, index = len(codes), table.labels(len(codes))
        if not count:
            raise InputError("smp_data has no rows.")
        values = columns.numbers(y, "y", table, count)
        w = np.ones(count) if weights is None else columns.numbers(weights, "weights", table, count)
        kept = ~np.isnan(values) & ~np.isnan(w) if na_rm else np.ones(count, dtype=bool)
        if not kept.any():
            raise InputError("Every row has a missing y or weight, so none is left.")
        remedy = "Correct those values. With na_rm, rows that have missing ones are left out."
        columns.require_finite(values, columns.describe(y, "y"), index, remedy, kept)
        columns.require_finite(w, columns.describe(weights, "weights"), index, remedy, kept)
        if (wrong := kept & (w <= 0)).any():
            raise InputError(
                f"{columns.describe(weights, 'weights')} is not positive in "
                f"{messages.rows(wrong, index)}. Correct those weights, or drop the rows."
            )
        strata = np.zeros(kept.sum(), dtype=int)
        if design is not None:
            strata = Codes.of(code_column(design, "design", table, count)[kept]).positions
        return cls(values[kept], w[kept], Codes.of(codes[kept]), strata, kept)


@dataclass(frozen=True)
class Indicators:
    """The ten indicators and the user's, with their poverty line."""

    threshold: float | Callable[..., float]
    customs: Mapping[str, Callable[..., float]]

    @classmethod
    def of(cls, survey: Survey, threshold: Any, customs: Any) -> "Indicators":
        customs = {} if customs is None else customs
        if not isinstance(customs, Mapping) or any(
            not callable(function) or name in (*NAMES, "Domain")
            for name, function in customs.items()
        ):
            raise InputError(
                "custom_indicator must map names to functions, and no name may be a built-in "
                "indicator's."
            )
        if threshold is None:
            whole = ten_indicators(survey.y[None], survey.weights, 1.0)[0]
            threshold = 0.6 * float(whole[NAMES.index("Median")])
        elif not callable(threshold):
            threshold = options.real(threshold, "threshold", 0)
        return cls(threshold, customs)

    @property
    def names(self) -> list[str]:
        return [*NAMES, *self.customs]

    def line(self, y: Array, weights: Array) -> float:
        if callable(self.threshold):
            return _call(self.threshold, "threshold", y, weights=weights)
        return self.threshold

    def measure(self, survey: Survey, rows: Array, weights: Array) -> Array:
        """(domains, indicators) of these rows with these weights. NaN for a domain without any."""
        y, count = survey.y[rows], len(survey.domains.labels)
        line, found = self.line(y, weights), np.full((count, len(self.names)), np.nan)
        domains = Groups(survey.domains.positions[rows], count)
        for members in domains.by_size():  # Domains of one size are measured together.
            places = domains.codes[members[:, 0]]
            found[places, : len(NAMES)] = ten_indicators(y[members], weights[members], line)
            for column, (name, function) in enumerate(self.customs.items(), len(NAMES)):
                label = f"custom_indicator[{name!r}]"
                found[places, column] = [
                    _call(function, label, y[own], weights=weights[own], threshold=line)
                    for own in members
                ]
        return found


def _call(function: Callable[..., Any], label: str, y: Array, **offered: Any) -> float:
    """A user's function of y, which also gets those of the offered values that it names."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # Some built-in functions have no signature.
        given = {}
    else:
        given = {
            name: np.copy(v)[()] for name, v in offered.items() if name in signature.parameters
        }
        try:
            signature.bind(y, **given)
        except TypeError:
            raise InputError(
                f"{label} must take the values of y, and then only {' and '.join(offered)}, by "
                "name."
            ) from None
    value = np.asarray(function(y.copy(), **given))
    if value.size != 1 or value.dtype.kind not in "fiub":
        raise InputError(f"{label} must return one number.")
    return float(value.item())
