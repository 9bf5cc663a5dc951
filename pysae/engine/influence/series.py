"""Arithmetic on Taylor series cut off after t^2, which differentiates a formula twice."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pysae.engine.numerics import linalg
from pysae.engine.numerics.linalg import Array


@dataclass(frozen=True)
class Series:
    """value + first t + second t^2, for three arrays of one shape."""

    value: Array
    first: Array
    second: Array

    @classmethod
    def line(cls, value: Array, slope: Array | float = 0.0) -> "Series":
        zero = np.zeros(value.shape)
        return cls(value, zero + slope, zero)

    def map(self, linear: Callable[[Array], Array]) -> "Series":
        return Series(linear(self.value), linear(self.first), linear(self.second))

    def __add__(self, other: "Series") -> "Series":
        return Series(
            self.value + other.value, self.first + other.first, self.second + other.second
        )

    def __sub__(self, other: "Series") -> "Series":
        return self + other.map(np.negative)

    def __mul__(self, other: "Series") -> "Series":
        return self._product(other, np.multiply)

    def __matmul__(self, other: "Series") -> "Series":
        return self._product(other, np.matmul)

    def _product(self, other: "Series", times: Callable[[Array, Array], Array]) -> "Series":
        return Series(
            times(self.value, other.value),
            times(self.value, other.first) + times(self.first, other.value),
            times(self.value, other.second)
            + times(self.first, other.first)
            + times(self.second, other.value),
        )

    def scaled(self, factor: Array | float) -> "Series":
        return self.map(lambda term: term * factor)

    @property
    def T(self) -> "Series":
        return self.map(linalg.transpose)

    def inverse(self) -> "Series":
        """The series of the inverses of a stack of matrices."""
        value = linalg.inverse(self.value)
        step = value @ self.first
        return Series(value, -step @ value, (step @ step - value @ self.second) @ value)

    def logdet_change(self) -> "Series":
        """The series of the log-determinants of a stack of matrices, less their values at t = 0."""
        inverse = linalg.inverse(self.value)
        step = inverse @ self.first
        first = linalg.diagonal(step).sum(-1)
        second = linalg.diagonal(inverse @ self.second - step @ step / 2).sum(-1)
        return Series(np.zeros_like(first), first, second)


def directions(scales: Array) -> list[Array]:
    """A step of (k,) scales along each axis, then their sums in pairs, which fix a Hessian."""
    steps = np.diag(scales)
    return [*steps, *(one + other for one, other in itertools.combinations(steps, 2))]


def gradients(along: Sequence[Series], size: int) -> Array:
    """The (D, k) gradients from (D,) series along the `directions`, in their steps."""
    return np.column_stack([series.first for series in along[:size]])


def half_hessians(along: Sequence[Series], size: int) -> Array:
    """Half the (D, k, k) Hessians from (D,) series along the `directions`, in their steps."""
    halves = np.empty((along[0].second.size, size, size))
    for i in range(size):
        halves[:, i, i] = along[i].second
    for series, (i, j) in zip(along[size:], itertools.combinations(range(size), 2), strict=True):
        halves[:, i, j] = halves[:, j, i] = (series.second - along[i].second - along[j].second) / 2
    return halves
