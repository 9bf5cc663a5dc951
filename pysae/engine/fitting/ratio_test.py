"""The distribution of a likelihood ratio when the null puts variances on their boundary."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from pysae.engine.fitting import exact
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics.linalg import Array, inverse_root


def restricted_loglik(fit: Gls) -> Array:
    """The objective, with the constant that makes REML's independent of the design's basis."""
    problem = fit.problem
    if problem.method != "REML":
        return fit.objective()
    x = problem.x if problem.observed is None else problem.x[:, problem.observed[0]]
    return fit.objective() + 0.5 * np.linalg.slogdet(x @ x.T)[1]


def mixture_weights(at_null: Gls, boundary: list[int]) -> Array:
    """The chance that 0, 1 or 2 of the tested variances are estimated above zero.

    These are the weights of Self and Liang's (1987) mixture of chi-squared distributions.
    """
    if len(boundary) < 2:
        return np.full(len(boundary) + 1, 1 / (len(boundary) + 1))
    first, second = inverse_root(at_null.information())[0, boundary]
    both = 0.25 + np.arcsin(first @ second / np.sqrt((first @ first) * (second @ second))) / (
        2 * np.pi
    )
    return np.array([0.5 - both, 0.5, both])


def mixture_tail(statistic: float, free: int, weights: Array) -> float:
    """P(T >= statistic) for a chi-squared mixture with free, free + 1, ... degrees of freedom."""
    if statistic == 0:
        return 1.0
    degrees = free + np.arange(len(weights))
    return float(weights[degrees > 0] @ chdtrc(degrees[degrees > 0], statistic))


def ratio(null: Problem, alternative: Problem, y: Array, max_iterations: int) -> tuple[float, Gls]:
    """Twice the gain in log-likelihood on the (n,) response, and the fit under the null."""
    fits = []
    for problem in (null, alternative):
        problem = replace(problem, y=y[None])
        fits.append(problem.at(exact.maximise(problem, max_iterations).theta))
    gain = 2 * float(restricted_loglik(fits[1])[0] - restricted_loglik(fits[0])[0])
    # The two maxima coincide when the extra variances are estimated at zero.
    return (gain if gain > 1e-8 else 0.0), fits[0]
