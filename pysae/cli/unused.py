"""Warnings of the options that have no effect beside the others of a command.

A Python function cannot tell an argument that was given from its default, but a command can.
"""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from pysae.cli.arguments import SHARED_READING, is_data_set
from pysae.cli.options import READING
from pysae.errors import PysaeWarning, warn
from pysae.inputs.values import parse_number

Given = dict[str, Any]
Needs = list[tuple[tuple[str, ...], str, bool]]
"""Some options, what they need in words, and whether the command has that."""

_DRAWS = ("seed", "rng", "n_jobs", "progress")


def warn_of_unused(command: str, given: Given, sources: list[str], diagnosing: bool) -> None:
    """Before any work, name each option that the command will not use, and what it needs.

    `sources` are the files and data sets that the command reads.
    """
    needs = _output_needs(given, diagnosing) + _reading_needs(given, sources)
    if command in _ESTIMATOR_NEEDS:
        needs += _ESTIMATOR_NEEDS[command](given)
    if diagnosing and command in ("eblupFH", "mseFH"):
        needs.append((("B",), "--report, since a diagnosis has no AICs", "report" in given))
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


def _output_needs(given: Given, diagnosing: bool) -> Needs:
    return [
        (("tolerance",), "--compare or --crosscheck", "compare" in given or "crosscheck" in given),
        (("cv_threshold",), "--report", "report" in given),
        (("table", "predType"), "--out", "out" in given),
        (("predType",), "--out outside diagnose", not diagnosing),
        (
            ("benchmark", "share", "by", "benchmark_type"),
            "--report, since a diagnosis is that of the fit",
            not diagnosing or "report" in given,
        ),
    ]


def _reading_needs(given: Given, sources: list[str]) -> Needs:
    data_is_file = not is_data_set(given["data"])
    reads_file = not all(map(is_data_set, sources))
    for_data = tuple(name for name in READING if name not in (*SHARED_READING, "numbers"))
    return [
        (for_data, "a file as DATA", data_is_file),
        ((*SHARED_READING, "numbers"), "a file to read", reads_file),
    ]


def _fay_herriot(given: Given) -> Needs:
    return [(("rng", "n_jobs", "progress"), "--B", bool(given.get("B")))]


def _fh(given: Given) -> Needs:
    method, scale = given.get("method", "reml"), given.get("transformation", "no")
    is_robust, is_spatial = method in ("reblup", "reblupbc"), given.get("correlation") == "spatial"
    mse_type = given.get("mse_type", "analytical") if "MSE" in given else "analytical"
    for_criteria = parse_number(given.get("B", "").partition(",")[2]) > 0
    resamples = for_criteria or "boot" in mse_type or mse_type == "integrated"
    iterates = is_robust or is_spatial or method == "me"
    return [
        (("mse_type",), "--MSE", "MSE" in given),
        (("k",), "--method reblup or reblupbc", is_robust),
        (("mult_constant",), "--method reblupbc", method == "reblupbc"),
        (("backtransformation",), "--transformation", scale != "no"),
        (("eff_smpsize",), "--transformation arcsin", scale == "arcsin"),
        (("tol", "maxit"), "a spatial, robust or measurement-error model", iterates),
        (("interval",), "a likelihood's --method and --correlation no", not iterates),
        (
            ("B", *_DRAWS),
            "--MSE with a bootstrap as --mse_type, or a second number in --B",
            resamples or "jackknife" in mse_type,
        ),
    ]


def _ebp(given: Given) -> Needs:
    has_lambda = given.get("transformation") not in ("no", "log")
    simulates = not _is_exact(given.get("L"))
    follows_r = simulates and given.get("seed", "").lower() != "none" and "subdomains" not in given
    in_one_piece = follows_r or "aggregate_to" in given
    return [
        (("seed", "rng"), "--MSE or a number as --L", simulates or "MSE" in given),
        (("progress",), "--MSE", not in_one_piece or "MSE" in given),
        (("B", "boot_type", "mse_type"), "--MSE", "MSE" in given),
        (("interval",), "--transformation box.cox, dual or log.shift", has_lambda),
    ]


def _empirical_best(given: Given) -> Needs:
    return [(("rng",), "a number as --MC", not _is_exact(given.get("MC")))]


def _is_exact(populations: str | None) -> bool:
    return populations is not None and populations.lower() in ("exact", "none")


def _emdi_direct(given: Given) -> Needs:
    return [(("design", "boot_type", "B", "X_calib", *_DRAWS), "--var", "var" in given)]


def _spatio_temporal(given: Given) -> Needs:
    return [(("rho2_start",), "--model ST", given.get("model", "ST") == "ST")]


_ESTIMATOR_NEEDS = {
    "eblupFH": _fay_herriot,
    "mseFH": _fay_herriot,
    "eblupSTFH": _spatio_temporal,
    "pbmseSTFH": _spatio_temporal,
    "fh": _fh,
    "ebBHF": _empirical_best,
    "ebp": _ebp,
    "emdi_direct": _emdi_direct,
}
