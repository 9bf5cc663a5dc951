"""Small area estimation in pure Python, equal to R's sae and saeRobust.

>>> from pysae import data, mseFH
>>> result = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
>>> round(result.est.fit.refvar, 8)
0.01855022
"""

from importlib import import_module
from typing import Any

from pysae.core import registry as _registry

__version__ = "0.2.0"

# The estimators come from the registry, and these are the other public names. All load on first
# use, so that the command line starts without SciPy and pandas. Type checkers read __init__.pyi.
_TOOLS = {
    "pysae.core.selection": "step",
    "pysae.core.precision": "sampling_variance",
    "pysae.datasets": "data",
    "pysae.diagnostics": "diagnose",
    "pysae.emdi.comparison": "compare",
    "pysae.errors": "ConvergenceWarning DataWarning FallbackWarning FormulaError InputError "
    "MseWarning NotOptimalWarning PysaeWarning RUnavailableError",
    "pysae.families.area_level.base.inference": "lrtest",
    "pysae.families.area_level.robust.correlations": "corAR1 corSAR1 corSAR1AR1",
    "pysae.inputs.files.reader": "read_table",
    "pysae.inputs.neighbours": "proximity",
    "pysae.inputs.seeds": "set_seed",
    "pysae.parity.live": "crosscheck",
    "pysae.parity.saved": "compare_result save_result",
    "pysae.families.area_level.spatial.spatio_temporal": "diagonalizematrix",
    "pysae.families.direct.survey.records": "Survey",
    "pysae.families.direct.survey.smoothing": "smooth_variance",
    "pysae.families.unit_level.census.transformations": "bxcx",
}
_MODULES = ("emdi", "indicators", "sae", "saerobust")
_HOMES = {name: module for module, names in _TOOLS.items() for name in names.split()}
_HOMES |= {name: entry.module for name, entry in _registry.estimators().items()}

__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"pysae.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'pysae' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
