"""Building an estimator's command from its declaration, its signature and its docstring."""

import inspect
import os
import typing
from dataclasses import replace
from typing import Any

import click
import pandas as pd

from pysae.cli import options
from pysae.core.declaration import Declaration
from pysae.core.docstrings import described_parameters
from pysae.core.registry import Entry
from pysae.core.usage import Option
from pysae.inputs.choices import choices_of, respelt

_SOURCES = (
    "DATA is a file (delimited text, Excel, Parquet, Stata, SPSS, SAS, .rds or .RData) or the name "
    "of an example data set."
)
_TABLES = " So is a TABLE, which may end in :COLUMN,COLUMN to choose its columns."
_EXAMPLE_WIDTH = 90


class Command(click.Command):
    """Warns of an option that is repeated, where click would keep only its last value."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        _, _, met = self.make_parser(ctx).parse_args(list(args))
        for one in dict.fromkeys(met):
            takes_one = isinstance(one, click.Option) and not one.multiple and not one.is_flag
            if takes_one and met.count(one) > 1:
                message = f"{one.opts[0]} takes one value, so only its last is used. Give it once."
                click.echo(f"Warning: {message}", err=True)
        return super().parse_args(ctx, args)


def build_command(entry: Entry, diagnosing: bool) -> click.Command | None:
    """An estimator's command, or None under `diagnose` for an estimator without a model."""
    declaration: Declaration = entry.load()
    if diagnosing and not declaration.has_model:
        return None
    own = estimator_options(declaration)
    every = own | options.OUTPUT
    if diagnosing:
        every |= options.DIAGNOSIS | {"progress": options.SHARED["progress"]}
    elif declaration.r_counterpart is not None:
        every |= options.CROSSCHECK
    if declaration.has_model:
        every |= options.REPORT | options.BENCHMARK
    if declaration.has_model and not diagnosing:
        every |= options.COMPARING
    if declaration.has_model and declaration.formula in own:
        every |= options.SELECTION
    every |= options.READING

    def callback(**values: Any) -> None:
        from pysae.cli.run import run

        raise SystemExit(run(entry.name, own, given_options(values), diagnosing))

    sources = _SOURCES + _TABLES if any(option.is_table for option in own.values()) else _SOURCES
    start = f"pysae diagnose {entry.name}" if diagnosing else f"pysae {entry.name}"
    return Command(
        entry.name,
        callback=callback,
        params=command_parameters(every),
        help=f"{entry.summary}\n\n{sources}",
        epilog=f"\b\nExample:\n{_folded(f'{start} {declaration.example.command}')}",
    )


def command_parameters(every: dict[str, Option]) -> list[click.Parameter]:
    return [click.Argument(["data"]), *(_flag(*item) for item in every.items())]


def given_options(values: dict[str, Any]) -> dict[str, Any]:
    """The options that the user gave. For the others, the function's defaults hold."""
    return {
        name: value
        for name, value in values.items()
        if value is not None and value is not False and value != ()
    }


def estimator_options(declaration: Declaration) -> dict[str, Option]:
    """An option for each of the function's parameters, under the name that it is passed by."""
    descriptions = described_parameters(declaration.function.__doc__ or "")
    parameters = inspect.signature(declaration.function).parameters
    special: dict[str, Option | None] = dict.fromkeys([declaration.data, *options.PYTHON_ONLY])
    special |= options.SHARED
    if declaration.takes_survey:
        special |= options.DESIGN
    if "seed" in parameters:
        special["rng"] = options.RNG_BESIDE_SEED
    special |= declaration.flags
    found = {}
    for name in dict.fromkeys([*parameters, *declaration.flags]):
        parameter = parameters.get(name)
        option = (
            special[name]
            if name in special
            else _derived(parameters[name], descriptions.get(name, ""))
        )
        if option is not None:
            lacks_default = parameter is not None and parameter.default is parameter.empty
            found[name] = replace(option, required=option.required or lacks_default)
    if declaration.has_design:
        found = _with_design(found)
    for name, (default, *others) in declaration.table_choices.items():
        found[name] = Option(
            f"The predictor that --out writes: {default} (the default) or {' or '.join(others)}."
        )
    return found


def _with_design(own: dict[str, Option]) -> dict[str, Option]:
    """A command's options, and those of the design that it lacks. Its own keep their spellings."""
    found, taken = dict(own), {name.lower() for name in own}
    if "sweight" in found:  # --weights can take its place.
        found["sweight"] = replace(found["sweight"], required=False)
    for name, option in options.DESIGN.items():
        found.setdefault(name, replace(option, alias=None) if option.alias in taken else option)
    return found


def _derived(parameter: inspect.Parameter, description: str) -> Option:
    accepted = typing.get_args(parameter.annotation) or (parameter.annotation,)
    description = description.replace(", as a column name or a vector", ": a column")
    if type(parameter.default) in (str, int, float):
        description += f" [default: {parameter.default}]"
    kind = next((kind for kind in (str, bool, float, int) if kind in accepted), str)
    is_table = pd.DataFrame in accepted and str not in accepted
    return Option(description, kind, is_table=is_table, choices=choices_of(parameter.annotation))


def _flag(name: str, option: Option) -> click.Option:
    bare = name.rstrip("_")
    spellings = dict.fromkeys([option.alias or bare, bare, bare.lower().replace("_", "-")])
    settings: dict[str, Any] = {"required": option.required, "multiple": option.multiple}
    if option.type is bool:
        settings |= {"is_flag": True, "default": None}
    else:
        settings |= {"type": option.type, "metavar": "TABLE" if option.is_table else None}
    if option.choices:
        settings["callback"] = lambda _context, _flag, value: respelt(value, option.choices)
    declared = [*(f"--{spelling}" for spelling in spellings), name]
    return click.Option(declared, help=option.help, **settings)


def _folded(command: str) -> str:
    """The command, wrapped between options. On Windows, whose shells differ, it is one line."""
    if os.name == "nt":
        return f"  {command}"
    first, *flags = command.split(" --")
    lines = [f"  {first}"]
    for flag in flags:
        if len(lines[-1]) + len(flag) > _EXAMPLE_WIDTH:
            lines.append("   ")
        lines[-1] += f" --{flag}"
    return " \\\n".join(lines)


_SMOOTHING = {
    "formula": Option('The variances and their terms, as in "vardir ~ log(n)".', required=True)
}


def smoothing_command(summary: str) -> click.Command:
    """The command for `smooth_variance`, which is a step before a fit and not an estimator."""

    def callback(**values: Any) -> None:
        from pysae.cli.run import run

        raise SystemExit(
            run("smooth_variance", _SMOOTHING, given_options(values), diagnosing=False)
        )

    every = _SMOOTHING | {"out": options.OUTPUT["out"]} | options.READING
    return Command(
        "smooth_variance",
        callback=callback,
        params=command_parameters(every),
        help=f"{summary}\n\nDATA is a file or the name of an example data set. The output is DATA "
        "with one more column, smoothed.",
        epilog='\b\nExample:\n  pysae smooth_variance milk --formula "SD^2 ~ log(ni)"',
    )
