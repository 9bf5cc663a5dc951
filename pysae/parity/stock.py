"""Comparing a result with one that R has already made, with its packages as users have them.

`crosscheck` can give R other rows, other draws or a tighter optimiser. Here R's side is fixed, so
the same differences are allowed for on pysae's side.
"""

from functools import singledispatch
from typing import Any

import numpy as np

from pysae.core.family import FittedModel
from pysae.core.registry import estimators
from pysae.core.result import Result
from pysae.parity import tolerances
from pysae.parity.calls import r_has_no_answer
from pysae.parity.comparison import Gap, Tolerances, compare
from pysae.parity.origins import noting_functions, origins
from pysae.parity.places import placed
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.r_reference import SAMPLED_ONLY, quantities_of_rows
from pysae.parity.verdict import Comparison, explanations, r_defects

SIMULATED_ONLY = (
    "The fit matches, and only what is simulated differs. Check the seed, B, MC and the indicator. "
    "If they agree, the cause is lme4's early stop, which moves these by up to about 1e-4, or "
    "changes the draws where it leaves a tiny variance for a zero. crosscheck can take that out, "
    "and a saved result cannot."
)
_SIMULATED = {"eb.eb", "est.eb.eb", "mse.mse"}
_ROBUST_COLUMNS = {"re", "linear", "reblup", "reblupbc", "pseudo", "pseudobc", "boot", "bootbc"}
"""The columns of the tables from a robust fit's predict and mse."""


@singledispatch
def where_r_stopped(model: FittedModel, theirs: Quantities) -> Quantities:
    """The model's quantities at the point where R's optimiser stopped, if that is the same peak.

    A family whose counterpart in R stops early registers its own version. Names on both sides
    are without "est.".
    """
    return {}


def compare_with_stock_r(
    result: Any, theirs: Quantities, source: str, tolerance: Tolerances | None = None
) -> Comparison:
    if r_has_no_answer(theirs):
        note = "R's result is empty, or says that it did not converge."
        return Comparison(result, source, (), (note,))
    ours, limits, notes = flatten(result), _promised(result), []
    if _holds_sampled_rows(result, theirs):
        ours = quantities_of_rows(~np.isnan(result._model.rows().direct))(result)
        notes.append(SAMPLED_ONLY)
    # Loading also registers the family's `where_r_stopped`, which unpickling a result does not.
    declarations = [estimators()[name].load() for name in origins(theirs)]
    if reasons := [one.other_draws for one in declarations if one.other_draws]:
        limits = {"mse": None} | limits
        notes += reasons
    limits = tolerances.chosen(tolerance, limits)
    gaps = compare(ours, theirs, limits)
    if _missed(gaps) and (moved := _moved(result, theirs)):
        worst = max(gap.gap for gap in gaps)
        if len(_missed(again := compare(ours | moved, theirs, limits))) < len(_missed(gaps)):
            gaps = again
            notes.append(
                f"lme4's optimiser stops early here, {worst:.1e} away, at the same likelihood. "
                "These gaps are with pysae's fit taken at lme4's ratio of the variances."
            )
    if _missed(gaps):
        notes += r_defects(result) + explanations(result, ours, theirs)
        is_unit_level = isinstance(result, Result) and result._model.observes_units
        if is_unit_level and {gap.quantity for gap in _missed(gaps)} <= _SIMULATED:
            notes.append(SIMULATED_ONLY)
    found = Comparison(result, source, placed(gaps, result, ours), tuple(notes))
    return noting_functions(found, ours, theirs, from_r=True)


def _missed(gaps: list[Gap]) -> list[Gap]:
    return [gap for gap in gaps if not gap.passed]


def _promised(result: Any) -> tolerances.Table:
    if isinstance(result, Result):
        return result._model.r_tolerances()
    return tolerances.ROBUST if _ROBUST_COLUMNS & set(result) else tolerances.DESIGN_BASED


def _holds_sampled_rows(result: Any, theirs: Quantities) -> bool:
    """Whether the result has unsampled rows, and R an estimate for each of the others."""
    estimates = theirs.get("eblup", theirs.get("est.eblup"))
    if estimates is None or not isinstance(result, Result) or result._model.observes_units:
        return False
    if origins(flatten(result)) != origins(theirs):
        return False
    direct = result._model.rows().direct
    return estimates.size == np.count_nonzero(~np.isnan(direct)) < direct.size


def _moved(result: Any, theirs: Quantities) -> Quantities:
    if not isinstance(result, Result):
        return {}
    prefix = "est." if hasattr(result, "est") else ""
    fit = {name.removeprefix(prefix): values for name, values in theirs.items()}
    return {prefix + name: values for name, values in where_r_stopped(result._model, fit).items()}
