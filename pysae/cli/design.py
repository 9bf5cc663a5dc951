"""From a command's design options to the `Survey` that its estimator gets."""

import inspect
from typing import Any

import pandas as pd

import pysae
from pysae.cli.options import DESIGN
from pysae.core.declaration import Declaration
from pysae.errors import InputError

_IN_SURVEY = {"household_size": "size", "replicate_mse": "mse"}
"""The options that `Survey` takes under another name."""
_OTHER_NAMES = {"sweight": "weights", "design": "strata", "mse": "replicate_mse"}
"""The estimators' own parameters that mean the same as an option of the design."""


def with_survey(declaration: Declaration, arguments: dict[str, Any]) -> dict[str, Any]:
    """The estimator's arguments, with the design's options and the records made into a `Survey`.

    A command whose design options are all parameters of its estimator passes them as they are.
    """
    parameters = inspect.signature(declaration.function).parameters
    rest = dict(arguments)
    records = "survey" if "survey" in parameters else declaration.data
    stated = [name for name in arguments if name in DESIGN and name not in parameters]
    if stated and records not in arguments:
        raise InputError(f"--{stated[0]} states a survey's design. Give its records in --survey.")
    if stated or "survey" in arguments:
        design = {name: rest.pop(name) for name in DESIGN if name in rest}
        for own, name in _OTHER_NAMES.items():
            if own in rest and name in design:
                raise InputError(f"--{own} and --{name} state the same thing. Give only --{name}.")
            if own in rest:
                design[name] = rest.pop(own)
        rest[records] = _survey(rest[records], design)
    if "sweight" in parameters:
        rest.setdefault("sweight", None)
    return rest


def _survey(records: pd.DataFrame, design: dict[str, Any]) -> Any:
    formula, totals = design.pop("calibrate", None), design.pop("calibrate_totals", None)
    method = design.pop("calibrate_method", None)
    survey = pysae.Survey(records, **{_IN_SURVEY.get(key, key): v for key, v in design.items()})
    if formula is None and totals is None and method is None:
        return survey
    if formula is None or totals is None:
        raise InputError("Calibration needs both --calibrate and --calibrate-totals.")
    return survey.calibrate(formula, totals, method or "linear")
