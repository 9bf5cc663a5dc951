"""Stepwise selection of covariates, for any family that has information criteria."""

import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from pysae.core.call import Call
from pysae.core.family import UnitSample
from pysae.core.registry import estimators
from pysae.core.result import Benchmarked, Result
from pysae.core.scope import Candidate, starting_candidates
from pysae.errors import ConvergenceWarning, DataWarning, InputError, muted, warn
from pysae.inputs import messages, options
from pysae.inputs.choices import Criterion, Direction, any_case
from pysae.inputs.table import Table

Fitted = TypeVar("Fitted", bound=Result[Any])
Scope = str | Mapping[str, str | None] | None

_PLAIN = ("AIC", "BIC", "KIC")
_BOOTSTRAPPED = ("AICc", "AICb1", "AICb2", "KICc", "KICb1", "KICb2")
_STEPS = 1000
_SEED = 123
"""emdi's default seed, for a call that has no seed to repeat."""


class _Unstated(str):
    """A default that can be told from the same word given by the caller."""


_BOTH: Any = _Unstated("both")


@any_case
def step(
    object: Fitted,
    scope: Scope | Sequence[Scope] = None,
    criteria: Criterion = "AIC",
    direction: Direction = _BOTH,
    trace: bool = True,
    steps: int = _STEPS,
    **arguments: object,
) -> Fitted:
    """Choose the covariates of a model, one term at a time.

    Each step takes the change that lowers the criterion most, until none lowers it. An interaction
    enters only after its margins and leaves before them, and the intercept stays. The MSEs of the
    chosen model do not allow for its having been chosen.

    Unit-level candidates are compared on the sample alone, by the ML likelihood of the nested-error
    model for the fit's own rows and transformed response.

    Args:
        object: The result of an area-level model that was fitted by ML, or of a unit-level model.
        scope: The largest model, such as "~ . + z", where the dot is the starting model's terms;
            or {"lower": "~ x", "upper": "~ . + z"}. By default it is the starting model. Several
            targets share one scope, or take a list with one for each.
        criteria: "AIC" or "BIC"; or, where the fit has them, "KIC" and the bootstrapped "AICc",
            "AICb1", "AICb2", "KICc", "KICb1" and "KICb2".
        direction: "both", "backward" or "forward". If neither this nor scope is given, terms are
            only dropped.
        trace: Whether to print each step's candidates.
        steps: The most changes to make.
        **arguments: For a unit-level model, the arguments that its result does not keep, under the
            estimator's names: the sample, the population's tables, and any vector, list or
            function. The tables must cover the scope's largest model.

    Returns:
        The result of the same call with the chosen formula, with MSEs if it had them. Its
        `formula` is the one that was chosen.

    Raises:
        InputError: The fit is not by ML or lacks the criterion, the model lies outside the scope,
            a covariate of the scope is absent or incomplete, or a unit-level model's tables are
            not given again.

    Example:
        >>> from pysae import data, mseFH, step
        >>> start = mseFH("yi ~ 1", "SD^2", "ML", data=data("milk"))
        >>> best = step(start, "~ as.factor(MajorArea) + ni", trace=False)
        >>> len(best.est.fit.estcoef)
        4
    """
    call, changes = select(object, arguments, criteria, scope, direction, trace, steps)
    return call.repeat(**changes)


@any_case
def select(
    start: Result[Any],
    arguments: Mapping[str, Any],
    criteria: Criterion,
    scope: Any = None,
    direction: Direction = _BOTH,
    trace: bool = True,
    steps: int = _STEPS,
) -> tuple[Call, dict[str, Any]]:
    """The search behind `step`: the starting call, and the changes that give the chosen model."""
    call = _repeatable_call(start, criteria, arguments)
    if direction is _BOTH and scope is None:
        direction = "backward"
    options.choice(direction, "direction", ("both", "backward", "forward"))
    trace, steps = options.flag(trace, "trace"), options.count(steps, "steps", 0)
    formulas = [call.formula] if isinstance(call.formula, str) else call.formula
    table = Table(call.table(), call.declaration.data)
    sample = start._model.unit_sample(table)
    if sample is None and start._model.observes_units:
        raise InputError(f"step cannot choose the covariates of {call.function.__name__}.")
    current = starting_candidates(formulas, scope, table, None if sample is None else sample.kept)
    search = _Search(call, criteria, sample)
    with muted():  # Tables that cannot serve the largest model are refused before the search.
        search.populations(current[0].largest, current[0].largest)
    value = search.criterion(current)
    if not math.isfinite(value):
        raise InputError(
            f"{criteria} is {value} for the starting model, so none can improve on it."
        )
    for taken in range(steps + 1):
        if trace:
            print(f"{'Step' if taken else 'Start'}: {criteria} = {value:.2f}")
            print(*(one.formula for one in current), sep="\n", end="\n\n")
        if taken == steps:
            break
        moves = {"<none>": current} | _moves(current, direction)
        values = pd.Series({name: search.attempt(move) for name, move in moves.items()})
        if trace:
            ranked = values.sort_values(kind="stable").to_frame(criteria)
            print(ranked.to_string(float_format="{:.2f}".format), end="\n\n")
        if not values.min() < value:
            break
        current, value = moves[values.idxmin()], values.min()
    search.report_faults()
    populations = search.populations(current[0].formula, current[0].largest)
    return call, search.changes(current) | populations


def _repeatable_call(result: Any, criterion: str, arguments: Mapping[str, Any]) -> Call:
    if isinstance(result, Benchmarked):
        raise InputError("step needs the fit itself. Select first, and benchmark its result.")
    if not isinstance(result, Result) or result._call is None:
        raise InputError(
            "step needs the result of a unit-level or an area-level estimator, not "
            f"{type(result).__name__}."
        )
    if result._model.selects_covariates:
        raise InputError(
            f"{result._call.function.__name__} chooses its own covariates. In place of step, give "
            'it all the candidates in the formula, with select="lasso" or select="bic".'
        )
    if result._model.observes_units:
        options.choice(criterion, "criteria", ("AIC", "BIC"))
        return result._call.completed(arguments, "step")
    if arguments:
        raise InputError(
            f"step has no argument {messages.listing(list(arguments))} for an area-level model, "
            "whose result keeps its data. Leave it out."
        )
    if not result._model.is_maximum_likelihood:
        raise InputError(
            'step needs a fit by maximum likelihood: method="ML". The criteria of '
            "other fits cannot compare covariates. Select with such a fit, then give the chosen "
            "formula to the estimator that you want."
        )
    options.choice(criterion, "criteria", (*_PLAIN, *_BOOTSTRAPPED))
    available = [name for name in result._model.criteria() if name in (*_PLAIN, *_BOOTSTRAPPED)]
    if criterion not in available:
        raise InputError(
            f"This fit has no {criterion}; it has {messages.listing(available, 9) or 'none'}. The "
            "plain Fay-Herriot model has KIC, and the bootstrapped criteria once B is above 1: "
            "where B is a pair, B's second element."
        )
    return result._call


def _moves(current: list[Candidate], direction: str) -> dict[str, list[Candidate]]:
    """The models that differ by one term in one target, under the name of the change."""
    moves = {}
    for place, one in enumerate(current):
        changes = [] if direction == "forward" else list(one.drops())
        changes += [] if direction == "backward" else list(one.additions())
        for name, changed in changes:
            label = name if len(current) == 1 else f"{one.response}: {name}"
            moves[label] = [*current[:place], changed, *current[place + 1 :]]
    return moves


class _Search:
    """Fits candidates without MSEs, each only once, and notes those that gave trouble."""

    def __init__(self, call: Call, criterion: str, sample: UnitSample | None) -> None:
        self.call, self.name, self.sample = call, criterion, sample
        self.values: dict[str, float] = {}
        self.refused: dict[str, str] = {}
        self.unconverged: list[str] = []
        self.function = _without_mse(call)
        parameters = inspect.signature(self.function).parameters
        self.savings: dict[str, Any] = {"MSE": False} if "MSE" in parameters else {}
        if criterion in _PLAIN and "B" in parameters:
            self.savings["B"] = parameters["B"].default
        # A bootstrapped criterion must meet the same draws in every candidate.
        self.seed: dict[str, int] = {}
        if call.arguments.get("rng") is None:
            if criterion in _BOOTSTRAPPED and "seed" in parameters:
                is_unseeded = call.arguments.get("seed", parameters["seed"].default) is None
                self.seed = {"seed": _SEED} if is_unseeded else {}
            elif criterion in _BOOTSTRAPPED or "rng" in call.left_out:
                self.seed = {"rng": _SEED}

    def changes(self, model: list[Candidate]) -> dict[str, Any]:
        """The arguments that turn the original call into a fit of this candidate model."""
        formulas = [one.formula for one in model]
        chosen = formulas[0] if isinstance(self.call.formula, str) else formulas
        return {self.call.declaration.formula: chosen, **self.seed}

    def populations(self, formula: str, largest: str) -> dict[str, Any]:
        """A unit-level model's tables, with the columns of this formula."""
        if self.sample is None:
            return {}
        return self.sample.populations(formula, largest, self.call.arguments)

    def criterion(self, model: list[Candidate]) -> float:
        key = _text(model)
        if key not in self.values:
            with muted():
                self.values[key] = float(self._criteria(model)[self.name])
        return self.values[key]

    def _criteria(self, model: list[Candidate]) -> Mapping[str, float]:
        if self.sample is not None:
            return self.sample.criteria(model[0].formula)
        fit = self.call.repeat_with(self.function, self.changes(model) | self.savings)
        if any("did not converge" in message for message in fit.warnings):
            self.unconverged.append(_text(model))
        return fit._model.criteria()

    def attempt(self, model: list[Candidate]) -> float:
        """The criterion, or NaN for a model that cannot be fitted, such as a collinear one."""
        try:
            return self.criterion(model)
        except InputError as error:
            self.refused[_text(model)] = str(error)
            return math.nan

    def report_faults(self) -> None:
        if self.refused:
            formula, cause = next(iter(self.refused.items()))
            warn(
                DataWarning,
                f"step passed over {len(self.refused):,} of its candidates, which cannot be "
                f"fitted. The first is {formula}: {cause}",
            )
        if self.unconverged:
            warn(
                ConvergenceWarning,
                f"The candidate {messages.listing(self.unconverged, 2)} did not converge, so its "
                f"{self.name} may be too high. Allow more iterations in the starting fit.",
            )


def _without_mse(call: Call) -> Any:
    """The estimator of the same model that computes no MSEs, or else the call's own."""
    entry = estimators().get(call.function.__name__)
    name = entry.stated("without_mse", "") if entry else ""
    return estimators()[name].load().function if name else call.function


def _text(model: list[Candidate]) -> str:
    return "; ".join(one.formula for one in model)
