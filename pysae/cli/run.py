"""Running one command, and saying how it went."""

import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import click
import pandas as pd

import pysae
from pysae.cli import around_fit, design, terminal, unused
from pysae.cli.arguments import function_arguments, input_paths, table_sources
from pysae.cli.comparing import Comparing
from pysae.cli.options import (
    BENCHMARK,
    COMPARING,
    CROSSCHECK,
    DIAGNOSIS,
    OUTPUT,
    READING,
    REPORT,
    SELECTION,
)
from pysae.core.declaration import Declaration
from pysae.core.usage import Option
from pysae.errors import ConvergenceWarning, InputError, PysaeWarning, RUnavailableError
from pysae.inputs import options
from pysae.views.files import check_destination, check_is_no_input, check_report_destination
from pysae.views.quality import CV_FLAGS, checked_limits
from pysae.views.summary import Summary
from pysae.views.tables import check_table_destination, csv_text, is_workbook, write_table

DONE, MISMATCH, MISTAKE, NOT_CONVERGED, NO_R, INTERRUPTED = 0, 1, 2, 3, 4, 130

_OWN = {*OUTPUT, *CROSSCHECK, *REPORT, *DIAGNOSIS, *SELECTION, *BENCHMARK, *COMPARING} - {"label"}
_DIAGNOSIS_TABLES = {
    "domains": "fits that have domains",
    "observations": "fits that have observations",
    "dfbeta": "area-level fits by REML or ML",
    "dftheta": "area-level fits by REML or ML",
    "vif": "area-level fits by likelihood or moments that have covariates",
    "r_squared": "area-level fits by likelihood or moments",
    "normality": "fits that have residuals",
    "moran": "spatial fits by likelihood",
    "brown": "results with MSEs and direct estimates",
}
"""What --table can name, and which results have it."""
_DESTINATION_CHECKS = {
    "out": check_table_destination,
    "report": check_report_destination,
    "save": check_destination,
}
_PHRASES = {
    "labels=False": "--numbers",
    "pass rng=numpy.random.default_rng(seed)": "leave out --seed; where it has a default, give "
    "--seed none",
}
_ADVISED = (*READING, "solver", "mse_type", "area", "time", "by", "method", "variance")
_KEYWORD = re.compile(
    rf"\b({'|'.join(_ADVISED)})="
    r"(?:\[(\d+)\]|(['\"]\w+['\"]|'.'|True|False))?"
)


def _in_flags(message: object) -> str:
    """Advice such as decimal=',' in the words of the command line."""

    def flag(match: re.Match[str]) -> str:
        value = {"True": "", "False": "0"}.get(match[3] or "", match[2] or match[3] or "")
        return f"--{match[1].replace('_', '-')} {value}".strip()

    text = str(message)
    for in_python, in_command in _PHRASES.items():
        text = text.replace(in_python, in_command)
    return _KEYWORD.sub(flag, text)


def run(function: str, accepted: dict[str, Option], given: dict[str, Any], diagnosing: bool) -> int:
    """The exit code. Messages go to stderr, and a user's mistake shows no traceback."""
    categories: list[type[Warning]] = []

    def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
        categories.append(category)
        click.echo(f"Warning: {_in_flags(message)}", err=True)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PysaeWarning)
            warnings.showwarning = show
            matched = _run(function, accepted, given, diagnosing)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except KeyboardInterrupt:
        return _failure("Interrupted. No file was left half written.", INTERRUPTED)
    except MemoryError:
        return _failure("There is not enough memory for these data.", MISTAKE)
    except RUnavailableError as error:
        return _failure(error, NO_R)
    except (InputError, OSError) as error:
        return _failure(_in_flags(error), MISTAKE)
    return MISMATCH if not matched else NOT_CONVERGED if ConvergenceWarning in categories else DONE


def _failure(message: object, code: int) -> int:
    click.echo(f"Error: {message}", err=True)
    return code


def _check_outputs(own: dict[str, Any], inputs: list[Path]) -> None:
    """Before any work: each output must be possible, and must replace no input or other output."""
    written: list[Path] = []
    for name in ("out", "report", "save"):
        if name not in own or (name, own[name]) == ("out", "-"):
            continue
        path = Path(own[name])
        check_is_no_input(path, inputs)
        _DESTINATION_CHECKS[name](path)
        if path.resolve() in written:
            raise InputError(f"Two outputs are both named {path}.")
        written.append(path.resolve())


def _cv_flags(own: dict[str, Any]) -> tuple[float, float]:
    if "cv_flags" not in own:
        return CV_FLAGS
    if not is_workbook(Path(own.get("out", ""))):
        raise InputError("--cv-flags needs --out with a name that ends in .xlsx.")
    try:
        limits = [float(part) for part in own["cv_flags"].split(",")]
    except ValueError:
        raise InputError("--cv-flags must be two CVs as fractions, such as 0.2,0.3.") from None
    return checked_limits(limits, "--cv-flags")


def _table_choices(
    declaration: Declaration | None, arguments: dict[str, Any], own: dict[str, Any]
) -> dict[str, str]:
    """Take out of the arguments those that belong to the result's `to_frame`."""
    declared = {} if declaration is None else declaration.table_choices
    chosen = {name: arguments.pop(name) for name in declared if name in arguments}
    steps = [step for step in ("benchmark", "aggregate", "ranks", "exceeds") if step in own]
    for name, value in chosen.items():
        default = declared[name][0]
        if steps and value.lower() != default.lower():
            verb = "adjusts" if "benchmark" in own else "uses"
            raise InputError(f"--{steps[0]} {verb} the {default} predictor, so leave out --{name}.")
    return {} if steps else chosen


def _fit(function: str, arguments: dict[str, Any], own: dict[str, Any]) -> tuple[Any, list[Any]]:
    """The result, and its comparison with R if that was asked for. R fits the chosen formula."""
    if "step" in own:
        arguments = around_fit.selected(function, arguments, own)
    if not own.get("crosscheck"):
        return getattr(pysae, function)(**arguments), []
    comparison = pysae.crosscheck(function, tolerance=own.get("tolerance"), **arguments)
    return comparison.result, [comparison]


def _run(
    function: str, accepted: dict[str, Option], given: dict[str, Any], diagnosing: bool
) -> bool:
    own = {name: value for name, value in given.items() if name in _OWN}
    around_fit.check_together(own)
    later_files = around_fit.paths_read(own)
    _check_outputs(own, input_paths(accepted, given) + later_files)
    sources = table_sources(accepted, given) + [str(path) for path in later_files]
    declaration = getattr(getattr(pysae, function), "declaration", None)
    unused.warn_of_unused(declaration, given, sources, diagnosing)
    cv_flags = _cv_flags(own)
    part = options.choice(own.get("table", "domains").lower(), "--table", tuple(_DIAGNOSIS_TABLES))
    arguments = function_arguments(
        accepted,
        {name: value for name, value in given.items() if name not in _OWN},
        declaration.data if declaration else "data",
    )
    if declaration is not None and declaration.has_design:
        arguments = design.with_survey(declaration, arguments)
    if "progress" not in accepted:
        arguments.pop("progress", None)
    view = _table_choices(declaration, arguments, own)
    comparing = Comparing.of(given)
    benchmark = around_fit.benchmark_arguments(given) if "benchmark" in own else None
    fitted, comparisons = _fit(function, arguments, own)
    if benchmark is not None:
        fitted = around_fit.benchmarked(fitted, benchmark)
    result = fitted = comparing.aggregated(fitted)
    if isinstance(result, pd.Series):  # A new column for the data.
        result = arguments["data"].assign(**{str(result.name): result.to_numpy()})
    table = result if isinstance(result, pd.DataFrame) else result.to_frame(**view)
    if "out" in own:
        table = comparing.with_columns(table, result)
    labelled = [table]
    if diagnosing:
        result = pysae.diagnose(
            fitted, refit=not own.get("no_refit"), progress=given.get("progress")
        )
        labelled.append(getattr(result, "observations", pd.DataFrame()))
        table = getattr(result, part, pd.DataFrame())
        if table.empty:
            raise InputError(f"--table {part} exists only for {_DIAGNOSIS_TABLES[part]}.")
    unused.warn_of_unused_label(given, labelled)
    if "cv_flags" in own and (result is table or "cv" not in table):
        raise InputError("--cv-flags needs a model's estimates with their MSEs.")
    if "compare" in own:
        comparisons.append(
            pysae.compare_result(result, own["compare"], tolerance=own.get("tolerance"))
        )
    if "save" in own:
        pysae.save_result(result, own["save"])
    if "report" in own:
        refit = not own.get("no_refit") if diagnosing else None
        fitted.report(own["report"], cv_threshold=own.get("cv_threshold", 0.2), refit=refit)
    only_table = own.get("out") == "-"
    if only_table:
        terminal.show(csv_text(table).encode(), nl=False)
    else:
        if "out" in own:
            path = Path(own["out"])
            described = is_workbook(path) and result is not table
            write_table(table, path, result._about(cv_flags, **view) if described else None)
        terminal.show(Summary(function, ("", table)) if result is table else result.summary())
    for comparison in comparisons:
        terminal.show(f"\n{comparison.summary()}", err=only_table)
    return all(comparisons)
