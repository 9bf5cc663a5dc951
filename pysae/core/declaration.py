"""Declaring an estimator, once. Its export, command, R twin, tests and API entry follow."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, get_origin

from pysae.core.call import Call
from pysae.core.docstrings import documented
from pysae.core.record import Arguments, Returned, keeping_warnings
from pysae.core.result import Result
from pysae.inputs.choices import respelt_keywords, respelt_positionals
from pysae.inputs.containers import as_pandas


@dataclass(frozen=True)
class Example:
    """A small call on bundled data. The command's help shows it, and the contract suite runs it."""

    command: str
    """What follows `pysae NAME` on the command line."""
    response: str
    """The data's column that is estimated."""
    units: Mapping[str, int] = field(default_factory=dict)
    """The columns that change with the response's unit, each with the power of it that it has.
    A response without a unit, such as a count, has none."""

    def plus(self, options: str) -> "Example":
        return Example(f"{self.command} {options}", self.response, self.units)


@dataclass(frozen=True)
class Declaration:
    function: Callable[..., Any]
    example: Example
    r_counterpart: Callable[[str, Mapping[str, Any]], Any] | None
    flags: Mapping[str, str]
    data: str = "data"
    """The parameter that takes the main table."""
    formula: str = "formula"
    """The parameter that takes the formula, or a formula for each target."""

    @property
    def has_model(self) -> bool:
        """Whether it returns a `Result`. A design-based estimator returns only tables."""
        returned = inspect.signature(self.function).return_annotation
        return issubclass(get_origin(returned) or returned, Result)


def estimator(
    *,
    example: Example,
    r_counterpart: Callable[[str, Mapping[str, Any]], Any] | None = None,
    shared_docs: Mapping[str, str] | None = None,
    flags: Mapping[str, str] | None = None,
    data: str = "data",
    formula: str = "formula",
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Declare a function in `pysae/families/` to be a public estimator.

    Args:
        example: A call of it.
        r_counterpart: Makes the call that `crosscheck` runs in R, from the estimator's name and
            arguments.
        shared_docs: The family's shared descriptions and passages, which complete the docstring.
        flags: For a parameter that the command line does not take under its own name, the keys of
            the special options in `cli/options.py` that stand for it, separated by spaces.
        data: The parameter that takes the main table, which is the command's argument.
        formula: The parameter that takes the formula, which `step` changes.
    """

    def declare(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        public = keeping_call(keeping_warnings(checked(documented(shared_docs)(function))), data)
        vars(public)["declaration"] = Declaration(
            public, example, r_counterpart, flags or {}, data, formula
        )
        return public

    return declare


def keeping_call(
    function: Callable[Arguments, Returned], data: str
) -> Callable[Arguments, Returned]:
    """A decorator that keeps the call on the result, with its options spelt as they are annotated.

    `data` is the main table's parameter.
    """
    names = tuple(inspect.signature(function).parameters)

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Returned:
        args, kwargs = respelt_positionals(function, args), respelt_keywords(function, kwargs)
        # A lazy table is computed once, for both the fit and the snapshot.
        if data in kwargs:
            kwargs[data] = as_pandas(kwargs[data])
        elif data in names[: len(args)]:
            place = names.index(data)
            args = (*args[:place], as_pandas(args[place]), *args[place + 1 :])
        result = function(*args, **kwargs)
        if isinstance(result, Result):
            given = dict(zip(names, args, strict=False)) | kwargs
            model = result._model
            of_records = model.domain_of_each_record() is not None
            result._keep(Call.of(wrapper, given, model.observes_units, of_records))
        return result

    return wrapper


def checked(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """A decorator that gives the result its last check."""

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        result = function(*args, **kwargs)
        if isinstance(result, Result):
            result._check()
        return result

    return wrapper
