"""Telling from its fields which function a result came from."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from pysae.core.registry import estimators
from pysae.parity.comparison import Gap
from pysae.parity.quantities import Quantities
from pysae.parity.verdict import Comparison


@cache
def _marks() -> dict[str, set[str]]:
    """The fields by which each estimator's result is known, from the declarations."""
    own = {name: set(entry.stated("marks", "").split()) for name, entry in estimators().items()}
    marks = {}
    for name, entry in estimators().items():
        within_est = own.get(entry.stated("without_mse", ""), set())
        marks[name] = own[name] | {f"est.{field}" for field in within_est}
    return marks


def origins(quantities: Quantities) -> list[str]:
    """The functions that return such fields, or none if they are not known.

    Of the functions whose marks are all present, those with the most marks count.
    """
    counts = {name: len(marks) for name, marks in _marks().items() if marks <= set(quantities)}
    most = max(counts.values(), default=0)
    return [name for name, count in counts.items() if count == most > 0]


def noting_functions(
    found: Comparison, ours: Quantities, theirs: Quantities, from_r: bool
) -> Comparison:
    """A mismatch that says so if the two sides come from different functions, or else `found`."""
    own, other = _narrowed(origins(ours), found.result), origins(theirs)
    if from_r:
        other = [name for name in other if not estimators()[name].stated("r_lacks", False)]
    if own and other and not set(own) & set(other):
        own_text, other_text = " or ".join(own), " or ".join(other)
        gap = Gap("function", np.inf, 0.0, f"{own_text} against {other_text}")
        note = (
            f"These come from different functions: the result from {own_text}, and the file from "
            f"{other_text}."
        )
        if hasattr(found.result, "est") and set(theirs) & _within_est(ours):
            note += " To compare the estimates alone, pass result.est."
        return replace(found, gaps=(gap,), notes=(note,))
    absent = [gap.quantity for gap in found.gaps if gap.quantity not in ours]
    if len(absent) > len(found.gaps) / 2:
        note = (
            f"The result lacks {len(absent)} of the file's {len(found.gaps)} quantities, so the "
            "two seem to come from different functions."
        )
        return replace(found, notes=(note,))
    return found


def _narrowed(functions: list[str], result: Any) -> list[str]:
    """Among functions with the same fields, the one that made the result, if it kept its call."""
    call = getattr(result, "_call", None)
    return [name for name in functions if call and name == call.function.__name__] or functions


def _within_est(quantities: Quantities) -> set[str]:
    return {name.removeprefix("est.") for name in quantities if name.startswith("est.")}
