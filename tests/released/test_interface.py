"""Today's interface offers everything that each release did. It may offer more."""

import json
from importlib import import_module

import pandas as pd
import pytest

from pysae.cli import main
from tests.released import interface
from tests.released.releases import RELEASES, every_call

RELEASED = {
    release: json.loads((calls.FOLDER / "interface.json").read_text(encoding="utf-8"))
    for release, calls in RELEASES.items()
}
every_release = pytest.mark.parametrize("release", RELEASES)

BOOTSTRAP = {"rng", "n_jobs", "progress"}
CONTROLS = {"k", "K", "x0Coef", "x0Var", "x0Re", "tol", "maxIter", "maxIterParam", "maxIterRe"}
CONTROLS |= {"convCrit", "area", "solver"}
KEYWORDS = {
    "mse": BOOTSTRAP,
    "bootstrap": BOOTSTRAP,
    "boot": BOOTSTRAP | {"filter", "postProcessing"},
    "fitrfh": CONTROLS | {"correlation"},
    "fitrsfh": CONTROLS,
    "fitrtfh": CONTROLS,
    "fitrstfh": CONTROLS,
    "update": CONTROLS | {"data", "samplingVar", "correlation"},
}
"""What the release accepted through **kwargs. Functions not listed here must keep theirs."""
CORRECTED_DEFAULTS = {("pysae.direct_estimates", "mse"): "None"}
"""Defaults that gave a wrong number, and what they are now. mse=False was wrong for type="ACS"."""
NOW_THROUGH_KWARGS = {("result.to_frame", "predType")}
"""Released keywords that **kwargs now takes. tests/core/test_benchmark.py calls with this one."""


def check_parameters(name, today, released):
    def positional(parameters):
        return [
            ["*", kind] if kind == "VAR_POSITIONAL" else [name, kind, default]
            for name, kind, default in parameters
            if kind not in ("KEYWORD_ONLY", "VAR_KEYWORD")
        ]

    def takes_any_keyword(parameters):
        return any(kind == "VAR_KEYWORD" for _, kind, _ in parameters)

    # A parameter that was required may gain a default, which breaks no call.
    required = {parameter for parameter, _, default in released if default is None}
    as_required = [[n, kind, None if n in required else default] for n, kind, default in today]
    assert positional(as_required) == positional(released), name
    for keyword, kind, default in released:
        if (name, keyword) in NOW_THROUGH_KWARGS and takes_any_keyword(today):
            continue
        if kind == "KEYWORD_ONLY":
            assert [keyword, kind, CORRECTED_DEFAULTS.get((name, keyword), default)] in today, name
    for parameter in today:
        if parameter[1] == "KEYWORD_ONLY" and parameter not in released:
            assert parameter[2] is not None, f"{name} has a new required parameter {parameter[0]}"
    if takes_any_keyword(released) and not takes_any_keyword(today):
        function = name.rpartition(".")[2]
        assert function in KEYWORDS, f"{name} no longer takes **kwargs"
        assert KEYWORDS[function] <= {parameter[0] for parameter in today}, name


def check_value(name, value, released):
    today = interface.describe(value)
    assert today["kind"] == released["kind"], name
    assert set(released.get("bases", [])) <= set(today.get("bases", [])), name
    if "parameters" in released:
        check_parameters(name, today["parameters"], released["parameters"])


@every_release
def test_names_are_still_exported(release):
    today = {f"{m}.{name}" for m, names in interface.module_names().items() for name in names}
    assert not set(RELEASED[release]["names"]) - today


@every_release
def test_names_keep_their_kinds_and_parameters(release):
    for path, released in RELEASED[release]["names"].items():
        module, _, name = path.rpartition(".")
        check_value(path, getattr(import_module(module), name), released)


@every_call(lambda calls, name: name in RELEASED[calls.FOLDER.name]["results"])
@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_result_keeps_its_columns_keys_and_attributes(calls, name):
    result, released = calls.result(name), RELEASED[calls.FOLDER.name]["results"][name]
    if columns := released["columns"]:
        frame = result if isinstance(result, pd.DataFrame) else result.to_frame()
        assert list(frame.columns[: len(columns)]) == columns
    for path, expected in released["records"].items():
        record = interface.records(result)[path]
        if keys := expected["keys"]:
            today = record.keys()
            assert [key for key in today if key in keys] == keys, path
        for attribute, description in expected["attributes"].items():
            check_value(f"{path}.{attribute}", getattr(record, attribute), description)


@every_release
def test_commands_keep_their_arguments_and_flags(release):
    today = interface.commands(main)
    for path, released in RELEASED[release]["commands"].items():
        assert today[path]["arguments"] == released["arguments"], path
        flags = today[path]["flags"]
        # A flag that can now be repeated still takes one value.
        single = {(flag, "value") for flag, kind in flags.items() if kind == "values"}
        assert not released["flags"].items() - flags.items() - single, path
