"""Textbook dense algebra for y = X b + u + e. Slow, plain, and sharing no code with pysae."""

import copy
import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.linalg import inv, slogdet
from scipy.optimize import minimize
from scipy.special import softmax

Array = Any


class Dense:
    """`effects(theta)` is Var(u) over all rows, and `noise` is Var(e). y is NaN where missing."""

    def __init__(self, y: Any, x: Any, noise: Any, effects: Callable[[Array], Array]) -> None:
        self.seen = ~np.isnan(np.asarray(y, dtype=float))
        self.block = np.ix_(self.seen, self.seen)
        self.all_x = np.asarray(x, dtype=float)
        self.x, self.y = self.all_x[self.seen], np.asarray(y, dtype=float)[self.seen]
        noise = np.asarray(noise, dtype=float)
        self.noise = (np.diag(noise) if noise.ndim == 1 else noise)[self.block]
        self.effects = effects

    def v(self, theta: Any) -> Array:
        return self.effects(theta)[self.block] + self.noise

    def q(self, theta: Any) -> Array:
        return inv(self.x.T @ inv(self.v(theta)) @ self.x)

    def beta(self, theta: Any) -> Array:
        weighted = self.x.T @ inv(self.v(theta))
        return inv(weighted @ self.x) @ weighted @ self.y

    def p(self, theta: Any) -> Array:
        vi = inv(self.v(theta))
        vix = vi @ self.x
        return vi - vix @ inv(self.x.T @ vix) @ vix.T

    def objective(self, theta: Any, method: str) -> float:
        v = self.v(theta)
        vi = inv(v)
        precision = self.x.T @ vi @ self.x
        residuals = self.y - self.x @ inv(precision) @ self.x.T @ vi @ self.y
        value = len(self.y) * np.log(2 * np.pi) + slogdet(v)[1] + residuals @ vi @ residuals
        if method == "REML":
            value += slogdet(precision)[1] - self.x.shape[1] * np.log(2 * np.pi)
        return -value / 2

    def weights(self, theta: Any) -> Array:
        return self.effects(theta)[:, self.seen] @ inv(self.v(theta))

    def blup(self, theta: Any) -> Array:
        beta = self.beta(theta)
        return self.all_x @ beta + self.weights(theta) @ (self.y - self.x @ beta)

    def information(self, theta: Any, method: str) -> Array:
        middle = self.p(theta) if method == "REML" else inv(self.v(theta))
        parts = [middle @ d for d in derivatives(self.v, theta)]
        return np.array([[np.trace(a @ b) / 2 for a in parts] for b in parts])

    def score(self, theta: Any, method: str) -> Array:
        p = self.p(theta)
        middle = p if method == "REML" else inv(self.v(theta))
        py = p @ self.y
        slopes = derivatives(self.v, theta)
        return np.array([py @ d @ py - np.trace(middle @ d) for d in slopes]) / 2

    def g1(self, theta: Any) -> Array:
        g = self.effects(theta)
        return g - self.weights(theta) @ g[self.seen]

    def g2(self, theta: Any) -> Array:
        d = self.all_x - self.weights(theta) @ self.x
        return d @ self.q(theta) @ d.T

    def g3(self, theta: Any, covariance: Array) -> Array:
        slopes, v = derivatives(self.weights, theta), self.v(theta)
        pairs = itertools.product(range(len(theta)), repeat=2)
        return sum(covariance[k, j] * slopes[k] @ v @ slopes[j].T for k, j in pairs)

    def mse_matrix(self, theta: Any, method: str = "REML", information: str = "REML") -> Array:
        covariance = np.linalg.pinv(self.information(theta, information))
        total = self.g1(theta) + self.g2(theta) + 2 * self.g3(theta, covariance)
        if method == "ML":
            bias = covariance @ (self.score(theta, "ML") - self.score(theta, "REML"))
            total -= np.tensordot(bias, derivatives(self.g1, theta), 1)
        return total

    def mse(self, theta: Any, method: str = "REML", information: str = "REML") -> Array:
        return np.diag(self.mse_matrix(theta, method, information))

    def integrated_mse(self, estimates: Array, is_correlation: list[bool], steps: int) -> Array:
        """By the midpoint rule over the prior's quantiles, with these steps in each parameter."""
        residuals = self.y - self.x @ np.linalg.lstsq(self.x, self.y, rcond=None)[0]
        total = np.mean(residuals**2) + np.median(self.noise.diagonal())
        edges = (1 - np.cos(np.linspace(0, np.pi, steps + 1))) / 2  # Finer towards both ends.
        chances, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        variances, correlations = total * chances / (1 - chances), 0.999 * (2 * chances - 1)
        heights, errors = [], []
        for cell in itertools.product(range(steps), repeat=len(is_correlation)):
            theta = np.where(is_correlation, correlations[list(cell)], variances[list(cell)])
            at = self.fixed_at(theta)
            heights.append(at.objective(theta, "REML") + np.log(widths[list(cell)]).sum())
            known = np.diag(at.g1(theta) + at.g2(theta))
            errors.append(known + (at.blup(theta) - estimates) ** 2)
        return softmax(heights) @ np.array(errors)

    def fixed_at(self, theta: Any) -> "Dense":
        """The same model with Var(u) computed once, for formulas that need no derivative."""
        fixed, effects = copy.copy(self), self.effects(theta)
        fixed.effects = lambda _: effects
        return fixed

    def without(self, rows: Array) -> "Dense":
        """The same model with these rows' direct estimates missing."""
        y, noise = np.full(len(rows), np.nan), np.zeros((len(rows),) * 2)
        y[self.seen], noise[self.block] = self.y, self.noise
        return Dense(np.where(rows, np.nan, y), self.all_x, noise, self.effects)

    def scored(self, theta: Any, method: str) -> Array:
        """An interior optimum, by damped Fisher scoring."""
        for _ in range(300):
            step = np.linalg.solve(self.information(theta, method), self.score(theta, method))
            theta = theta + 0.8 * step
            if np.abs(step).max() < 1e-11:
                return theta
        raise AssertionError("The oracle did not converge.")

    def best(self, method: str, starts: Iterable[Any], bounds: Any) -> float:
        """The highest objective that a general optimiser finds from the starts."""
        runs = [
            minimize(
                lambda t: -self.objective(t, method),
                start,
                jac=lambda t: -self.score(t, method),
                bounds=bounds,
                method="L-BFGS-B",
                options={"ftol": 1e-14, "gtol": 1e-9},
            )
            for start in starts
        ]
        return -min(run.fun for run in runs)


def derivatives(function: Callable[[Any], Array], theta: Any) -> Array:
    """Complex-step derivatives, which are exact to rounding."""
    steps = 1e-30j * np.eye(len(theta))
    return np.array([function(np.asarray(theta) + step).imag / 1e-30 for step in steps])


def design(frame: pd.DataFrame, *columns: str) -> Array:
    return np.column_stack([np.ones(len(frame)), *(frame[name] for name in columns)])


def fay_herriot(frame: pd.DataFrame, *columns: str) -> Dense:
    return Dense(frame.y, design(frame, *columns), frame.v, lambda t: t[0] * np.eye(len(frame)))


def same(*codes: Any) -> Array:
    """1 where two rows agree in all the codes."""
    return np.prod([np.equal.outer(np.asarray(c), np.asarray(c)) for c in codes], axis=0)


def sar(weights: Array, rho: complex) -> Array:
    root = np.eye(len(weights)) - rho * weights
    return inv(root.T @ root)


def ar1(times: Any, rho: complex) -> Array:
    return rho ** np.abs(np.subtract.outer(np.asarray(times), np.asarray(times))) / (1 - rho**2)
