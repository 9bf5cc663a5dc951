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
from pysae.cli.arguments import function_arguments, input_paths
from pysae.cli.options import CROSSCHECK, DIAGNOSIS, OUTPUT, READING, REPORT, Option
from pysae.errors import ConvergenceWarning, InputError, PysaeWarning, RUnavailableError
from pysae.inputs import options
from pysae.views.files import check_destination, check_report_destination
from pysae.views.summary import Summary
from pysae.views.tables import check_table_destination, csv_text, write_table

DONE, MISMATCH, MISTAKE, NOT_CONVERGED, NO_R, INTERRUPTED = 0, 1, 2, 3, 4, 130

_OWN = {*OUTPUT, *CROSSCHECK, *REPORT, *DIAGNOSIS} - {"label"}
_DESTINATION_CHECKS = {
    "out": check_table_destination,
    "report": check_report_destination,
    "save": check_destination,
}
_KEYWORD = re.compile(
    rf"\b({'|'.join([*READING, 'solver', 'mse_type', 'area', 'time'])})="
    r"(?:\[(\d+)\]|(['\"]\w+['\"]|'.'|True|False))?"
)


def _in_flags(message: object) -> str:
    """Advice such as decimal=',' in the words of the command line."""

    def flag(match: re.Match[str]) -> str:
        value = {"True": "", "False": "0"}.get(match[3] or "", match[2] or match[3] or "")
        return f"--{match[1].replace('_', '-')} {value}".strip()

    return _KEYWORD.sub(flag, str(message).replace("labels=False", "--numbers"))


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
        for source in inputs:
            if (
                path.exists() and path.samefile(source)
            ) or source.resolve() in path.resolve().parents:
                raise InputError(
                    f"--{name} {path} would write over the input {source}. Name another file."
                )
        _DESTINATION_CHECKS[name](path)
        if path.resolve() in written:
            raise InputError(f"Two outputs are both named {path}.")
        written.append(path.resolve())


def _run(
    function: str, accepted: dict[str, Option], given: dict[str, Any], diagnosing: bool
) -> bool:
    own = {name: value for name, value in given.items() if name in _OWN}
    _check_outputs(own, input_paths(accepted, given))
    part = options.choice(
        own.get("table", "domains"), "--table", ("domains", "observations", "dfbeta", "dftheta")
    )
    arguments = function_arguments(
        accepted,
        {name: value for name, value in given.items() if name not in _OWN},
        getattr(pysae, function).declaration.data,
    )
    if "progress" not in accepted:
        arguments.pop("progress", None)
    view = {"predType": arguments.pop("predType")} if "predType" in arguments else {}
    comparisons = []
    if own.get("crosscheck"):
        comparisons.append(pysae.crosscheck(function, tolerance=own.get("tolerance"), **arguments))
    result = fitted = (
        comparisons[0].result if comparisons else getattr(pysae, function)(**arguments)
    )
    table = result if isinstance(result, pd.DataFrame) else result.to_frame(**view)
    if diagnosing:
        result = pysae.diagnose(
            fitted, refit=not own.get("no_refit"), progress=given.get("progress")
        )
        if part not in result.keys():  # noqa: SIM118
            raise InputError(f"--table {part} exists only for area-level fits by REML or ML.")
        table = result[part]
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
        click.echo(csv_text(table).encode(), nl=False)
    else:
        if "out" in own:
            write_table(table, Path(own["out"]))
        click.echo(Summary(function, ("", table)) if result is table else result.summary())
    for comparison in comparisons:
        click.echo(f"\n{comparison.summary()}", err=only_table)
    return all(comparisons)
