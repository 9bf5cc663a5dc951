"""Which of a census's columns holds the domain codes, and how the others become the design."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.unit_level.base.inputs import covariates
from pysae.inputs import messages
from pysae.inputs.codes import locate
from pysae.inputs.columns import source_name
from pysae.inputs.containers import typed
from pysae.inputs.domain_tables import check_positions
from pysae.inputs.files.dataset import FILE_NAME
from pysae.inputs.formula.design import Design
from pysae.inputs.table import Table, folded
from pysae.inputs.values import Factor, to_numbers, to_value

NAME = "Xnonsample"


@dataclass(frozen=True)
class Reading:
    """How a census's columns become the model's: through the formula, or by position."""

    design: Design
    columns: tuple[Any, ...]
    by_name: bool
    argument: str = NAME

    def matrix(self, frame: pd.DataFrame) -> Array:
        """The (p, units) design of these rows of the census."""
        if self.by_name:
            return self.design.matrix(Table(frame, self.argument))[0]
        x = np.empty((len(self.design.names), len(frame)))
        intercept = len(x) - len(self.columns)
        x[:intercept] = 1.0
        for row, name in zip(x[intercept:], self.columns, strict=True):
            column = typed(frame[name])
            if isinstance(column, np.ndarray) and column.dtype.kind in "iub":
                row[:] = column  # Whole numbers need neither a copy as floats nor a check.
                continue
            label = f"The column {name!r} of {self.argument}"
            row[:] = to_numbers(to_value(column, label), label)
            if not np.isfinite(row.sum()):
                raise InputError(
                    f"{label} is missing or not finite in "
                    f"{messages.rows(~np.isfinite(row), frame.index)}."
                )
        return x


@dataclass(frozen=True)
class ExpectedColumns:
    """What the sample says that the census should hold."""

    design: Design
    dom: str | None
    """The name of its column of codes."""
    codes: pd.Index
    """Those of its domains, and of any others that are to be estimated."""
    kinds: dict[str, str]
    """"number" or "logical" for each covariate that is not text."""

    @classmethod
    def of(
        cls, design: Design, table: Table, dom: Any, sampled: pd.Index, targets: pd.Index
    ) -> "ExpectedColumns":
        kinds = {}
        for name in covariates(design):
            value = table.value(name)
            if not isinstance(value, Factor):
                kinds[name] = "number"
            elif value.kind == "logical":
                kinds[name] = "logical"
        codes = sampled.append(targets[locate(targets, sampled) < 0])
        return cls(design, source_name(dom, "") or None, codes, kinds)


def census_columns(
    names: list[Any],
    indexes: list[Any],
    expected: ExpectedColumns,
    distinct: Callable[[Any], pd.Index],
) -> tuple[Any, Reading]:
    """The column of domain codes, and the way to read the others.

    `names` are all the columns. Those in `indexes` are index levels or file names, which may hold
    the codes but are never read by position. `distinct` gives a column's distinct values.
    """
    design, needed = expected.design, covariates(expected.design)
    width = len(design.names) - design.terms.intercept
    by_name = all(name in names for name in needed)
    plain = [name for name in names if name not in indexes]
    if expected.dom in names:
        code = expected.dom
    elif by_name:
        code = _code_column([name for name in names if name not in needed], expected, distinct)
    else:
        code = _code_column(
            indexes if indexes and len(plain) == width else plain[:1], expected, distinct
        )
    rest = [name for name in plain if name != code]
    if by_name and design.response in rest:
        warn(
            DataWarning,
            f"{NAME} has the response {design.response!r}. It must hold only the units that are "
            "not in the sample, or the sampled ones count twice.",
        )
    if not by_name and len(rest) != width:
        absent = [name for name in needed if name not in names]
        raise InputError(
            f"{NAME} lacks the formula's {messages.listing(absent)}. It needs the domain codes, "
            f"then either those columns or, by position, the {width} numeric columns "
            f"{messages.listing(design.names[design.terms.intercept :])}. It has {len(rest)}."
        )
    if not by_name:
        design.warn_of_dummies(NAME)
        check_positions(rest, design.names[design.terms.intercept :], design, NAME)
    return code, Reading(design, tuple(needed if by_name else rest), by_name)


def _code_column(
    candidates: list[Any], expected: ExpectedColumns, distinct: Callable[[Any], pd.Index]
) -> Any:
    """The column whose values are most like the survey's codes. R would take the first."""
    if not candidates:
        raise InputError(
            f"{NAME} needs the domain codes, in its first column or under the name that dom has."
        )
    alike = [name for name in candidates if folded(str(name)) == folded(expected.dom or "")]
    if len(candidates) == 1 or len(alike) == 1:
        return (alike or candidates)[0]
    likeness = np.array([_likeness(distinct(name), expected.codes) for name in candidates])
    best = [
        name for name, value in zip(candidates, likeness, strict=True) if value == likeness.max()
    ]
    advice = (
        f"Name it {expected.dom!r}" if expected.dom else "Give dom as a name that both tables have"
    )
    if likeness.max() > 0 and (len(best) > 1 or best[0] not in (candidates[0], FILE_NAME)):
        others = messages.listing(best)
        if best[0] != candidates[0]:
            raise InputError(
                f"{NAME} has no column named as dom, and {others} looks more like the domain codes "
                f"than its first, {candidates[0]!r}. {advice}."
            )
        warn(
            DataWarning,
            f"{NAME} has no column named as dom, and any of {others} could hold the domain codes. "
            f"As in R the first is taken. {advice}.",
        )
    return best[0]


def _likeness(values: pd.Index, codes: pd.Index) -> float:
    """The share that two sets of codes have in common."""
    try:
        shared = int((locate(codes, values.dropna()) >= 0).sum())
    except (InputError, TypeError):
        return 0.0
    return shared / (len(values) + len(codes) - shared)
