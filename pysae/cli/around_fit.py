"""The steps that a command takes around its fit: selection before it, and benchmarking after."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import pandas as pd

import pysae
from pysae.cli.arguments import load_table, shared_reading, split_source
from pysae.core.group_directs import is_direct
from pysae.errors import InputError, muted
from pysae.inputs import messages
from pysae.inputs.values import parse_number

_NEEDS = {
    "share": "benchmark",
    "by": "benchmark",
    "benchmark_type": "benchmark",
    "target_variance": "benchmark",
    "aggregate_size": "aggregate",
    "aggregate_total": "aggregate",
    "scope": "step",
    "keep": "step",
    "direction": "step",
}


def check_together(own: dict[str, Any]) -> None:
    for name, needed in _NEEDS.items():
        if name in own and needed not in own:
            raise InputError(f"--{name} needs --{needed}.")


def paths_read(own: dict[str, Any]) -> list[Path]:
    """The files that the steps after the fit read."""
    sources = [*own.get("benchmark", ()), *(own[name] for name in ("share", "by") if name in own)]
    sources += [*own.get("aggregate", ()), own.get("aggregate_size", "")]
    sources += [text.rpartition("=")[2] for text in own.get("exceeds", ())]
    sources += own.get("target_variance", ())
    return [path for source in sources if (path := Path(split_source(source)[0])).is_file()]


def selected(function: str, arguments: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """The arguments of the model that `step` chooses. Its trace goes to stderr."""
    from pysae.core.selection import select

    with muted():  # The chosen model gives its own warnings.
        start = getattr(pysae, function)(**arguments)
    not_kept = start._call.left_out if start._model.observes_units else ()
    settings = {"direction": own["direction"]} if "direction" in own else {}
    if "scope" in own or "keep" in own:
        settings["scope"] = {"lower": own.get("keep"), "upper": own.get("scope", "~ .")}
    with redirect_stdout(sys.stderr):
        tables = {name: arguments[name] for name in not_kept}
        _, changes = select(start, tables, own["step"], **settings)
    return arguments | changes


def benchmark_arguments(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments for a result's `benchmark`, read before the fit since that may be long."""
    reading = shared_reading(given)
    variance = None
    if "target_variance" in given:
        variance = _target(given["target_variance"], "by" in given, reading, "--target_variance")
    return {
        "target": _target(given["benchmark"], "by" in given, reading, "--benchmark"),
        "target_variance": variance,
        "share": column_argument(given["share"], reading) if "share" in given else None,
        "type": given.get("benchmark_type", "ratio"),
        "by": column_argument(given["by"], reading) if "by" in given else None,
    }


def benchmarked(result: Any, arguments: dict[str, Any]) -> Any:
    names, in_groups = list(result._model.rows().series()), arguments["by"] is not None
    in_files = {
        name: _targets_in_file(arguments[name], names, in_groups)
        for name in ("target", "target_variance")
        if isinstance(arguments[name], pd.DataFrame)
    }
    return result.benchmark(**arguments | in_files)


def _targets_in_file(table: pd.DataFrame, names: list[str | None], in_groups: bool) -> Any:
    """The target in the file of --benchmark.

    `names` are the result's targets or indicators, or [None] if it has one estimate for each area.
    The file's first column has the groups. Each other one has one of those names, unless there is
    only one. Without groups, the file has names and numbers, or one row of numbers. A table of
    direct estimates stays whole. Of several names, its column `indicator` says whose each row is.
    """
    if is_direct(table):
        return dict(list(table.groupby("indicator"))) if "indicator" in table else table
    if not in_groups and len(table) == 1 and set(table.columns) <= set(names):
        return table.iloc[0]
    values = table.set_index(table.columns[0])
    if in_groups and values.shape[1] and set(values.columns) <= set(names):
        return values
    if values.shape[1] == 1 and (not in_groups or names == [None]):
        return values.iloc[:, 0]
    if values.shape[1] == 1 and len(names) == 1:
        return {names[0]: values.iloc[:, 0]}
    wanted = "a column of names and a column of numbers"
    if in_groups and len(names) == 1:
        wanted = "a column of groups and a column of numbers"
    elif in_groups:
        wanted = (
            "a column of groups, then columns of numbers that are each named after one of "
            f"{messages.listing(names, 20)}"
        )
    raise InputError(
        f"The file of --benchmark has the columns {messages.listing(table.columns)}, and needs "
        f"{wanted}. Choose columns with FILE:CODE,COLUMN."
    )


def column_argument(text: str, reading: dict[str, Any]) -> Any:
    """A column of DATA by its name, or FILE:CODE,COLUMN as a Series."""
    return _labelled(text, reading) if split_source(text)[1] else text


def _labelled(source: str, reading: dict[str, Any]) -> pd.Series:
    table = load_table(source, reading)
    if table.shape[1] != 2:
        raise InputError(f"{source} must give codes and values, as in FILE:CODE,COLUMN.")
    return table.set_index(table.columns[0]).iloc[:, 0]


def _target(texts: tuple[str, ...], in_groups: bool, reading: dict[str, Any], flag: str) -> Any:
    """The value of the flag: NUMBER, NAME=NUMBER, TARGET:GROUP=NUMBER or a file's table."""
    if len(texts) == 1 and Path(split_source(texts[0])[0]).is_file():
        return load_table(texts[0], reading)
    targets: dict[str, Any] = {}
    nested = in_groups and all(":" in text for text in texts)
    for text in texts:
        name, _, digits = text.rpartition("=")
        number = parse_number(digits)
        if pd.isna(number) or (not name and len(texts) > 1):
            raise InputError(
                f"{flag} {text!r} must be one number, a file, or NAME=NUMBER for each group."
            )
        if not name:
            return number
        within = targets
        if nested:
            series, _, name = name.partition(":")
            within = targets.setdefault(series, {})
        if name in within:
            raise InputError(f"{flag} gives {name!r} twice.")
        within[name] = number
    return targets
