"""Reading smooth functions at many nearby points from their values at a few of them."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pysae.engine.numerics.linalg import Array

_NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class _Polynomial:
    """A monomial, less multiples of the earlier polynomials so that it is 0 at their nodes."""

    factors: tuple[int, ...]
    multiples: list[float]
    peak: float
    """Its value at its own node, or 0 if it is 0 at all the points and so has no node."""


class Interpolant:
    """Newton's interpolation of D functions, of which the d-th is wanted near the d-th point.

    `function` gives (D, m) values at one point, or (1, m) for all. The degree rises until the
    estimated errors are within the tolerance, or until it is cheaper to leave the remaining rows to
    the caller, who can do `price` of them for the cost of one call. Each node is the point where
    its polynomial is largest (a Leja point), which keeps the interpolation stable.
    """

    def __init__(
        self, function: Callable[[Array], Array], points: Array, tolerance: float, price: float
    ) -> None:
        self.tolerance = tolerance
        self.centre = np.median(points, axis=0)
        reach = np.abs(points - self.centre).max(0)
        self.reach = np.where(reach > 0, reach, np.finfo(float).tiny ** 0.1)
        offsets = (points - self.centre) / self.reach
        nodes, shapes = [int(np.square(offsets).sum(1).argmin())], [np.ones(len(points))]
        self.polynomials: list[_Polynomial] = []
        self.coefficients = [function(points[nodes[0]])]
        self.newest, self.decay = 0, np.inf
        """Where the highest degree's terms start, and their size against the degree before."""
        hopeful = np.isfinite(self.coefficients[0]).all(1)
        added = np.zeros(len(points))
        for degree in itertools.count(1):
            known = len(nodes)
            missed = hopeful & ~(self._errors(shapes) <= tolerance)
            polynomials = _next_degree(offsets, degree, nodes, shapes)
            if len(nodes) == known:  # The nodes are all the distinct points.
                self.polynomials += polynomials
                self.decay = 0.0
                return
            if missed.sum() <= price * (len(nodes) - known):
                return
            for node in nodes[known:]:
                so_far = sum(s[node] * c for s, c in zip(shapes, self.coefficients, strict=False))
                self.coefficients.append(function(points[node]) - so_far)
            self.polynomials += polynomials
            self.newest, self.decay = known, 1.0
            before, added = added, self._errors(shapes)
            if degree > 1:
                self.decay = min(1.0, _largest(added) / _largest(before))
            # Rounding, or a kink, may stop the progress of most rows.
            if degree > 3 and np.mean((added < before / 2)[missed]) < 0.25:
                return

    def _errors(self, shapes: list[Array]) -> Array:
        """Estimate the error by the next degree's terms, as the terms fall geometrically."""
        if np.isinf(self.decay):
            return np.full(len(shapes[0]), np.inf)
        newest = zip(shapes[self.newest :], self.coefficients[self.newest :], strict=True)
        return self.decay * np.sum([np.abs(s) * np.abs(c).max(1) for s, c in newest], axis=0)

    def __call__(self, points: Array) -> Array:
        """(D, m): each function at its row of the (D, k) points, or NaN if that is not accurate."""
        offsets = (points - self.centre) / self.reach
        shapes, spanned = [np.ones(len(points))], np.ones(len(points), dtype=bool)
        for polynomial in self.polynomials:
            shape = offsets[:, polynomial.factors].prod(1)
            for multiple, earlier in zip(polynomial.multiples, shapes, strict=True):
                shape -= multiple * earlier
            if polynomial.peak:
                shapes.append(shape / polynomial.peak)
            else:
                spanned &= np.abs(shape) < 100 * _NEGLIGIBLE
        values = np.zeros((len(points), self.coefficients[0].shape[1]))
        for shape, coefficient in zip(shapes, self.coefficients, strict=True):
            values += shape[:, None] * coefficient
        values[~(spanned & (self._errors(shapes) <= self.tolerance))] = np.nan
        return values


def _largest(values: Array) -> float:
    return values.max(where=np.isfinite(values), initial=np.finfo(float).tiny)


def _next_degree(
    offsets: Array, degree: int, nodes: list[int], shapes: list[Array]
) -> list[_Polynomial]:
    """A degree's polynomials. Their nodes, and their values at the points, join the two lists."""
    polynomials = []
    for factors in itertools.combinations_with_replacement(range(offsets.shape[1]), degree):
        shape, multiples = offsets[:, factors].prod(1), []
        for node, earlier in zip(nodes, shapes, strict=True):
            multiples.append(shape[node])
            shape -= multiples[-1] * earlier
        node = int(np.abs(shape).argmax())
        peak = shape[node] if abs(shape[node]) > _NEGLIGIBLE else 0.0
        polynomials.append(_Polynomial(factors, multiples, peak))
        if peak:
            nodes.append(node)
            shapes.append(shape / peak)
    return polynomials
