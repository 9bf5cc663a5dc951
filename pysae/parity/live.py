"""Running a user's call in pysae and in R."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import pysae
from pysae.engine.numerics.linalg import EPSILON
from pysae.errors import InputError, muted
from pysae.inputs import messages
from pysae.inputs.choices import respelt_keywords
from pysae.parity import tolerances
from pysae.parity.calls import RCall, r_has_no_answer, r_quantities
from pysae.parity.comparison import Tolerances, compare
from pysae.parity.places import placed
from pysae.parity.quantities import Quantities
from pysae.parity.r_reference import (
    FIT_ONLY,
    RCounterpart,
    check_mse_type,
    checkable,
    r_counterpart,
)
from pysae.parity.session import Session, session
from pysae.parity.verdict import Comparison, explanations


def crosscheck(
    function: str | Callable[..., object],
    /,
    *args: object,
    tolerance: Tolerances | None = None,
    **kwargs: object,
) -> Comparison:
    """Make one call in pysae and in R, and compare every quantity that R returns.

    R's side is sae, saeRobust or emdi; metafor for the two-fold, three-fold and multivariate
    models; and lme4 for counts. It needs R, that package and rpy2. If you use R through rpy2
    yourself, its global variables, random state, options, attached packages and working directory
    are left as they were.

    Args:
        function: An estimator, or its name, such as "mseFH".
        *args: The estimator's positional arguments.
        tolerance: The largest relative gap, or a mapping from patterns of names such as "*mse" to
            tolerances, in which the first match counts and None leaves a quantity out. The default
            is what pysae promises for that model.
        **kwargs: The estimator's named arguments. Both sides use the seed in `rng`, by default 1,
            or else emdi's `seed`.

    Returns:
        A `Comparison`, which is true when everything matched. It has the `verdict`, each quantity's
        `gaps`, `notes` on known differences, and pysae's `result`. `to_frame()` tabulates the gaps,
        and `check()` raises an AssertionError that shows them unless all passed.

    Raises:
        InputError: The function has no counterpart in R, rng is a NumPy generator, mse_type is
            "integrated", or the estimator cannot use its arguments.
        RUnavailableError: R, rpy2 or the R package is missing. The message says which.

    Example:
        >>> from pysae import crosscheck, data
        >>> milk = data("milk")
        >>> crosscheck("mseFH", "yi ~ 1", "SD^2", data=milk).verdict  # doctest: +SKIP
        'match'
    """
    name = function if isinstance(function, str) else getattr(function, "__name__", repr(function))
    if name not in checkable():
        raise InputError(
            f"{name!r} cannot be cross-checked. "
            f"{messages.suggestion(name, checkable(), 'functions that can')}"
        )
    signature = inspect.signature(estimator := getattr(pysae, name))
    arguments, seed = respelt_keywords(estimator, signature.bind(*args, **kwargs).arguments), None
    if _needs_rng(signature, arguments):
        seed = arguments["rng"] = 1 if arguments.get("rng") is None else arguments["rng"]
        if isinstance(seed, np.random.Generator):
            raise InputError("R cannot share a NumPy generator. Give rng a whole number.")
    check_mse_type(arguments)
    r, result = session(), estimator(**arguments)
    with muted():  # The call above has given its warnings.
        other = r_counterpart(name, arguments)
        ours = other.quantities(result)
    with r.left_as_found():
        found = _compared(
            r, other, seed, result, ours, tolerances.chosen(tolerance, other.tolerances)
        )
    return replace(found, gaps=placed(found.gaps, result, ours, other.rows))


def _needs_rng(signature: inspect.Signature, arguments: dict[str, Any]) -> bool:
    """Whether the draws come from `rng`. emdi's functions have a seed of their own."""
    if "seed" in signature.parameters and arguments.get("rng") is None:
        return arguments.get("seed", signature.parameters["seed"].default) is None
    return "rng" in signature.parameters


def _compared(
    r: Session,
    other: RCounterpart,
    seed: int | None,
    result: Any,
    ours: Quantities,
    limits: Tolerances,
) -> Comparison:
    r.require(other.packages)
    source = ", ".join(
        f"{package} {version}" for package, version in r.versions(other.packages).items()
    )
    notes = list(other.notes)
    if FIT_ONLY in notes and not hasattr(result, "mse"):
        notes.remove(FIT_ONLY)
    outcome = other.call.run(r, seed)
    theirs = r_quantities(outcome.value)
    if r_has_no_answer(theirs):
        why = (
            f"R stopped with an error: {outcome.error}" if outcome.error else "R did not converge."
        )
        return Comparison(
            result, source, (), (why, "pysae has an answer: see the page of differences from R.")
        )
    found = Comparison(result, source, tuple(compare(ours, theirs, limits)))
    if not found.passed and other.settled is not None:
        closer = r_quantities(other.settled.run(r, seed).value)
        worst = max(gap.gap for gap in found.gaps)
        if again := replace(found, gaps=tuple(compare(ours, closer, limits))):
            found = again
            notes.append(
                f"{other.optimiser}'s optimiser stops early here, {worst:.1e} away. These gaps are "
                "with it run until it settles."
            )
    if not found.passed:
        notes += explanations(result, ours, theirs)
        if disagrees_with_itself(r, other.call, seed, theirs, limits):
            notes.append(
                "R misses its own result when the data change in their last two bits, so it has no "
                "such digits to match."
            )
    return replace(found, notes=tuple(notes))


def disagrees_with_itself(
    r: Session, call: RCall, seed: int | None, reference: Quantities, limits: Tolerances
) -> bool:
    """Whether R misses its own result when the sampling variances change in their last two bits.

    An iteration that wanders among negative variances is chaotic, and one at a correlation of 1
    loses most of its digits. Where it ends then depends on rounding, and on the BLAS.
    """
    name = next((name for name in ("vardir", "samplingVar") if name in call.arguments), None)
    draws = np.random.RandomState(0)
    for _ in range(4 if name else 0):
        values = call.arguments[str(name)]
        nudged = {str(name): values * (1 + EPSILON * draws.randint(-2, 3, len(values)))}
        again = r_quantities(replace(call, arguments=call.arguments | nudged).run(r, seed).value)
        if not all(gap.passed for gap in compare(again, reference, limits)):
            return True
    return False
