"""Generalised least squares and the normal likelihood, for any covariance structure."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from pysae.engine.covariance.protocol import Covariance, Marginal
from pysae.engine.numerics.linalg import Array, apply, inner, inverse, logdet, transpose
from pysae.engine.numerics.parallel import batch_size

LOG_TWO_PI = float(np.log(2 * np.pi))


@dataclass(frozen=True)
class Problem:
    """B responses that share a design and a covariance structure."""

    has_objective: ClassVar[bool] = True
    """Whether the score is the gradient of `objective`."""

    covariance: Covariance
    x: Array
    """(p, n): a well-conditioned basis of the design's columns."""
    y: Array
    """(B, n) or (1, n), finite also where missing."""
    method: str
    """REML, ML or FH."""
    observed: Array | None = None
    """(B, n) or (1, n) mask of the rows with a direct estimate; None for all."""

    def take(self, samples: Array | slice) -> Self:
        y, observed = self.y, self.observed
        if len(y) > 1:
            y = y[samples]
        if observed is not None and len(observed) > 1:
            observed = observed[samples]
        return replace(self, y=y, observed=observed)

    def at(self, theta: Array) -> "Gls":
        return Gls(self, theta, self.covariance.at(theta, self.observed))

    @property
    def count(self) -> Array | int:
        """The number of observed rows."""
        return self.y.shape[1] if self.observed is None else self.observed.sum(-1)

    @property
    def batch(self) -> int:
        """How many samples to fit at once. It depends on the shape of the problem alone."""
        floats = self.x.size * len(self.covariance.space.names) + self.covariance.cost
        return batch_size(floats)


class Gls:
    """The fit at given (B, k) parameters, with P = V^-1 - V^-1 X Q X' V^-1."""

    def __init__(self, problem: Problem, theta: Array, marginal: Marginal) -> None:
        self.problem = problem
        self.theta = theta
        self.marginal = marginal
        self.forms = marginal.forms(problem.x)
        self.gram = self.forms.gram()
        self.q = inverse(self.gram)
        """Q = (X' V^-1 X)^-1: (B, p, p)."""
        self.beta = apply(self.q, self.forms.cross(problem.y))
        self.synthetic = self.beta @ problem.x
        self.residuals = problem.y - self.synthetic
        self.py = marginal.solve(self.residuals[:, None])[:, 0]
        """P y = V^-1 (y - X b): (B, n)."""

    def effects(self) -> Array:
        """The predicted u: (B, n)."""
        return self.marginal.effects(self.py[:, None])[:, 0]

    def eblup(self) -> Array:
        return self.synthetic + self.effects()

    @cached_property
    def loglik(self) -> Array:
        """The full log-likelihood, which R reports under every method: (B,)."""
        quadratic = inner(self.residuals, self.py)
        return -0.5 * (self.problem.count * LOG_TWO_PI + self.marginal.logdet() + quadratic)

    def objective(self) -> Array:
        """The log-likelihood that the method maximises; -inf where V is not valid."""
        value = self.loglik
        if self.problem.method == "REML":
            value = value + 0.5 * (len(self.problem.x) * LOG_TWO_PI - logdet(self.gram))
        return np.where(np.isfinite(value), value, -np.inf)

    @cached_property
    def _dpy(self) -> Array:
        """V_k P y: (B, k, n)."""
        return self.marginal.derivatives(self.py[:, None])[:, :, 0]

    @cached_property
    def _fixed_share(self) -> Array:
        """Q X' V^-1 V_k V^-1 X, where Q = (X' V^-1 X)^-1: (B, k, p, p)."""
        return self.q[:, None] @ self.forms.first()

    def fixed_traces(self) -> Array:
        """tr(V^-1 V_k) - tr(P V_k), by which the REML and ML scores differ: (B, k)."""
        return np.einsum("bkii->bk", self._fixed_share)

    def score_traces(self) -> Array:
        """The part of the score that is free of y: tr(P V_k), or under ML tr(V^-1 V_k)."""
        traces = self.marginal.traces()
        if self.problem.method == "REML":
            return traces - self.fixed_traces()
        return traces

    def score(self) -> Array:
        """The gradient of the objective: (B, k)."""
        return 0.5 * (inner(self._dpy, self.py[:, None]) - self.score_traces())

    @cached_property
    def _trace_products(self) -> Array:
        return self.marginal.trace_products()

    def information(self, method: str | None = None) -> Array:
        """The expected information under `method`, by default the problem's: (B, k, k)."""
        products = self._trace_products
        if (method or self.problem.method) == "REML":
            products = products - 2 * self.forms.second(self.q)
            products = products + self.forms.pairwise_traces(self._fixed_share)
        return 0.5 * products

    def average_information(self) -> Array:
        """y' P V_k P V_l P y / 2: (B, k, k)."""
        projected = self._dpy @ transpose(self.forms.vx)
        whole = self._dpy @ transpose(self.marginal.solve(self._dpy))
        return 0.5 * (whole - projected @ self.q @ transpose(projected))
