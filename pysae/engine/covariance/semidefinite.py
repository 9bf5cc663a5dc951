"""The positive semi-definite matrices as a parameter space.

V is linear in a covariance matrix's entries, so this space has none of the singular points that
variances and correlations have at a zero variance or a correlation of 1.
"""

import numpy as np

from pysae.engine.covariance.space import Space, positive_definite
from pysae.engine.numerics.linalg import Array, apply, diagonal, outer, transpose, unit_scales

_STEPS = 400


class Semidefinite(Space):
    """Covariance matrices of size K, as vectors of their entries.

    theta holds K variances, then the covariances of the pairs (1, 2), (1, 3), ..., (2, 3), ...
    """

    def __init__(self, names: tuple[str, ...], typical_noise: Array, floor: Array) -> None:
        """The matrix minus diag(floor) must be positive semi-definite."""
        size = len(floor)
        self.names = names
        self.variances = tuple(range(size))
        self.correlations = {}
        self.size = size
        self.typical_noise = typical_noise
        upper = np.triu_indices(size, 1)
        self.rows = np.concatenate([np.arange(size), upper[0]])
        self.columns = np.concatenate([np.arange(size), upper[1]])
        self.origin = self.entries(np.diag(floor))
        self.units = self.matrices(np.eye(len(names)))
        """(k, K, K): the derivative of the matrix in each parameter."""
        self._lengths = np.sqrt(self.units.sum((1, 2)))

    def matrices(self, theta: Array) -> Array:
        result = np.empty((*theta.shape[:-1], self.size, self.size))
        result[..., self.rows, self.columns] = result[..., self.columns, self.rows] = theta
        return result

    def entries(self, matrices: Array) -> Array:
        return matrices[..., self.rows, self.columns]

    def advance(
        self, theta: Array, score: Array, curvature: Array, information: Array, held: Array
    ) -> Array:
        # In coordinates where a typical area's V is the identity, the feasible set is the same and
        # the information is nearly a multiple of the identity, so projected gradients are quick.
        root = np.linalg.cholesky(self.matrices(theta) + self.typical_noise)[:, None]
        basis = self.entries(root @ (self.units / self._lengths[:, None, None]) @ transpose(root))
        deviations = np.sqrt(diagonal(root @ transpose(root))[:, 0])
        scales = self.entries(outer(deviations))
        start = np.linalg.solve(
            transpose(basis / scales[:, None]), ((theta - self.origin) / scales)[..., None]
        )[..., 0]
        slope = apply(basis, score)
        values, vectors = np.linalg.eigh(np.nan_to_num(basis @ curvature @ transpose(basis)))
        values = np.maximum(np.abs(values), 1e-6 * np.abs(values).max(1, keepdims=True))
        point = start + apply(vectors, apply(transpose(vectors), slope) / values)
        outside = np.linalg.eigvalsh(self.matrices(np.nan_to_num(point) / self._lengths))[:, 0] < 0
        if outside.any():
            model = (vectors * values[:, None]) @ transpose(vectors)
            point[outside] = self._on_boundary(
                start[outside], slope[outside], model[outside], values[outside]
            )
        return self.origin + apply(transpose(basis), point)

    def _on_boundary(self, start: Array, slope: Array, model: Array, values: Array) -> Array:
        """The quadratic model's peak among semi-definite matrices, by accelerated projected
        gradients.
        """
        largest = values.max(1, keepdims=True)
        ratio = np.sqrt(values.min(1, keepdims=True) / largest)
        point = ahead = start
        for _ in range(_STEPS):
            moved = ahead + (slope - apply(model, ahead - start)) / largest
            sizes, directions = np.linalg.eigh(self.matrices(moved / self._lengths))
            clipped = (directions * np.maximum(sizes, 0)[:, None]) @ transpose(directions)
            new = self.entries(clipped) * self._lengths
            change = new - point
            # Momentum is dropped whenever it points against the gradient step.
            coasting = ((new - ahead) * change).sum(1, keepdims=True) >= 0
            point, ahead = new, new + np.where(coasting, (1 - ratio) / (1 + ratio), 0.0) * change
            if (np.abs(change).max(1) <= 1e-4 * np.abs(point - start).max(1) + 1e-14).all():
                break
        return point

    def bend_step(self, theta: Array, score: Array, curvature: Array) -> Array | None:
        """Newton's step among the matrices of theta's rank, unless the likelihood rises inwards.

        The likelihood can be convex along such matrices, where only the boundary's bend peaks.
        `advance` must then alter its model, and crawls.
        """
        root = np.linalg.cholesky(self.matrices(theta) + self.typical_noise)
        whiten = np.linalg.inv(root)
        sizes, axes = np.linalg.eigh(whiten @ self.matrices(theta - self.origin) @ whiten.T)
        null = int((sizes < 1e-9).sum())
        if not 0 < null < self.size:
            return None
        # On these axes [[0, 0], [0, D]] moves to [[B' (D + A)^-1 B, B'], [B, D + A]].
        axes = root @ axes
        basis = self.entries(axes @ self.units @ axes.T)
        slope, model = basis @ score, basis @ curvature @ basis.T
        outward = self.matrices(slope / self._lengths**2)[:null, :null]
        if np.linalg.eigvalsh(outward)[-1] > 0:
            return None
        sides = self.units[:, null:, :null]
        model -= 2 * np.einsum("kia,ab,lib,i->kl", sides, outward, sides, 1 / sizes[null:])
        free = self.columns >= null
        scales = unit_scales(np.abs(model[free][:, free]))
        step = np.zeros_like(slope)
        convex = positive_definite(model[free][:, free] * outer(scales))
        step[free] = scales * np.linalg.solve(convex, scales * slope[free])
        moved = self.matrices(step) + np.diag(np.append(np.zeros(null), sizes[null:]))
        inner, side = moved[null:, null:], moved[null:, :null]
        if not np.linalg.eigvalsh(inner)[0] > 0:
            return None
        moved[:null, :null] = side.T @ np.linalg.solve(inner, side)
        return self.origin + self.entries(axes @ moved @ axes.T)

    def starts(self, squared_residuals: Array, thorough: bool) -> Array:
        deviations = np.sqrt(np.nanmean(squared_residuals.reshape(-1, self.size), axis=0))
        shapes = [0.5 * np.eye(self.size)]
        if thorough:
            signs = 1 - 2 * np.eye(self.size)
            shapes += [0 * shapes[0], 0.02 * shapes[0], *outer(signs) / 2, np.full_like(signs, 0.5)]
        return self.origin + self.entries(np.array(shapes) * outer(deviations))

    def reported(self, theta: Array) -> tuple[Array, Array]:
        """Variances and correlations. A correlation with a zero variance is 0, and has no slope."""
        variances, pairs = (
            np.maximum(theta[..., : self.size], 0.0),
            np.arange(self.size, len(self.names)),
        )
        scales = unit_scales(self.matrices(theta))
        first, second = self.rows[pairs], self.columns[pairs]
        slope = scales[..., first] * scales[..., second]
        rho = theta[..., pairs] * slope
        rho = np.where(np.abs(rho) > 1 - 1e-12, np.sign(rho), rho)
        jacobian = super().reported(theta)[1]
        jacobian[..., pairs, pairs] = slope
        for side in (first, second):
            jacobian[..., pairs, side] = -rho * scales[..., side] ** 2 / 2
        return np.concatenate([variances, rho], -1), jacobian

    def on_boundary(self, theta: Array) -> list[str]:
        scaled = self.matrices(theta - self.origin) * outer(unit_scales(self.typical_noise))
        sizes = np.linalg.eigvalsh(np.nan_to_num(scaled))
        if sizes[0] > 1e-9 * max(sizes[-1], 1.0):
            return []
        return ["the effects' covariance matrix is estimated as singular"]

    def variance_contrasts(self, theta: Array) -> dict[str, Array]:
        scales = unit_scales(self.typical_noise)
        weakest = (
            scales * np.linalg.eigh(np.nan_to_num(self.matrices(theta)) * outer(scales))[1][:, 0]
        )
        return {"the variance of a combination of the targets": self.units @ weakest @ weakest}

    def from_reported(self, values: Array) -> Array | None:
        shape = self.matrices(np.concatenate([np.ones(self.size), values[self.size :]]))
        if (values[: self.size] < 0).any() or np.linalg.eigvalsh(shape)[0] < -1e-10:
            return None
        return self.entries(shape * outer(np.sqrt(values[: self.size])))
