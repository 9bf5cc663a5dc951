"""How a result was made, in words: for its report and its workbook."""

import inspect
import platform
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import scipy

from pysae import __version__
from pysae.core.call import Call
from pysae.core.usage import with_defaults

_LABELS = {
    "B": "Bootstrap replicates (B)",
    "L": "Monte Carlo replicates (L)",
    "MC": "Monte Carlo replicates (MC)",
    "MAXITER": "Most iterations (MAXITER)",
    "PRECISION": "Convergence tolerance (PRECISION)",
    "MSE": "MSEs computed (MSE)",
    "constant": "Constant added (constant)",
    "dom": "Domains (dom)",
    "method": "Method",
    "threshold": "Poverty line (threshold)",
    "seed": "Seed",
    "rng": "Seed (rng)",
    "boot_type": "Kind of bootstrap (boot_type)",
    "mse_type": "Kind of MSE (mse_type)",
    "lambda_": "Transformation's parameter (lambda_)",
    "na_rm": "Incomplete rows dropped (na_rm)",
    "pop_data": "Census (pop_data)",
    "pop_domains": "Domains in the census (pop_domains)",
    "smp_domains": "Domains in the survey (smp_domains)",
    "proxmat": "Proximity matrix (proxmat)",
    "samplingVar": "Sampling variances (samplingVar)",
    "solver": "Solver",
    "transform": "Transformation",
    "transformation": "Transformation",
    "vardir": "Sampling variances (vardir)",
}
_WITHOUT_EFFECT = ("client", "cpus", "n_jobs", "parallel_mode", "progress", "workers")
"""The parameters that change how the work is done, and not its result."""
_LISTED = 12
"""A longer list is data, and is described by its size."""


def provenance(call: Call | None) -> dict[str, str]:
    """Readable labels and their text: the function, its formula, its options and the versions.

    An option that was not given shows its default, and one that played no part is left out. Tables
    are described, and never copied out.
    """
    made = {} if call is None else _arguments(call)
    return made | {
        "Versions": f"pysae {__version__}, Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}, pandas {pd.__version__}"
    }


def _arguments(call: Call) -> dict[str, str]:
    lines = {"Function": call.function.__name__}
    if call.formula is not None:
        lines["Formula"] = _text(call.formula)
    parameters = inspect.signature(call.function).parameters
    unused = _unused(call)
    for name in dict.fromkeys([*parameters, *call.arguments, *call.left_out]):
        if name == call.declaration.formula or name in _WITHOUT_EFFECT or name in unused:
            continue
        label = "Data" if name == call.declaration.data else _LABELS.get(name, name)
        default = parameters[name].default if name in parameters else None
        has_default = default is not None and default is not inspect.Parameter.empty
        if name in call.left_out:
            lines[label] = call.described.get(name, "given")
        elif call.arguments.get(name) is not None:
            lines[label] = _text(call.arguments[name])
        elif name not in call.arguments and has_default:
            lines[label] = f"{_text(default)} (default)"
    if "rng" in unused or "rng" not in parameters:
        return lines
    if not lines.keys() & {"Seed", "Seed (rng)"}:
        lines["Seed"] = "none in the call, so the draws repeat only after the same set_seed"
    if "rng" in call.left_out:
        lines["Seed (rng)"] = "a NumPy generator, whose state is not kept"
    if "Seed (rng)" in lines and "seed" not in call.arguments:
        lines.pop("Seed", None)
    return lines


def _unused(call: Call) -> set[str]:
    """The options that the call's other settings left without an effect."""
    settings = with_defaults(call.function, call.arguments)
    unmet = [need for need in call.declaration.needs(settings) if not need.is_met]
    unused = {name for need in unmet for name in need.parameters}
    return unused if np.any(settings.get("B")) else unused | {"B"}


def _text(value: Any) -> str:
    if isinstance(value, PurePath):
        return value.name
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    if isinstance(value, str | int | np.generic | range | None):
        return str(value)
    if isinstance(value, list | tuple | dict) and len(value) > _LISTED:
        return f"{len(value):,} values"
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return "; ".join(map(_text, value))
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) == 2:
        return f"a table of {shape[0]:,} rows and {shape[1]:,} columns"
    if len(shape) == 1:
        return f"{shape[0]:,} values"
    return getattr(value, "__name__", "given")
