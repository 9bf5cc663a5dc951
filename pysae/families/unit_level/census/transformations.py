"""The transformations of welfare in ebp's model, and the search for their parameter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pysae.engine.numerics import brent
from pysae.engine.numerics.linalg import Array

KINDS = ("no", "log", "box.cox", "dual", "log.shift")
_ZERO = 1e-12
"""A power this small is the logarithm."""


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
