"""Declaring an estimator, once. Its export, command, R counterpart, tests and API entry follow."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, get_args, get_origin

from pysae.core.call import Call
from pysae.core.docstrings import documented
from pysae.core.record import Arguments, Returned, keeping_warnings
from pysae.core.result import Result
from pysae.core.usage import Need, Option, Settings, bootstrap_needs
from pysae.inputs.choices import respelt_keywords, respelt_positionals
from pysae.inputs.containers import as_pandas
from pysae.inputs.table import DesignedRecords, refuse_survey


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
    """What `@estimator` was told. The registry holds the rest, which it reads without importing."""

    function: Callable[..., Any]
    example: Example
    r_counterpart: Callable[[str, Mapping[str, Any]], Any] | None
    flags: Mapping[str, Option | None]
    data: str = "data"
    """The parameter that takes the main table."""
    formula: str = "formula"
    """The parameter that takes the formula, or a formula for each target."""
    needs: Callable[[Settings], list[Need]] = bootstrap_needs
    table_choices: Mapping[str, Sequence[str]] = field(default_factory=dict)
    other_draws: str = ""

    @property
    def has_model(self) -> bool:
        """Whether it returns a `Result`. A design-based estimator returns only tables."""
        returned = inspect.signature(self.function).return_annotation
        return issubclass(get_origin(returned) or returned, Result)

    @property
    def takes_survey(self) -> bool:
        """Whether its main table holds survey records, as a `Survey` in its annotation says."""
        table = inspect.signature(self.function).parameters.get(self.data)
        accepted = () if table is None else get_args(table.annotation)
        return any(isinstance(one, type) and DesignedRecords in one.__mro__ for one in accepted)

    @property
    def has_design(self) -> bool:
        """Whether it takes a `Survey` at all: as its main table, or beside it in `survey`."""
        return self.takes_survey or "survey" in inspect.signature(self.function).parameters


def estimator(
    *,
    example: Example,
    r_counterpart: Callable[[str, Mapping[str, Any]], Any] | None = None,
    shared_docs: Mapping[str, str] | None = None,
    flags: Mapping[str, Option | None] | None = None,
    data: str = "data",
    formula: str = "formula",
    needs: Callable[[Settings], list[Need]] = bootstrap_needs,
    table_choices: Mapping[str, Sequence[str]] | None = None,
    other_draws: str = "",
    without_mse: str = "",
    marks: str = "",
    r_lacks: bool = False,
    implied_by: Sequence[str] = (),
    remedies: Mapping[str, str] | None = None,
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Declare a function in `pysae/families/` to be a public estimator.

    Only `example` is required. Write `without_mse` and the arguments after it as literals: the
    registry reads them from the source, so that no question about them imports every family.

    Args:
        example: A call of it.
        r_counterpart: Makes the call that `crosscheck` runs in R, from the estimator's name and
            arguments.
        shared_docs: The family's shared descriptions and passages, which complete the docstring.
        flags: The command's options that do not follow from the signature and the docstring, by
            name. None keeps a parameter off the command line.
        data: The parameter that takes the main table, which is the command's argument.
        formula: The parameter that takes the formula, which `step` changes.
        needs: Says, from a call's settings, which parameters have an effect in it.
        table_choices: The arguments of its result's `to_frame` that choose among estimates, each
            with its values. The first value is the default, which `benchmark` adjusts.
        other_draws: Why the MSEs in a result that R saved cannot be compared, if they cannot.
        without_mse: The estimator of the same model that computes no MSEs, whose result is this
            one's `est`. `step` fits its candidates with it.
        marks: The fields by which a saved result is known to come from it, separated by spaces.
            They are added to the marks of `without_mse`.
        r_lacks: Whether a result that R saved cannot come from it, despite the same marks.
        implied_by: Each set of flags for which `pysae diagnose` takes it when none is named.
        remedies: For a fault of other models that it avoids, the advice that their warning gives.
    """

    def declare(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        public = keeping_call(keeping_warnings(checked(documented(shared_docs)(function))), data)
        vars(public)["declaration"] = Declaration(
            public,
            example,
            r_counterpart,
            flags or {},
            data,
            formula,
            needs,
            table_choices or {},
            other_draws,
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
        given = dict(zip(names, args, strict=False)) | kwargs
        is_survey = isinstance(given.get(data), DesignedRecords)
        if is_survey and not vars(wrapper)["declaration"].takes_survey:
            refuse_survey(function.__name__)
        result = function(*args, **kwargs)
        if isinstance(result, Result):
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
