"""The transformations of welfare in ebBHF and ebp, and the search for their parameter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pysae.core.docstrings import documented
from pysae.engine.numerics import brent
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import options
from pysae.inputs.accepted import NumericMatrix, Vector
from pysae.inputs.choices import any_case

HIGHEST_MOMENT = 12
"""Past this order the recursion for truncated normal moments is not trusted."""

KINDS = ("no", "log", "box.cox", "dual", "log.shift")
"""The transformations that ebp offers."""
SAE_KINDS = ("BoxCox", "power")
"""The transformations that ebBHF and bxcx offer."""
_ZERO = 1e-12
"""In emdi, a power this small is the logarithm."""
_SAE_ZERO = 1e-6
"""In sae, a power below this is the logarithm."""


@dataclass(frozen=True)
class Transformation:
    """From welfare w to the model's response y. With s = w + shift and p = power, y is:

        "no"                  w
        "log", "log.shift"    log s
        "box.cox", "BoxCox"   (s^p - 1) / p
        "dual"                (s^p - s^-p) / (2 p)
        "power"               s^p

    A power of zero gives log s. "BoxCox" and "power" are sae's kinds and the others are emdi's. The
    packages treat a y that no welfare maps to differently: see `back`.
    """

    kind: str
    power: float = 0.0
    shift: float = 0.0
    """What is added to welfare first."""

    @classmethod
    def of(cls, kind: str, parameter: float, welfare: Array) -> "Transformation":
        """One of emdi's kinds at its lambda. Welfare not above 0 is shifted to start at 1."""
        if kind == "no":
            return cls(kind)
        power, shift = (0.0, parameter) if kind == "log.shift" else (parameter, 0.0)
        least = float(welfare.min())
        return cls(kind, 0.0 if kind == "log" else power, shift if least + shift > 0 else 1 - least)

    @property
    def parameter(self) -> float | None:
        """emdi's lambda."""
        return {"no": None, "log": None, "log.shift": self.shift}.get(self.kind, self.power)

    @property
    def is_log(self) -> bool:
        if self.kind in SAE_KINDS:
            return abs(self.power) < _SAE_ZERO
        return self.kind != "no" and abs(self.power) <= _ZERO

    @property
    def least_welfare(self) -> float:
        """The least value that `back` can give."""
        if self.kind in SAE_KINDS:
            return 0 - self.shift
        return -np.inf if self.kind == "no" else min(0 - self.shift, 0.0)

    @np.errstate(all="ignore")
    def forward(self, welfare: Array) -> Array:
        """The response y. emdi's kinds give -inf for welfare at or below -shift."""
        if self.kind == "no":
            return np.array(welfare, dtype=float)
        shifted = np.asarray(welfare) + self.shift
        if self.kind in SAE_KINDS:
            return self._sae_forward(shifted)
        values = np.log(shifted)
        if not self.is_log:
            curve = np.sinh if self.kind == "dual" else np.expm1
            values = curve(self.power * values) / self.power
        return np.where(shifted > 0, values, -np.inf)

    @np.errstate(all="ignore")
    def back(self, values: Array, overwrite: bool = False) -> Array:
        """The welfare behind these responses. With `overwrite` it may reuse their memory.

        sae reflects a value outside the range into it, and emdi gives it a welfare of 0.
        """
        if self.kind in SAE_KINDS:
            return self._sae_back(values if overwrite else np.array(values, dtype=float))
        if self.kind == "no":
            return np.array(values, dtype=float)
        if self.is_log:
            welfare = np.exp(values)
        else:
            welfare = np.multiply(values, self.power)
            (np.arcsinh if self.kind == "dual" else np.log1p)(welfare, out=welfare)
            welfare /= self.power
            np.exp(welfare, out=welfare)
        if self.shift:
            welfare -= self.shift
        if not np.isfinite(welfare.sum()):
            welfare[~np.isfinite(welfare)] = 0.0
        return welfare

    def standardised(self, welfare: Array) -> Array:
        """y over the geometric mean of dy/dw, so that likelihoods compare across lambdas."""
        logs = np.log(welfare + self.shift)
        log_slopes = (
            np.log(np.cosh(self.power * logs)) if self.kind == "dual" else self.power * logs
        )
        return self.forward(welfare) / np.exp((log_slopes - logs).mean())

    def has_moments(self, order: float) -> bool:
        """Whether `partial_moment` exists in closed form up to this order."""
        if order == 0 or self.is_log:
            return float(order).is_integer()
        root = 1 / self.power
        return (
            float(order).is_integer()
            and abs(root - round(root)) < 1e-9
            and 0 < order * root <= HIGHEST_MOMENT
        )

    def partial_moment(self, mean: Array, sd: float, order: int, line: float) -> Array:
        """E[(w + shift)^order; w < line] for each unit, whose y is N(mean, sd^2).

        It holds for sae's kinds, whose inverse reflects.
        """
        limit = line + self.shift
        if limit <= 0:
            return np.zeros_like(mean)
        if self.is_log:
            share = 1.0 if limit == np.inf else ndtr((np.log(limit) - order * sd**2 - mean) / sd)
            return (
                share * np.exp(order * mean + (order * sd) ** 2 / 2) if order else np.asarray(share)
            )
        if self.kind == "BoxCox":
            mean, sd = self.power * mean + 1, abs(self.power) * sd
        degree, top = round(order / self.power), limit**self.power
        inside = _truncated_moment(mean, sd, degree, top) + _truncated_moment(
            -mean, sd, degree, top
        )
        return inside if self.power > 0 else 1 - inside

    def _sae_forward(self, shifted: Array) -> Array:
        if self.is_log:
            return np.log(shifted)
        powers = shifted**self.power
        return (powers - 1) / self.power if self.kind == "BoxCox" else powers

    def _sae_back(self, y: Array) -> Array:
        """Turn the responses y into welfare, in place."""
        if self.is_log:
            np.exp(y, out=y)
        else:
            if self.kind == "BoxCox":
                y *= self.power
                y += 1
            np.abs(y, out=y)
            y **= 1 / self.power
        y -= self.shift
        return y


def _truncated_moment(mean: Array, sd: float, degree: int, top: float) -> Array:
    """E[a^degree; 0 < a < top] for a normal a, by integration by parts."""

    def density(point: float) -> Array:
        return np.exp(-0.5 * ((point - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))

    before, moment = np.zeros_like(mean), ndtr((top - mean) / sd) - ndtr(-mean / sd)
    for k in range(1, degree + 1):
        edges = (top ** (k - 1) * density(top) if top < np.inf else 0.0) - (
            density(0) if k == 1 else 0
        )
        before, moment = moment, mean * moment + sd**2 * ((k - 1) * before - edges)
    return moment


def search_interval(kind: str, welfare: Array) -> tuple[float, float]:
    """The interval in which emdi searches for lambda by default."""
    if kind != "log.shift":
        return (-1.0, 2.0) if kind == "box.cox" else (0.0, 2.0)
    low, high = 1 - float(welfare.min()) if welfare.min() <= 0 else 0.0, float(np.ptp(welfare)) / 2
    return low, high if high > low else low + high


def best_transformations(
    kind: str,
    welfare: Array,
    interval: tuple[float, float] | None,
    loglik: Callable[[Array], Array],
) -> list[Transformation]:
    """The transformation of highest restricted likelihood, for each of (B, n) samples."""
    if kind in ("no", "log"):
        return [Transformation.of(kind, 0.0, row) for row in welfare]

    def loss(samples: Array, parameters: Array) -> Array:
        pairs = zip(welfare[samples], parameters.tolist(), strict=True)
        return -loglik(
            np.array([Transformation.of(kind, at, y).standardised(y) for y, at in pairs])
        )

    found, _ = brent.minimise(loss, [interval or search_interval(kind, row) for row in welfare])
    return [Transformation.of(kind, at, y) for y, at in zip(welfare, found.tolist(), strict=True)]


def transformation(
    kind: Any, power: Any, constant: Any = 0, argument: str = "transform"
) -> Transformation:
    """One of sae's kinds, from the arguments of ebBHF or bxcx."""
    return Transformation(
        options.choice(kind, argument, SAE_KINDS),
        options.real(power, "lambda_"),
        options.real(constant, "constant"),
    )


@any_case
@np.errstate(all="ignore")
@documented()
def bxcx(
    x: float | Vector | NumericMatrix,
    lambda_: float,
    InverseQ: bool = False,
    type: Literal["BoxCox", "power"] = "BoxCox",
) -> float | np.ndarray | pd.Series | pd.DataFrame:
    """The Box-Cox or, with type="power", the power transformation; or its inverse.

    As in R, data that are not all positive are first shifted so that the least is 0.25, and the
    inverse does not shift them back.

    Args:
        x: A number, a vector or a table of numbers.
        lambda_: The power. With 0 the transformation is the logarithm.
        InverseQ: Whether to transform back.
        type: "BoxCox" for (x^lambda - 1) / lambda, or "power" for x^lambda.

    Returns:
        The transformed values, in the shape of x and with its labels.

    Raises:
        InputError: x is not numeric, or an option is not one of those above.

    References:
        {sae_methodology}

    Example:
        >>> from pysae import bxcx
        >>> bxcx([1, 4], 0.5).tolist()
        [0.0, 2.0]
    """
    transform = transformation(type, lambda_, argument="type")
    try:
        values = np.array(x, dtype=float)
    except (TypeError, ValueError):
        raise InputError("x must be numeric.") from None
    if options.flag(InverseQ, "InverseQ"):
        values = transform.back(values, overwrite=True)
    else:
        if (values <= 0).any():
            shift = 0.25 - np.nanmin(values)
            warn(
                DataWarning,
                f"x is not positive, so {shift:g} was added to it. The inverse does not take that "
                "off.",
            )
            values += shift
        values = transform.forward(values)
    if isinstance(x, pd.DataFrame):
        return pd.DataFrame(values, x.index, x.columns)
    return pd.Series(values, x.index, name=x.name) if isinstance(x, pd.Series) else values[()]
