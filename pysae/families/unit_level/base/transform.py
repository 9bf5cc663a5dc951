"""Box-Cox and power transformations, and expectations of a normal variable transformed back."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pysae.engine.numerics.linalg import Array

HIGHEST_MOMENT = 12
"""Past this order the recursion for truncated normal moments is not trusted."""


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
