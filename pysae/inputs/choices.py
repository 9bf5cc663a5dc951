"""Options that have a fixed set of choices: their types, and taking them in any letter case.

An option lists its choices in a `Literal` annotation. Before the function runs, "reml" becomes the
annotation's "REML", so its body, the call that a result keeps and R all see one spelling. A value
that is none of the choices passes unchanged, and the function refuses it with `options.choice`.
"""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, ParamSpec, TypeAlias, TypeVar, get_args, get_origin

Method: TypeAlias = Literal["REML", "ML"]
Solver: TypeAlias = Literal["r", "exact"]
AnalyticalOrIntegrated: TypeAlias = Literal["analytical", "integrated"]
BootOrIntegrated: TypeAlias = Literal["boot", "integrated"]
TransformationKind: TypeAlias = Literal["no", "log", "box.cox", "dual", "log.shift"]
PlotKind: TypeAlias = Literal["estimates", "cv", "rmse", "intervals", "residuals", "qq", "direct"]
RobustPredictor: TypeAlias = Literal["reblup", "reblupbc"]
Criterion: TypeAlias = Literal[
    "AIC", "BIC", "KIC", "AICc", "AICb1", "AICb2", "KICc", "KICb1", "KICb2"
]
Direction: TypeAlias = Literal["both", "backward", "forward"]
DiagnosticPlotKind: TypeAlias = Literal[
    "studentized",
    "qq",
    "histogram",
    "residuals",
    "variances",
    "calibration",
    "effects",
    "leverage",
    "outliers",
    "cook",
    "dfbeta",
    "covratio",
    "tau",
    "efficiency",
    "direct",
    "nobre_singer",
    "compare",
    "mse_deletion",
]
_Predictor = Literal["linear", "reblup", "reblupbc"]
Predictors: TypeAlias = _Predictor | Sequence[_Predictor]
_RobustMseType = Literal["pseudo", "boot", "integrated"]
RobustMseTypes: TypeAlias = _RobustMseType | Sequence[_RobustMseType]
_Equation = Literal["beta", "delta", "re"]
Equations: TypeAlias = _Equation | Sequence[_Equation]

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def choices_of(annotation: Any) -> tuple[str, ...]:
    """The words of every `Literal` in an annotation, within unions and sequences too."""
    if get_origin(annotation) is Literal:
        return tuple(word for word in get_args(annotation) if isinstance(word, str))
    return tuple(dict.fromkeys(word for part in get_args(annotation) for word in choices_of(part)))


def respelt(value: Any, choices: Sequence[str]) -> Any:
    """A word, or each of several, spelt as the choice that differs from it only in letter case."""
    if type(value) in (list, tuple, set):
        return type(value)(respelt(item, choices) for item in value)
    if not isinstance(value, str) or value in choices:
        return value
    return next((choice for choice in choices if choice.lower() == value.lower()), value)


@functools.cache
def options_of(function: Callable[..., Any]) -> dict[str, tuple[str, ...]]:
    """The choices of each parameter that has some. They are read at the first call, not before."""
    parameters = inspect.signature(function).parameters
    return {
        name: found for name, one in parameters.items() if (found := choices_of(one.annotation))
    }


def respelt_keywords(function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """A function's arguments by name, with each option spelt as in its annotation."""
    options = options_of(function)
    return {
        name: respelt(value, options[name]) if name in options else value
        for name, value in given.items()
    }


def respelt_positionals(function: Callable[..., Any], given: tuple[Any, ...]) -> tuple[Any, ...]:
    """A function's arguments by position, with each option spelt as in its annotation."""
    named = dict(zip(_positional_names(function), given, strict=False))
    return (*respelt_keywords(function, named).values(), *given[len(named) :])


@functools.cache
def _positional_names(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [one.name for one in parameters if one.kind <= one.POSITIONAL_OR_KEYWORD]


def any_case(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """A decorator by which a function takes its options in any case. `@estimator` does this too."""

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Returned:
        return function(*respelt_positionals(function, args), **respelt_keywords(function, kwargs))

    return wrapper
