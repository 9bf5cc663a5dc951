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
_ZERO = 1e-12
"""A power this small is the logarithm."""


@dataclass(frozen=True)
class Transform:
    """From welfare E to y = log(E + constant), (E + constant)^power, or its Box-Cox form."""

    box_cox: bool
    power: float
    constant: float = 0.0

    @property
    def is_log(self) -> bool:
        return abs(self.power) < 1e-6

    def forward(self, welfare: Array) -> Array:
        shifted = welfare + self.constant
        if self.is_log:
            return np.log(shifted)
        return (shifted**self.power - 1) / self.power if self.box_cox else shifted**self.power

    def back(self, y: Array) -> Array:
        """The inverse, in place. As in R, a value outside the range is reflected into it."""
        if self.is_log:
            np.exp(y, out=y)
        else:
            if self.box_cox:
                y *= self.power
                y += 1
            np.abs(y, out=y)
            y **= 1 / self.power
        y -= self.constant
        return y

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
        """E[(E + constant)^order; E < line] for y normal, unit by unit."""
        limit = line + self.constant
        if limit <= 0:
            return np.zeros_like(mean)
        if self.is_log:
            share = 1.0 if limit == np.inf else ndtr((np.log(limit) - order * sd**2 - mean) / sd)
            return (
                share * np.exp(order * mean + (order * sd) ** 2 / 2) if order else np.asarray(share)
            )
        if self.box_cox:
            mean, sd = self.power * mean + 1, abs(self.power) * sd
        degree, top = round(order / self.power), limit**self.power
        inside = _truncated_moment(mean, sd, degree, top) + _truncated_moment(
            -mean, sd, degree, top
        )
        return inside if self.power > 0 else 1 - inside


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


@dataclass(frozen=True)
class Transformation:
    kind: str
    power: float = 0.0
    shift: float = 0.0
    """What is added to welfare first."""

    @classmethod
    def of(cls, kind: str, parameter: float, welfare: Array) -> "Transformation":
        """With emdi's lambda. Welfare that is not positive is shifted, so that its least is 1."""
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
    def least_welfare(self) -> float:
        return -np.inf if self.kind == "no" else min(0 - self.shift, 0.0)

    @np.errstate(all="ignore")
    def forward(self, welfare: Array) -> Array:
        """-inf for welfare below the range."""
        if self.kind == "no":
            return np.array(welfare, dtype=float)
        shifted = np.asarray(welfare) + self.shift
        values = np.log(shifted)
        if abs(self.power) > _ZERO:
            curve = np.sinh if self.kind == "dual" else np.expm1
            values = curve(self.power * values) / self.power
        return np.where(shifted > 0, values, -np.inf)

    @np.errstate(all="ignore")
    def back(self, values: Array) -> Array:
        """As in emdi, a value that has no finite inverse becomes 0."""
        if self.kind == "no":
            return np.array(values, dtype=float)
        if abs(self.power) <= _ZERO:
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
        """Divided by the geometric mean of the slope, so that likelihoods can be compared."""
        logs = np.log(welfare + self.shift)
        log_slopes = (
            np.log(np.cosh(self.power * logs)) if self.kind == "dual" else self.power * logs
        )
        return self.forward(welfare) / np.exp((log_slopes - logs).mean())


def search_interval(kind: str, welfare: Array) -> tuple[float, float]:
    """emdi's default."""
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
    """For each row of the (B, n) samples, the one with the highest restricted likelihood."""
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
) -> Transform:
    box_cox = options.choice(kind, argument, ("BoxCox", "power")) == "BoxCox"
    return Transform(box_cox, options.real(power, "lambda_"), options.real(constant, "constant"))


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
        values = transform.back(values)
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
