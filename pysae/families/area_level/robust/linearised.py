"""The robust predictor as a weighted sum of the direct estimates, and the MSE that follows.

With the robust weights held fixed, b = A y and u = B (y - X b), so the predictor is W y with
W = X A + Z B (I - X A). This is the pseudo-linearisation of Chambers, Chandra and Tzavidis (2011).
"""

from functools import cached_property

import numpy as np

from pysae.engine.numerics.linalg import Array, inner
from pysae.families.area_level.robust.effects import effects_at
from pysae.families.area_level.robust.equations import RobustProblem


class Linearised:
    """The predictor W y, with the weights frozen at (B, p) coefficients and (B, q) effects.

    Only the predictors take more than one sample.
    """

    def __init__(self, problem: RobustProblem, theta: Array, beta: Array, effects: Array) -> None:
        self.problem = problem
        self.theta = theta
        self.beta = beta
        self.equations = problem.equations(theta)
        self.effects = effects_at(problem, theta)
        self.synthetic = beta @ problem.x
        self.reblup = self.synthetic + self.effects.spread(effects)
        self.smoother = self.effects.smoother(problem.y - self.synthetic, effects, problem.k)

    def smooth(self, vectors: Array) -> Array:
        """Z B v: the random part of each row's estimate, were v the residuals."""
        return self.effects.spread(self.smoother(vectors))

    def shift(self, c: float) -> Array:
        """The side, -1 or 1, on which the predictor is over c standard errors from y; else 0."""
        limit, away = c * np.sqrt(self.problem.covariance.noise), self.reblup - self.problem.y
        limited = np.abs(away) > limit
        if self.problem.observed is not None:
            limited &= self.problem.observed
        return np.where(limited, np.sign(away), 0.0)

    def bias_corrected(self, c: float) -> Array:
        """Efron and Morris's limited translation of the predictor."""
        y, side = self.problem.y, self.shift(c)
        synthetic = self.equations.reweighted(self.beta) @ self.problem.x
        limited = y + side * c * np.sqrt(self.problem.covariance.noise)
        return np.where(side != 0, limited, synthetic + self.smooth(y - synthetic))

    @cached_property
    def coefficient_map(self) -> Array:
        """The (p, n) matrix A with which the coefficients are b = A y."""
        weights = self.equations.weights(self.beta)
        return (self.equations.weighted_inverse(weights) @ (self.equations.vx * weights[:, None]))[
            0
        ]

    def weights(self) -> Array:
        """W as a dense (n, n) matrix."""
        x = self.problem.x
        return self.smooth(np.eye(x.shape[1])).T + (x - self.smooth(x)).T @ self.coefficient_map

    def pseudo_mse(self) -> Array:
        """diag((W - I) G (W - I)' + W R W'), without forming W: (n,)."""
        noise, x, a = self.problem.covariance.noise, self.problem.x, self.coefficient_map
        # With H = Z B the error is H e - (I - H) u + (I - H) X A (u + e).
        own = self.smoother.equations.error_variances()
        ga = self.equations.marginal.effects(a[None])[0]
        va, left = ga + noise * a, x - self.smooth(x)
        return own + inner(left.T, (2 * (self.smooth(va) - ga) + (va @ a.T) @ left).T)

    def pseudo_mse_bias_corrected(self, c: float, plain: Array) -> Array:
        """The pseudo-linear MSE of the bias-corrected predictor: (n,).

        A row that the correction limits is written as y times a constant. At y = 0 there is no such
        constant, and y + c s is used.
        """
        noise, y, side = self.problem.covariance.noise, self.problem.y[0], self.shift(c)[0]
        excess = side * c * np.sqrt(noise) / np.where(y == 0, np.inf, y)
        second_moment = self.equations.marginal.effect_variances()[0] + self.synthetic[0] ** 2
        limited = excess**2 * second_moment + (1 + excess) ** 2 * noise
        limited += np.where(y == 0, c**2 * noise, 0.0)
        return np.where(side != 0, limited, plain)
