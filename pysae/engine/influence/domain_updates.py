"""Every domain's deletion from a block-diagonal model at one theta, for the cost of a few fits.

Each sum over the rows loses the domain's own part, and Q = (X' V^-1 X)^-1 becomes
Q_(d) = Q + Q X_d' V_d^-1 X_d Q_(d). Vectors by row are (n, p).
"""

import itertools
from functools import cached_property

import numpy as np

from pysae.engine.covariance.diagonal import Diagonal
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.influence.blocks import trace_shares
from pysae.engine.influence.series import Series, directions, gradients, half_hessians
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import (
    Array,
    apply,
    diagonal,
    inner,
    inverse,
    inverse_root,
    outer,
    transpose,
    unit_scales,
)
from pysae.engine.uncertainty import mse

_MOST_WEIGHT = 1e3
"""A domain that outweighs all the others by more than this loses digits when it is subtracted."""


class DomainUpdates:
    """Low-rank updates that delete each domain from a block-diagonal model, at one theta.

    Results have a row for each domain. It is void if a coefficient needs that domain.
    """

    def __init__(self, fit: Gls, domains: Groups) -> None:
        self.fit, self.domains = fit, domains
        self.q, self.x, self.vx = fit.q[0], fit.problem.x.T, fit.forms.vx[0].T
        self.pull = self.vx @ self.q
        self.stacks = [(rows, self._inverse(rows)) for rows in domains.by_size()]
        self.solved_x = self._solved(self.x)

    def _inverse(self, rows: Array) -> Array:
        """Q_(d), the coefficients' covariance without domain d, for domains of one size.

        For domains with fewer rows than coefficients, it is Woodbury's smaller inverse instead.
        """
        own = transpose(self.x[rows])
        if rows.shape[1] < len(self.q):
            return inverse(np.eye(rows.shape[1]) - self.pull[rows] @ own)
        return inverse(self.fit.gram - own @ self.vx[rows])

    def _solved(self, vectors: Array) -> Array:
        """Each row's vector times Q_(d), for the row's own domain d."""
        solved = vectors @ self.q
        for rows, inverses in self.stacks:
            if rows.shape[1] < len(self.q):
                solved[rows] += solved[rows] @ transpose(self.x[rows]) @ inverses @ self.pull[rows]
            else:
                solved[rows] = vectors[rows] @ inverses
        return solved

    def _trace(self, left: Array, right: Array) -> Array:
        """The sum of left_i' Q_(d) right_i over the rows outside each domain: (D,)."""
        whole = left.T @ right
        by_row = inner(self.pull @ whole, self.solved_x) - inner(self._solved(left), right)
        return (self.q * whole).sum() + self.domains.sum(by_row)

    def _others(self, values: Array) -> Array:
        """(..., n) values, summed over the rows outside each domain: (..., D)."""
        own = self.domains.sum(values)
        return own.sum(-1, keepdims=True) - own

    @cached_property
    def shares(self) -> tuple[Array, Array]:
        return trace_shares(self.fit.marginal, self.domains)

    @cached_property
    def _turned(self) -> Array:
        """V_k V^-1 X: (k, n, p)."""
        return transpose(self.fit.marginal.derivatives(self.fit.forms.vx)[0])

    def _if_accurate(self, values: Array) -> Array:
        own = diagonal(self.shares[1])
        outweighs = (own > _MOST_WEIGHT * (own.sum(0) - own)).any(1)
        odds = self.domains.sum(inner(self.vx, self.solved_x))
        values[outweighs | ~(np.abs(odds) < _MOST_WEIGHT)] = np.nan
        return values

    def coefficient_shifts(self) -> Array:
        """b - b_(d): (D, p)."""
        return self.domains.sum(self.solved_x.T * self.fit.py).T

    def g2(self, rows: Array) -> Array:
        """The sum of g2 over the other domains' rows, with these (n,) weights: (D,)."""
        design = mse.unexplained_design(self.fit)[0].T
        return self._trace(design * rows[:, None], design)

    def _fixed_traces(self) -> Array:
        return np.column_stack([self._trace(self.vx, turned) for turned in self._turned])

    def scores(self) -> Array:
        """The (D, k) scores without each domain. A deletion adds V^-1 X (b - b_(d)) to P y."""
        fit, shifts = self.fit, self.coefficient_shifts()
        moved = fit.py + inner(self.vx, shifts[self.domains.codes])
        turned = fit.marginal.derivatives(np.stack([fit.py, moved], 1))[0]
        turned_py, turned_moved = turned.swapaxes(0, 1)
        everywhere = (
            turned_py @ fit.py[0]
            + 2 * shifts @ (turned_py @ self.vx).T
            + inner(shifts @ (self.vx.T @ self._turned), shifts).T
        )
        traces = self.shares[0].sum(0) - self.shares[0]
        if fit.problem.method == "REML":
            traces = traces - self._fixed_traces()
        own = self.domains.sum(turned_moved * moved).T
        return self._if_accurate((everywhere - own - traces) / 2)

    def _information(self, method: str) -> Array:
        """The (D, k, k) expected information without each domain, as in `Gls.information`."""
        products = self.shares[1].sum(0) - self.shares[1]
        if method == "ML":
            return products / 2
        # Q_(d) X' V^-1 V_k V^-1 X is the full data's, plus two outer products for each own row.
        wholes = self.vx.T @ self._turned
        shares = self.q @ wholes
        left = np.stack([self.pull, -self._solved(self.vx)], 1)
        rights = np.stack([self.solved_x @ wholes, self._turned], 2)
        solved = [self.fit.marginal.solve(turned.T[None])[0].T for turned in self._turned]
        for i, j in itertools.combinations_with_replacement(range(len(shares)), 2):
            mixed = np.tensordot(rights[i], shares[j], 1) + np.tensordot(rights[j], shares[i], 1)
            products[:, i, j] += (
                (shares[i] * shares[j].T).sum()
                + self.domains.sum((mixed * left).sum((1, 2)))
                + self._trace_of_product(left, rights[i], rights[j])
                - 2 * self._trace(self._turned[i], solved[j])
            )
            products[:, j, i] = products[:, i, j]
        return products / 2

    def _trace_of_product(self, left: Array, one: Array, other: Array) -> Array:
        """tr(left' one left' other) over each domain's rows of (n, 2, p) arrays: (D,)."""
        traces = np.zeros(self.domains.count)
        for rows, _ in self.stacks:
            a, b, c = (
                part[rows].reshape(len(rows), -1, len(self.q)) for part in (left, one, other)
            )
            if a.shape[1] < a.shape[2]:
                product = (b @ transpose(a)) * (a @ transpose(c))
            else:
                product = (transpose(a) @ b) * (transpose(c) @ a)
            traces[self.domains.codes[rows[:, 0]]] = product.sum((1, 2))
        return traces

    def measures(self, rows: Array) -> tuple[Array, Array]:
        """The (D, k, k) informations, and the (D, 4) sums of g1, g2, g3 and the MSE.

        The sums are over the other domains' rows, with these (n,) weights.
        """
        fit, method = self.fit, self.fit.problem.method
        # The plain model's MSE takes the ML information under REML too.
        for_mse = "ML" if isinstance(fit.problem.covariance, Diagonal) else "REML"
        informations = {name: self._information(name) for name in {method, for_mse}}
        scales = unit_scales(fit.information("ML"))[0]
        g1, g2 = fit.marginal.g1(), self.g2(rows)
        along = [
            Series(g1, *fit.marginal.g1_change(step[None])).map(lambda g: self._others(g[0] * rows))
            for step in directions(scales)
        ]
        root = inverse_root(informations[for_mse] * outer(scales))
        spread = root @ transpose(root)
        g3 = -(spread * half_hessians(along, len(scales))).sum((1, 2))
        total = along[0].value + g2 + 2 * g3
        if method == "ML":
            bias = -apply(spread, self._fixed_traces() * scales) / 2
            total -= inner(bias, gradients(along, len(scales)))
        sums = np.column_stack([along[0].value, g2, g3, total])
        return informations[method], self._if_accurate(sums)
