"""Where variance parameters may lie, and how to take a Newton step without leaving."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysae.engine.numerics.linalg import Array, apply, outer, transpose, unit_scales

CORRELATION_BOUND = 0.999
CORRELATION_GRID = (-CORRELATION_BOUND, -0.95, -0.7, -0.35, 0.0, 0.35, 0.7, 0.95, CORRELATION_BOUND)


@dataclass(frozen=True)
class Parameter:
    """A variance, or the correlation of the effect whose variance is named by `of`."""

    name: str
    lower: float = 0.0
    upper: float = np.inf
    of: str | None = None
    spacing: int = 1
    """For a correlation over time, the unit that all lags are multiples of."""
    poles: tuple[float, float] = (-1.0, 1.0)
    """For a correlation, the values below and above 0 at which the model stops existing."""


def correlation(
    name: str, of: str, spacing: int = 1, poles: tuple[float, float] = (-1.0, 1.0)
) -> Parameter:
    # With only even lags the sign has no effect, and is taken to be positive.
    lower = CORRELATION_BOUND * poles[0] if spacing % 2 else 0.0
    return Parameter(name, lower, CORRELATION_BOUND * poles[1], of, spacing, poles)


class Space(ABC):
    """The feasible set of a covariance's k parameters."""

    names: tuple[str, ...]
    variances: tuple[int, ...]
    """The positions of the variances."""
    correlations: dict[int, int]
    """For each parameter that V is not linear in, the position of the variance that scales it."""

    @abstractmethod
    def advance(
        self, theta: Array, score: Array, curvature: Array, information: Array, held: Array
    ) -> Array:
        """Feasible (B, k) points that improve the quadratic model of the log-likelihood.

        `information` sets the units, `curvature` may be indefinite, and parameters marked in the
        (k,) mask `held` stay where they are.
        """

    def bend_step(self, theta: Array, score: Array, curvature: Array) -> Array | None:
        """A better point along the boundary, for one sample on a curved edge of the space."""
        return None

    @abstractmethod
    def starts(self, squared_residuals: Array, thorough: bool) -> Array:
        """Starting points in the data's units, from (n,) squared residuals, NaN where missing."""

    def grid(self, correlation: int, values: Sequence[float] = CORRELATION_GRID) -> Array:
        """Values to try for one correlation."""
        return np.array(values)

    def pole(self, correlation: int, values: Array) -> Array:
        """The end of a correlation's range that each value lies towards, or 0 for a value of 0."""
        return np.sign(values)

    @abstractmethod
    def on_boundary(self, theta: Array) -> list[str]:
        """In words, each way in which (k,) parameters are at or past an edge of the space."""

    def variance_contrasts(self, theta: Array) -> dict[str, Array]:
        """By name, the (k,) weights that pick out each variance that could be near zero."""
        return {self.names[i]: np.eye(len(self.names))[i] for i in self.variances}

    def reported(self, theta: Array) -> tuple[Array, Array]:
        """The (..., k) parameters as users see them, with their (..., k, k) derivatives."""
        return theta, np.ones_like(theta)[..., None] * np.eye(theta.shape[-1])

    @abstractmethod
    def from_reported(self, values: Array) -> Array | None:
        """Theta for parameters as users see them, or None if they are not possible."""


def positive_definite(matrices: Array) -> Array:
    """Matrices on a unit scale, with the eigenvalues of their symmetric parts made positive."""
    if matrices.shape[-1] == 1:
        return np.maximum(np.abs(matrices), 1e-10)
    skew = (matrices - transpose(matrices)) / 2
    values, vectors = np.linalg.eigh(np.nan_to_num(matrices - skew))
    return skew + (vectors * np.maximum(np.abs(values), 1e-10)[..., None, :]) @ transpose(vectors)


class Box(Space):
    """A parameter space in which each parameter lies between its own two bounds."""

    def __init__(self, *parameters: Parameter) -> None:
        self.parameters = parameters
        self.names = tuple(parameter.name for parameter in parameters)
        self.lower = np.array([parameter.lower for parameter in parameters])
        self.upper = np.array([parameter.upper for parameter in parameters])
        self.correlations = {
            i: self.names.index(parameter.of)
            for i, parameter in enumerate(parameters)
            if parameter.of is not None
        }
        self.variances = tuple(i for i, p in enumerate(parameters) if p.of is None)
        self.is_correlation = np.array([p.of is not None for p in parameters], dtype=bool)
        self.poles = np.array([parameter.poles for parameter in parameters]).reshape(-1, 2).T

    def advance(
        self, theta: Array, score: Array, curvature: Array, information: Array, held: Array
    ) -> Array:
        # A correlation covers at most 4/5 of its way to a pole, where the model changes fastest.
        reach = 0.2 * theta + 0.8 * self.poles[:, None]
        lower = np.where(self.is_correlation, np.maximum(self.lower, reach[0]), self.lower)
        upper = np.where(self.is_correlation, np.minimum(self.upper, reach[1]), self.upper)
        scales = unit_scales(information)
        pressed = ((theta <= lower) & (score <= 0)) | ((theta >= upper) & (score >= 0))
        free = (scales > 0) & ~pressed & ~held
        eye = np.eye(theta.shape[1])
        model = positive_definite(np.where(outer(free), curvature * outer(scales), eye))
        slope = score * scales

        # Walk towards the model's peak. At each bound met, stay on it and solve for the rest.
        for _ in self.names:
            move = np.linalg.solve(np.where(outer(free), model, eye), (slope * free)[..., None])
            step = move[..., 0] * scales
            bound = np.where(step < 0, lower, upper)
            room = np.divide(bound - theta, step, out=np.full_like(step, np.inf), where=step != 0)
            length = np.minimum(room.min(1, keepdims=True), 1.0)
            blocked = room <= length
            theta = np.where(blocked, bound, theta + length * step)
            if not blocked.any():
                break
            slope = slope - length * apply(model, move[..., 0])
            free = free & ~blocked
        return np.clip(theta, self.lower, self.upper)

    def grid(self, correlation: int, values: Sequence[float] = CORRELATION_GRID) -> Array:
        parameter = self.parameters[correlation]
        per_unit = self.pole(correlation, np.array(values)) * np.abs(values) ** (
            1 / parameter.spacing
        )
        return np.unique(np.clip(per_unit, parameter.lower, parameter.upper))

    def pole(self, correlation: int, values: Array) -> Array:
        below, above = self.parameters[correlation].poles
        return np.where(values < 0, below, np.where(values > 0, above, 0.0))

    def on_boundary(self, theta: Array) -> list[str]:
        found = []
        for parameter, value in zip(self.parameters, theta, strict=True):
            if parameter.of is None:
                if value <= parameter.lower:
                    found.append(f"{parameter.name} is estimated at zero")
            elif value >= parameter.upper or (value < 0 and value <= parameter.lower):
                found.append(f"{parameter.name} is at or past the end of its range")
        return found

    def from_reported(self, values: Array) -> Array | None:
        between_poles = (self.poles[0] < values) & (values < self.poles[1])
        return values if np.where(self.is_correlation, between_poles, values >= 0).all() else None

    def starts(self, squared_residuals: Array, thorough: bool) -> Array:
        total = float(np.nanmean(squared_residuals))
        variances = ~self.is_correlation
        count = int(variances.sum())
        levels = [np.full(count, 0.5 / count)]
        grid: tuple[float, ...] = (0.35,)
        if thorough:
            grid = CORRELATION_GRID
            small = (0.0,) if self.correlations else (0.0, 1e-4, 1e-3, 1e-2, 0.1)
            levels += [np.full(count, level) for level in small]
            if not self.correlations:
                levels += list(np.eye(count))
        points = list(
            itertools.product(
                levels, itertools.product(*(self.grid(i, grid) for i in self.correlations))
            )
        )
        starts = np.empty((len(points), len(self.names)))
        starts[:, variances] = [level * total for level, _ in points]
        starts[:, ~variances] = [correlations for _, correlations in points]
        return np.clip(starts, self.lower, self.upper)
