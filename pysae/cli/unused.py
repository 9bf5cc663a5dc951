"""Warnings of the options that have no effect beside the others of a command.

A Python function cannot tell an argument that was given from its default, but a command can.
"""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from pysae.cli.arguments import SHARED_READING, is_data_set, parsed_numbers
from pysae.cli.options import READING
from pysae.core.declaration import Declaration
from pysae.core.usage import Need, with_defaults
from pysae.errors import PysaeWarning, warn

Given = dict[str, Any]


def warn_of_unused(
    declaration: Declaration | None, given: Given, sources: list[str], diagnosing: bool
) -> None:
    """Before any work, name each option that the command will not use, and what it needs.

    `sources` are the files and data sets that the command reads.
    """
    needs = _output_needs(given, diagnosing) + _reading_needs(given, sources)
    if declaration is not None:
        needs += _estimator_needs(declaration, given, diagnosing)
    # A diagnosis shows the progress of its own refits.
    settled = {"progress"} if diagnosing else set()
    for names, needed, is_met in needs:
        unused = [name for name in names if name in given and name not in settled]
        if unused and not is_met:
            settled.update(unused)
            _warn(unused, f"without {needed}")
    for loser, winner in (("seed", "rng"), ("cpus", "n_jobs")):
        if loser in given and winner in given and loser not in settled:
            _warn([loser], f"beside --{winner}, which takes its place")


def warn_of_unused_label(given: Given, tables: list[pd.DataFrame]) -> None:
    """--label names DATA's rows, which need not be those of any of the result's tables."""
    shown = [name for table in tables for name in (*table.index.names, *table.columns)]
    if "label" not in given or given["label"] in shown:
        return
    codes = next((f"--{name}" for name in ("smp_domains", "dom") if name in given), None)
    remedy = "Leave it out"
    if codes is not None:
        remedy = f"To name the domains, give that column as {codes} and use it in every table"
    warn(
        PysaeWarning,
        f"--label {given['label']} does not appear in the result, whose rows are not those of "
        f"DATA. {remedy}.",
    )


def _warn(names: Iterable[str], reason: str) -> None:
    flags = [_flag(name) for name in names]
    verb, them = ("has", "it") if len(flags) == 1 else ("have", "them")
    warn(PysaeWarning, f"{', '.join(flags)} {verb} no effect {reason}. You can leave {them} out.")


def _flag(name: str) -> str:
    return "--seed (or --rng)" if name == "rng" else f"--{name}"


def _output_needs(given: Given, diagnosing: bool) -> list[Need]:
    return [
        Need(
            ("tolerance",), "--compare or --crosscheck", "compare" in given or "crosscheck" in given
        ),
        Need(("cv_threshold",), "--report", "report" in given),
        Need(("table", "ranks", "exceeds"), "--out", "out" in given),
        Need(
            ("benchmark", "share", "by", "benchmark_type", "target_variance"),
            "--report, since a diagnosis is that of the fit",
            not diagnosing or "report" in given,
        ),
    ]


def _reading_needs(given: Given, sources: list[str]) -> list[Need]:
    data_is_file = not is_data_set(given["data"])
    reads_file = not all(map(is_data_set, sources))
    for_data = tuple(name for name in READING if name not in (*SHARED_READING, "numbers"))
    return [
        Need(for_data, "a file as DATA", data_is_file),
        Need((*SHARED_READING, "numbers"), "a file to read", reads_file),
    ]


def _estimator_needs(declaration: Declaration, given: Given, diagnosing: bool) -> list[Need]:
    settings = with_defaults(declaration.function, given | parsed_numbers(given))
    choices = tuple(declaration.table_choices)
    needs = [
        Need(choices, "--out", "out" in given),
        Need(choices, "--out outside diagnose", not diagnosing),
        *declaration.needs(settings),
    ]
    # A bootstrap that is off by default serves only the information criteria.
    if diagnosing and with_defaults(declaration.function, {}).get("B") == 0:
        needs.append(Need(("B",), "--report, since a diagnosis has no AICs", "report" in given))
    return needs
