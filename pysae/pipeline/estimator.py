"""What wraps every estimator."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import ParamSpec, TypeVar

import numpy as np

from pysae.core.record import Result
from pysae.errors import warning_log

P = ParamSpec("P")
R = TypeVar("R", bound=Result)


def estimator(function: Callable[P, R]) -> Callable[P, R]:
    """Keep the call's warnings on its result.

    NumPy's own warnings are off: a solver may cross a singular point, and checks for that itself.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with warning_log() as log, np.errstate(all="ignore"):
            result = function(*args, **kwargs)
        return replace(result, warnings=tuple(log)) if log else result

    return wrapper
