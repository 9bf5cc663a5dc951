"""The prior structure of the effects: a scaled map for BYM2, and scaled random walks in time."""

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse import csgraph
from scipy.special import expit

from pysae.engine.bayesian.likelihoods import softplus
from pysae.engine.numerics.linalg import Array
from pysae.engine.sparse.dissection import Tree
from pysae.engine.sparse.frontal import Factor, Sparse

_RIDGE = 1e-8
"""Makes the precision invertible in a part without data. The constraint removes its effect."""
_LOGITS = np.array([-9, -7, -5, -3.5, -2, -0.5, 1, 2.5, 4, 6, 9, 13, 20])
"""Where the distance of phi's prior is computed. It is smooth in logit(phi)."""


class Map:
    """The spatial effect u of BYM2 (Riebler et al. 2016; Freni-Sterrantino et al. 2018).

    On each connected part its precision Q is the Laplacian, scaled so that the variances have a
    geometric mean of 1, and u sums to zero. An island's u is standard normal.
    """

    def __init__(self, neighbours: sparse.csr_array) -> None:
        self.size = neighbours.shape[0]
        links = sparse.coo_array(sparse.triu(abs(neighbours) + abs(neighbours.T), 1))
        ends = np.array([links.row, links.col], dtype=np.int32)[:, links.data != 0]
        count = ends.shape[1]
        places = (np.tile(np.arange(count, dtype=np.int32), 2), ends.ravel())
        incidence = sparse.csr_array((np.repeat([1.0, -1.0], count), places), (count, self.size))
        laplacian = sparse.csr_array(incidence.T @ incidence)
        pattern = sparse.csr_array(abs(laplacian) + sparse.identity(self.size))
        parts, self.part = csgraph.connected_components(sparse.csr_matrix(pattern), directed=False)
        self._members = sparse.csr_array((np.ones(self.size), (self.part, np.arange(self.size))))
        self.part_size = np.bincount(self.part)[self.part]
        self.island = self.part_size == 1
        self.constraints = int(parts - self.island.sum())
        self.tree = Tree(pattern, leaf_size=48)
        self._entries = self.tree.entries(laplacian)
        variances, logdet = self._pseudo_inverse()
        scale = np.exp(self.part_sums(np.log(variances)) / self.part_size)
        self._entries = self._entries * scale[self.tree.columns]
        self._root = sparse.csr_array(incidence.multiply(np.sqrt(scale)))
        self._trace = np.sum(variances / scale)
        self._logdet = logdet + np.sum(np.log(scale) * (1 - 1 / self.part_size))

    def part_sums(self, values: Array) -> Array:
        """For each area, the sum of (..., D) values over its connected part."""
        sums = self._members @ values.reshape(-1, self.size).T
        return sums.T.take(self.part, -1).reshape(values.shape)

    def factor(self, added: Array, weight: Array | None = None) -> Factor:
        """weight Q + diag(added), for (B, D) diagonals. Here an island's Q is 0."""
        entries = self._entries[None] if weight is None else weight[:, None] * self._entries
        return Factor(self.tree, Sparse(len(added), entries, added[:, self.tree.order]))

    def _pseudo_inverse(self) -> tuple[Array, float]:
        """The diagonal of the Laplacian's pseudo-inverse, and the log of its pseudo-determinant.

        Adding 1 at one area of each part gives a generalised inverse, which is then centred.
        """
        grounded = np.zeros((1, self.size))
        grounded[0, np.unique(self.part, return_index=True)[1]] = 1
        factor = self.factor(grounded)
        means = factor.solve(np.ones((1, 1, self.size)))[0, 0] / self.part_size
        centred = factor.inverse_diagonal()[0] - 2 * means + self.part_sums(means) / self.part_size
        logdet = factor.logdet[0] + np.sum(np.log(self.part_size) / self.part_size)
        return np.where(self.island, 1, centred), float(logdet)

    def distances(self) -> tuple[Array, Array]:
        """A fine table of logit(phi), and the log of the distance d from phi = 0.

        d^2 = phi (tr R - D) - log|(1 - phi) I + phi R|, where R is the covariance of u. The
        determinant follows from that of (1 - phi) Q + phi I, so no eigenvalues are needed.
        """
        phi = expit(_LOGITS)
        added = np.where(self.island, 1, phi[:, None])
        logdet = self.factor(added, 1 - phi).logdet - self._logdet - self.constraints * _LOGITS
        squares = phi * (self._trace - self.size) - logdet
        fine = np.linspace(_LOGITS[0], _LOGITS[-1], 3000)
        # Each constraint adds -log(1 - phi) - phi, which is known and is kept out of the spline.
        exact = self.constraints * (softplus(fine) - expit(fine))
        rest = squares - self.constraints * (softplus(_LOGITS) - phi)
        smooth = CubicSpline(_LOGITS, np.log(np.maximum(rest, 1e-14)))(fine)
        return fine, np.maximum.accumulate(np.log(np.exp(smooth) + exact) / 2)

    def noise(self, count: int, rng: np.random.Generator) -> Array:
        """(count, D) normal draws whose covariance is Q, with 0 for islands."""
        return (self._root.T @ rng.standard_normal((self._root.shape[0], count))).T


class Field:
    """The covariance of u when (B, D) precisions from the data are added to its prior's.

    With A = Q + diag(added) and s = A^-1 1, it is A^-1 - s s' / 1's on each constrained part.
    """

    def __init__(self, areas: Map, added: Array) -> None:
        self.map = areas
        self._added = added + np.where(areas.island, 1, _RIDGE)
        self._factor = areas.factor(self._added)
        self._ones = self._factor.solve(np.ones((len(added), 1, areas.size)))
        totals = areas.part_sums(self._ones)
        self._shares = np.where(areas.island, 0, self._ones / totals)
        constraints = np.where(areas.island, 0, np.log(totals[:, 0]) / areas.part_size)
        self.logdet = self._factor.logdet + constraints.sum(-1)
        """Of the precision within the constraints, up to a constant."""

    def times(self, vectors: Array) -> Array:
        """The covariance times (B, m, D) vectors."""
        free = self._factor.solve(vectors)
        return free - self._shares * self.map.part_sums(free)

    def variances(self) -> Array:
        return self._factor.inverse_diagonal() - (self._shares * self._ones)[:, 0]

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """(count, D) draws with mean 0, when B is 1."""
        own = np.sqrt(self._added) * rng.standard_normal((count, self.map.size))
        return self.times((self.map.noise(count, rng) + own)[None])[0]


def random_walk(order: int, periods: int, first: int, last: int) -> Array:
    """A (periods, r) matrix F such that F z is a random walk when z is standard normal.

    Over the periods `first` to `last` the walk has no polynomial part of degree below `order`,
    and its variances have a geometric mean of 1. It continues on both sides of them.
    """
    if last - first < order:
        return np.zeros((periods, 0))
    walk = np.eye(periods)[:, order:]
    for _ in range(order):
        walk = walk.cumsum(0)
    span = slice(first, last + 1)
    polynomial = np.vander(np.arange(periods) - first, order).astype(float)
    walk -= polynomial @ np.linalg.lstsq(polynomial[span], walk[span], rcond=None)[0]
    return walk / np.exp(np.log((walk[span] ** 2).sum(1)).mean() / 2)
