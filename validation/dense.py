"""Judging a result by the dense algebra of `oracle.py`, where R has no answer to compare with."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.linalg import inv

from pysae.engine.numerics.linalg import Array
from pysae.inputs.formula.design import model_frame
from pysae.inputs.table import Table
from pysae.parity.comparison import Gap, compare
from pysae.parity.quantities import flatten
from validation import oracle
from validation.case import Arguments

TOLERANCE = 1e-7
"""That of the spatial models against R."""
RHO_LIMIT = 0.999


def gaps(arguments: Arguments, result: Any) -> list[Gap]:
    """For a Fay-Herriot, spatial or spatio-temporal result on a case's simulated data."""
    fit, model = getattr(result, "est", result).fit, _model(arguments)
    theta, method = _parameters(fit), arguments.get("method", "REML")
    ours = {"eblup": result.estimate, "beta": fit.estcoef.beta, "g1 + g2": result.blup(theta).mse}
    dense = {
        "eblup": model.blup(theta),
        "beta": model.beta(theta),
        "g1 + g2": np.diag(model.g1(theta) + model.g2(theta)),
    }
    found = [_condition("convergence", fit.convergence, "pysae did not converge")]
    if hasattr(result, "mse"):
        is_integrated = getattr(result, "mse_type", None) == "integrated"
        if not is_integrated:
            ours["mse"], dense["mse"] = result.mse, _analytic_mse(model, arguments, theta, method)
        if is_integrated:
            found.append(_integral(model, result, len(theta)))
        elif fit.solver == "exact":  # Otherwise the number is R's own.
            share = result.mse.to_numpy() / model.noise.diagonal()
            span = f"from {share.min():.3g} to {share.max():.3g} times vardir"
            found.append(_condition("plausible mse", ((share > 0) & (share <= 2)).all(), span))
    if fit.solver == "exact":  # R's own path stops short of the optimum.
        found.append(_optimum(model, theta, method))
    return compare(flatten(ours), flatten(dense), TOLERANCE) + found


def _integral(model: oracle.Dense, result: Any, parameters: int) -> Gap:
    """pysae's rule has a few hundred points, and is good to a few percent."""
    is_correlation = [False, True][:parameters]
    dense = model.integrated_mse(result.estimate.to_numpy(), is_correlation, 200 // parameters**2)
    return Gap("integrated mse", float(np.abs(result.mse / dense - 1).max()), 0.05)


def _condition(name: str, holds: bool, otherwise: str) -> Gap:
    return Gap(name, 0.0, 0.0) if holds else Gap(name, np.inf, 0.0, otherwise)


def _parameters(fit: Any) -> Array:
    """Each variance, followed by its correlation if it has one."""
    if hasattr(fit, "estvarcomp"):
        return fit.estvarcomp.estimate.to_numpy()
    return np.array([fit.refvar, fit.spatialcorr] if hasattr(fit, "spatialcorr") else [fit.refvar])


def _model(arguments: Arguments) -> oracle.Dense:
    frame = arguments["data"]
    weights = arguments["proxmat"].toarray() if "proxmat" in arguments else None

    def effects(theta: Array) -> Array:
        if weights is None:
            return theta[0] * np.eye(len(frame))
        between = theta[0] * oracle.sar(weights, theta[1])
        if "T" not in arguments:
            return between
        periods = np.arange(arguments["T"])
        within = theta[2] * oracle.ar1(periods, theta[3] if len(theta) == 4 else 0.0)
        return np.kron(between, np.ones_like(within)) + np.kron(np.eye(len(weights)), within)

    # The design is pysae's own, which the formula cases compare with R's.
    x = model_frame(arguments["formula"], Table(frame)).x.T
    return oracle.Dense(frame.y, x, frame.v, effects)


def _analytic_mse(model: oracle.Dense, arguments: Arguments, theta: Array, method: str) -> Array:
    if "proxmat" in arguments:
        return model.mse(theta, method) - _g4(model, arguments["proxmat"].toarray(), theta)
    if method != "FH":
        return model.mse(theta, method, information="ML")
    # Datta, Rao and Smith (2005).
    precision = 1 / model.v(theta).diagonal()
    areas, first, second = precision.size, precision.sum(), (precision**2).sum()
    g3 = model.g3(theta, np.array([[2 * areas / first**2]]))
    bias = 2 * (areas * second - first**2) / first**3
    slope = oracle.derivatives(model.g1, theta)[0]
    return np.diag(model.g1(theta) + model.g2(theta) + 2 * g3 - bias * slope)


def _g4(model: oracle.Dense, weights: Array, theta: Array) -> Array:
    """The term of Singh, Shukla and Kundu (2005) for the curvature of V in the parameters."""

    def slopes(at: Array) -> Array:
        shape, root = oracle.sar(weights, at[1]), np.eye(len(weights)) - at[1] * weights
        return np.array([shape, at[0] * shape @ (weights.T @ root + root.T @ weights) @ shape])

    covariance = np.linalg.pinv(model.information(theta, "REML"))
    curvature = np.tensordot(covariance, oracle.derivatives(slopes, theta), 2)
    rest = model.noise @ inv(model.v(theta))
    return np.diag(rest @ curvature @ rest.T) / 2


def _optimum(model: oracle.Dense, theta: Array, method: str) -> Gap:
    """How far the parameters are from solving their equation, or how much higher a rival lies."""
    if method == "FH":
        excess = model.y @ model.p(theta) @ model.y / (len(model.y) - model.x.shape[1]) - 1
        return Gap("moment equation", abs(excess) if theta[0] else max(excess, 0.0), TOLERANCE)
    height = model.objective(theta, method)
    scale = float(np.median(model.noise.diagonal()))
    best = max(model.objective(rival, method) for rival in _rivals(theta, scale))
    return Gap("likelihood", max(best - height, 0.0) / abs(height), 1e-9)


def _rivals(theta: Array, scale: float) -> Iterator[Array]:
    """The parameters with one of them moved a little or a lot, within its limits."""
    for i, value in enumerate(theta):
        for step in (-0.5, -1e-3, 1e-3, 0.5):
            rival = theta.copy()
            if i % 2:
                rival[i] = np.clip(value + step, -RHO_LIMIT, RHO_LIMIT)
            else:
                rival[i] = max(value + step * (value or scale), 0.0)
            yield rival
