"""Saving a result as text, and comparing a later one with it or with one that R saved."""

import json
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from pysae import __version__
from pysae.core.diagnostics import Diagnostics
from pysae.core.record import Tabulated
from pysae.core.result import Result
from pysae.errors import InputError
from pysae.inputs.accepted import FilePath
from pysae.inputs.files import r_data, raw
from pysae.parity import comparison, tolerances
from pysae.parity.calls import r_quantities
from pysae.parity.origins import noting_functions
from pysae.parity.places import mixed_units, placed
from pysae.parity.quantities import Quantities, flatten, from_json, json_text
from pysae.parity.stock import compare_with_stock_r
from pysae.parity.verdict import Comparison
from pysae.views.files import check_is_no_input, replacing

FORMAT, VERSION = "pysae result", 1
_NOT_SAVED = ("*iterations*", "call", "x", "W", "*fit.summary.*")
"""How a solver got there, the inputs, and what repeats other fields."""


def _quantities(result: Any) -> Quantities:
    if not isinstance(result, Tabulated | pd.DataFrame):
        raise InputError(
            "result must come from an estimator or from diagnose, not be a "
            f"{type(result).__name__}."
        )
    quantities = flatten(result)
    if isinstance(result, Result):
        quantities |= flatten(result._also_saved())
    elif isinstance(result, pd.DataFrame | Diagnostics):
        table = result if isinstance(result, pd.DataFrame) else result.to_frame()
        quantities = flatten({"row labels": table.index.to_flat_index().map(str)}) | quantities
    return quantities


def save_result(result: Tabulated | pd.DataFrame, path: FilePath) -> None:
    """Write a result's numbers to a versioned JSON file, for `compare_result` to test against.

    Use this to keep results: a pickle is only for the version of pysae that made it. The file
    leaves out the call, the design and proximity matrices and the iterations, so it cannot be
    turned back into a fitted model.

    Args:
        result: What an estimator or `diagnose` returned: a result, or a pandas frame.
        path: The file to write. One that is already there is replaced only once the new one is
            whole.

    Raises:
        InputError: result is of another kind, the folder does not exist, or the call read that
            file.

    Example:
        >>> import json, pathlib, tempfile
        >>> from pysae import data, eblupFH, save_result
        >>> result = eblupFH("yi ~ 1", "SD^2", data=data("milk"))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "milk.json")
        ...     save_result(result, path)
        ...     saved = json.loads(path.read_text())
        >>> saved["format"], len(saved["quantities"]["eblup"])
        ('pysae result', 43)
    """
    if isinstance(result, Tabulated):
        check_is_no_input(Path(path), result._input_files())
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
    result: Tabulated | pd.DataFrame,
    path: FilePath,
    *,
    tolerance: comparison.Tolerances | None = None,
) -> Comparison:
    """Compare a result with a file from `save_result`, or from R's saveRDS. R is not needed.

    Every quantity in the file is measured, and one that the result lacks is a mismatch. In a test,
    write `assert compare_result(result, path)`. Keep references with `save_result`, because a
    pickle is only for the version of pysae that made it.

    Results of different functions never match, and a note says which the two are. With a file from
    R, known differences such as the early stop of lme4 are allowed for, and noted.

    Args:
        result: What an estimator or `diagnose` returned: a result, or a pandas frame.
        path: The JSON file that `save_result` wrote, or an .rds or .RData file with the result of
            the same call in R.
        tolerance: The largest relative gap, or a mapping from patterns of names such as "*mse" to
            tolerances, in which the first match counts and None leaves a quantity out. The default
            is 1e-8 for a saved result, and for R's what pysae promises for that kind of model.

    Returns:
        A `Comparison`, which is true when everything matched. It has the `verdict`, each quantity's
        `gaps`, `notes` on known differences, and pysae's `result`. `to_frame()` tabulates the gaps,
        and `check()` raises an AssertionError that shows them unless all passed.

    Raises:
        InputError: result is of another kind, a tolerance is negative, or the file is missing,
            damaged or in a newer format.

    Example:
        >>> import pathlib, tempfile
        >>> from pysae import compare_result, data, eblupFH, save_result
        >>> result = eblupFH("yi ~ 1", "SD^2", data=data("milk"))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "milk.json")
        ...     save_result(result, path)
        ...     other = eblupFH("yi ~ 1", "SD^2", method="ML", data=data("milk"))
        ...     print(compare_result(result, path).verdict, compare_result(other, path).verdict)
        match mismatch
    """
    path, ours = Path(path), _quantities(result)
    data = raw.read_bytes(path)
    if data.startswith(r_data.MAGIC):
        return compare_with_stock_r(
            result, _saved_by_r(data, path), f"{path}, saved by R", tolerance
        )
    reference, source = _stored(data, path)
    scales = result._difference_scales() if isinstance(result, Diagnostics) else {}
    limits = tolerances.chosen(tolerance, {"*": 1e-8})
    gaps = comparison.compare(ours, reference, limits, scales, mixed_units(result))
    found = Comparison(result, source, placed(gaps, result, ours))
    return noting_functions(found, ours, reference, from_r=False)


def _saved_by_r(data: bytes, path: Path) -> Quantities:
    saved = r_data.read_r_file(path, data)
    if data.startswith(b"RD") and len(saved) == 1:
        (saved,) = saved.values()
    return r_quantities(saved)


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
