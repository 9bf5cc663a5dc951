"""Saving a result as text, and comparing a later one with it or with one that R saved."""

import json
import os
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from pysae import __version__
from pysae.core.record import Tabulated
from pysae.core.result import Result
from pysae.errors import InputError
from pysae.inputs.files import r_data, raw
from pysae.parity import comparison, tolerances
from pysae.parity.calls import r_has_no_answer, r_quantities
from pysae.parity.quantities import Quantities, flatten, from_json, json_text
from pysae.parity.verdict import Comparison
from pysae.views.files import replacing

FORMAT, VERSION = "pysae result", 1
_NOT_SAVED = ("*iterations*", "call", "x", "W", "*fit.summary.*")
"""How a solver got there, the inputs, and what repeats other fields."""
_Path = str | os.PathLike[str]


def _quantities(result: Any) -> Quantities:
    if not isinstance(result, Tabulated | pd.DataFrame):
        raise InputError(
            "result must come from an estimator or from diagnose, not be a "
            f"{type(result).__name__}."
        )
    quantities = flatten(result)
    if isinstance(result, Result):
        quantities |= flatten(result._also_saved())
    return quantities


def save_result(result: Any, path: _Path) -> None:
    """Write a result's numbers to a versioned JSON file, for `compare_result` to test against."""
    kept = {
        name: values
        for name, values in _quantities(result).items()
        if not any(fnmatchcase(name, p) for p in _NOT_SAVED)
    }
    with replacing(path) as draft:
        draft.write_text(
            json_text({"format": FORMAT, "version": VERSION, "pysae": __version__}, kept),
            encoding="utf-8",
        )


def compare_result(
    result: Any, path: _Path, *, tolerance: comparison.Tolerances | None = None
) -> Comparison:
    """Compare a result with a file from `save_result`, or from R's saveRDS. R is not needed.

    Args:
        tolerance: The largest relative gap, or a mapping from patterns such as "*mse" to
            tolerances, in which None leaves a quantity out. The default is 1e-8 for a saved
            result, and for R's what pysae promises for that kind of model.

    In a test, write `assert compare_result(result, path)`, or call `.check()` to see the gaps.
    """
    path, ours = Path(path), _quantities(result)
    data = raw.read_bytes(path)
    if not data.startswith(r_data.MAGIC):
        reference, source = _stored(data, path)
        gaps = comparison.compare(ours, reference, tolerances.chosen(tolerance, {"*": 1e-8}))
        return Comparison(result, source, tuple(gaps))
    saved = r_data.read_r_file(path, data)
    if data.startswith(b"RD") and len(saved) == 1:
        (saved,) = saved.values()
    reference, source = r_quantities(saved), f"{path}, saved by R"
    if r_has_no_answer(reference):
        return Comparison(
            result, source, (), ("R's result is empty, or says that it did not converge.",)
        )
    gaps = comparison.compare(ours, reference, tolerances.chosen(tolerance, _promised(result)))
    return Comparison(result, source, tuple(gaps))


def _promised(result: Any) -> dict[str, float | None]:
    return result._model.r_tolerances() if isinstance(result, Result) else tolerances.DESIGN_BASED


def _stored(data: bytes, path: Path) -> tuple[Quantities, str]:
    try:
        stored = json.loads(data)
        is_ours, version = stored["format"] == FORMAT, int(stored["version"])
        quantities = from_json(stored["quantities"]) if version <= VERSION else {}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        is_ours = False
    if not is_ours:
        raise InputError(
            f"{path} is neither a whole file from save_result nor one from R's saveRDS."
        )
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, and this pysae reads up to {VERSION}. Upgrade "
            "pysae."
        )
    return quantities, f"{path}, saved by pysae {stored.get('pysae')}"
