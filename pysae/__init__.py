"""Small area estimation in pure Python, equal to R's sae and saeRobust.

>>> from pysae import data, mseFH
>>> result = mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk"))
>>> round(result.est.fit.refvar, 8)
0.01855022
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that the command line starts without SciPy and pandas.
_EXPORTS = {
    "pysae.datasets": "data",
    "pysae.diagnostics": "diagnose",
    "pysae.errors": "ConvergenceWarning DataWarning FallbackWarning FormulaError InputError "
    "MseWarning NotOptimalWarning PysaeWarning RUnavailableError",
    "pysae.extensions": "eblupFH2 eblupFH3 eblupMFH lrtest mseFH2 mseFH3 mseMFH pbmseFH2 pbmseFH3 "
    "pbmseMFH mseBHF sampling_variance",
    "pysae.saerobust": "corAR1 corSAR1 corSAR1AR1 rfh",
    "pysae.inputs.files.reader": "read_table",
    "pysae.parity.live": "crosscheck",
    "pysae.parity.saved": "compare_result save_result",
    "pysae.inputs.seeds": "set_seed",
    "pysae.sae": "diagonalizematrix eblupFH eblupSFH eblupSTFH mseFH mseSFH npbmseSFH pbmseSFH "
    "pbmseSTFH bxcx direct pssynt ssd eblupBHF pbmseBHF ebBHF pbmseebBHF",
    "pysae.inputs.neighbours": "proximity",
}
_MODULES = ("indicators", "sae", "saerobust")
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

__all__ = sorted([*_HOMES, *_MODULES])

if TYPE_CHECKING:
    from pysae import indicators as indicators
    from pysae import sae as sae
    from pysae import saerobust as saerobust
    from pysae.datasets import data as data
    from pysae.diagnostics import diagnose as diagnose
    from pysae.errors import *  # noqa: F403
    from pysae.extensions import *  # noqa: F403
    from pysae.inputs.files.reader import read_table as read_table
    from pysae.inputs.neighbours import proximity as proximity
    from pysae.inputs.seeds import set_seed as set_seed
    from pysae.parity.live import crosscheck as crosscheck
    from pysae.parity.saved import compare_result as compare_result
    from pysae.parity.saved import save_result as save_result
    from pysae.sae import *  # noqa: F403
    from pysae.saerobust import corAR1 as corAR1
    from pysae.saerobust import corSAR1 as corSAR1
    from pysae.saerobust import corSAR1AR1 as corSAR1AR1
    from pysae.saerobust import rfh as rfh


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"pysae.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'pysae' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
