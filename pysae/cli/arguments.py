"""From the text of a command to a function's arguments."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae.cli.options import READING
from pysae.core.usage import Option
from pysae.datasets import BUNDLED, FROM_SAE
from pysae.errors import InputError
from pysae.inputs.codes import code_column
from pysae.inputs.formula.syntax import Call, Constant, Name, parse
from pysae.inputs.messages import suggestion
from pysae.inputs.table import Table
from pysae.inputs.values import parse_number

SHARED_READING = ("sep", "decimal", "encoding", "na_values", "labels")
"""The options for reading that apply to every file, not only to DATA."""
_NEIGHBOURS = ("proxmat", "W", "corMatrix", "spatial")


def split_source(source: str) -> tuple[str, list[str]]:
    """A file or data set, and any columns after its colon."""
    name, colon, columns = source.rpartition(":")
    if (
        colon
        and not Path(source).exists()
        and (Path(name).is_file() or name in (*BUNDLED, *FROM_SAE))
    ):
        return name, [column.strip() for column in columns.split(",")]
    return source, []


def _tables(options: dict[str, Option]) -> list[str]:
    return [name for name, option in options.items() if option.is_table]


def table_sources(options: dict[str, Option], given: dict[str, Any]) -> list[str]:
    """The files and data sets that the estimator's tables come from."""
    values = [given[name] for name in ("data", *_NEIGHBOURS, *_tables(options)) if name in given]
    return [one for value in values for one in (value if isinstance(value, tuple) else [value])]


def input_paths(options: dict[str, Option], given: dict[str, Any]) -> list[Path]:
    others = [given[name] for name in ("Ci", "compare") if name in given]
    paths = [Path(split_source(source)[0]) for source in table_sources(options, given) + others]
    return [path for path in paths if path.exists()]


def is_data_set(source: str) -> bool:
    """Whether a source names an example data set, and no file of that name."""
    name = split_source(source)[0]
    return name in (*BUNDLED, *FROM_SAE) and not Path(name).is_file()


def load_table(source: str, reading: dict[str, Any]) -> pd.DataFrame:
    name, columns = split_source(source)
    known = [*BUNDLED, *FROM_SAE]
    if is_data_set(source):
        frame = pysae.data(name)
    elif Path(name).exists() or Path(name).suffix:
        frame = pysae.read_table(name, **reading)
    else:
        raise InputError(
            f"There is no file or data set {name!r}. {suggestion(name, known, 'data sets')}"
        )
    return (
        pd.DataFrame({column: Table(frame, name).raw(column) for column in columns})
        if columns
        else frame
    )


def _array(source: str) -> np.ndarray:
    try:
        return np.load(source, allow_pickle=False)
    except (ValueError, EOFError):
        raise InputError(f"{source} is not an array that numpy.save wrote.") from None


def _seed(text: str) -> int | None:
    try:
        return None if text.lower() == "none" else int(text)
    except ValueError:
        raise InputError(f"--seed {text!r} must be a whole number, or none.") from None


def _indicator(text: str) -> Any:
    match parse(text):
        case Name("mean" | "median" | "gini" | "qsr" as name):
            return getattr(pysae.indicators, name)
        case Call("fgt" | "quantile" as name, arguments) if all(
            isinstance(v, Constant) for _, v in arguments
        ):
            values = [(key, vars(value)["value"]) for key, value in arguments]
            try:
                return getattr(pysae.indicators, name)(
                    *(v for k, v in values if not k), **{k: v for k, v in values if k}
                )
            except TypeError:
                pass
    raise InputError(
        f"--indicator {text!r} must be mean, median, gini, qsr, "
        '"quantile(P)" or "fgt(LINE, ALPHA)".'
    )


def _prior(texts: tuple[str, ...]) -> dict[str, Any]:
    priors: dict[str, Any] = {}
    for text in texts:
        name, _, values = text.partition("=")
        numbers = tuple(parse_number(part) for part in values.split(","))
        if np.isnan(numbers).any():
            raise InputError(f"--prior {text!r} must be like sigma=1,0.01 or coef_variance=1000.")
        priors[name.strip()] = numbers if len(numbers) > 1 else numbers[0]
    return priors


def _lines(texts: tuple[str, ...]) -> Any:
    """Poverty lines: each is a number, or else a column."""
    lines = [text if np.isnan(parse_number(text)) else parse_number(text) for text in texts]
    return lines if len(lines) > 1 else lines[0]


def _reading(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of read_table for DATA."""
    reading = {name: given[name] for name in READING if name in given}
    if reading.get("sep") in ("tab", "\\t"):
        reading["sep"] = "\t"
    if reading.get("header") == 0:
        reading["header"] = False
    if reading.pop("numbers", False):
        reading["labels"] = False
    return reading


def shared_reading(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of read_table for any other file."""
    return {name: value for name, value in _reading(given).items() if name in SHARED_READING}


def parsed_numbers(given: dict[str, Any]) -> dict[str, Any]:
    """The values of the options whose text stands for a number, a pair of numbers or None."""
    arguments: dict[str, Any] = {}
    for name in ("interval", "B"):
        if isinstance(given.get(name), str):
            numbers = [parse_number(part) for part in given[name].split(",")]
            arguments[name] = numbers if len(numbers) > 1 else numbers[0]
    if "seed" in given:
        arguments["seed"] = _seed(given["seed"])
    for name in {"MC", "L"} & set(given):
        if given[name].lower() in ("exact", "none"):
            arguments[name] = None
        elif given[name].isdecimal():
            arguments[name] = int(given[name])
    return arguments


def function_arguments(
    options: dict[str, Option], given: dict[str, Any], table: str = "data"
) -> dict[str, Any]:
    """Read the files that the options name, and convert the options that are not plain values.

    `table` is the parameter that takes DATA.
    """
    arguments = {name: value for name, value in given.items() if name not in (*READING, "label")}
    reading, shared = _reading(given), shared_reading(given)
    data = load_table(given["data"], reading)
    if "label" in given:
        data = data.set_axis(
            code_column(given["label"], "--label", Table(data)).rename(given["label"])
        )
    del arguments["data"]
    arguments[table] = data
    for name in set(_NEIGHBOURS) & set(given):
        from pysae.inputs.neighbours import read_neighbours

        source = given[name]
        arguments[name] = (
            read_neighbours(Path(source), **shared)
            if Path(source).is_file()
            else load_table(source, shared)
        )
    for name in set(_tables(options)) & set(given):
        if options[name].multiple:
            arguments[name] = [load_table(source, shared) for source in given[name]]
            continue
        path = Path(given[name])
        in_parts = name in ("Xnonsample", "pop_data", "census") and (
            path.is_dir() or path.suffix.lower() in (".parquet", ".pq")
        )
        arguments[name] = path if in_parts else load_table(given[name], shared)
    arguments |= parsed_numbers(given)
    if isinstance(given.get("threshold"), str):  # A number, or else a column.
        line = parse_number(given["threshold"])
        arguments["threshold"] = given["threshold"] if np.isnan(line) else line
    if isinstance(given.get("line"), tuple):
        arguments["line"] = _lines(given["line"])
    if "prior" in given:
        arguments["prior"] = _prior(given["prior"])
    if "Ci" in given:
        arguments["Ci"] = _array(given["Ci"])
    if "selectdom" in given:
        arguments["selectdom"] = [code.strip() for code in given["selectdom"].split(",")]
    if "indicator" in given:
        several = {text: _indicator(text) for text in given["indicator"]}
        arguments["indicator"] = several if len(several) > 1 else several.popitem()[1]
    near, periods = arguments.pop("W", None), arguments.pop("nTime", None)
    if periods is not None:
        arguments["correlation"] = (
            pysae.corAR1(periods) if near is None else pysae.corSAR1AR1(periods, near)
        )
    elif near is not None:
        arguments["correlation"] = pysae.corSAR1(near)
    return arguments
