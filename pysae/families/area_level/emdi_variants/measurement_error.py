"""Ybarra and Lohr's model, in which the covariates are themselves estimates with known errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Plan
from pysae.core.joint import AddedErrors, FactorErrors, IndependentErrors, JointErrors
from pysae.core.parameter_tables import VarianceComponents
from pysae.core.soundness import NEAR_ZERO, MseEstimate
from pysae.engine.numerics.linalg import Array, apply, outer, transpose, unit_scales
from pysae.engine.numerics.parallel import batch_size, batches
from pysae.errors import ConvergenceWarning, InputError, NotOptimalWarning, warn
from pysae.families.area_level.emdi_variants.inputs import Areas
from pysae.families.area_level.emdi_variants.model import FhModel
from pysae.families.area_level.emdi_variants.settings import Settings
from pysae.inputs import messages

_SETTLED = 1e-12
"""The relative change in the weights at which the exact solver stops."""


@dataclass(frozen=True)
class Moments:
    """The fits to B subsets of the areas."""

    beta: Array
    """(B, p): the coefficients, on the orthonormal basis."""
    variance: Array
    """(B, 1): the variance of the effects."""
    converged: Array
    change: Array
    """(B,): the weights' last change, relative to their size."""
    is_truncated: Array
    """(B,): whether the errors swamp some direction of the design, which was then left out."""


@dataclass(frozen=True, eq=False)
class Equations:
    """Weighted least squares that allows for the covariates' errors, and a moment equation."""

    x: Array
    """(p, n): the design, on the orthonormal basis."""
    y: Array
    noise: Array
    errors: Array
    """(n, p, p): each area's covariance of x."""
    settings: Settings

    def carried(self, beta: Array) -> Array:
        """b'Cb, the variance that the covariates' errors carry into each area: (B, n)."""
        return outer(beta).reshape(len(beta), -1) @ self.errors.reshape(len(self.errors), -1).T

    def predict(self, found: Moments) -> tuple[Array, Array]:
        """The (B, n) predictions of sampled areas, and their gammas."""
        unknown, synthetic = found.variance + self.carried(found.beta), found.beta @ self.x
        gamma = unknown / (unknown + self.noise)
        return synthetic + gamma * (self.y - synthetic), gamma

    def solve(self, masks: Array) -> Moments:
        """Reweight from equal weights. As in emdi, `tol` bounds the weights' absolute change."""
        count, counts = len(masks), masks.sum(1)
        found = Moments(
            np.zeros((count, len(self.x))),
            np.zeros((count, 1)),
            np.zeros(count, dtype=bool),
            np.zeros(count),
            np.zeros(count, dtype=bool),
        )
        weights = masks.astype(float)
        for _ in range(self.settings.maxit):
            going = ~found.converged
            beta, found.is_truncated[going] = self._coefficients(weights[going], counts[going])
            carried = self.carried(beta)
            excess = np.where(masks[going], (self.y - beta @ self.x) ** 2 - self.noise - carried, 0)
            variance = np.maximum(excess.sum(1) / (counts[going] - len(self.x)), 0)[:, None]
            new = np.where(masks[going], 1 / (variance + self.noise + carried), 0.0)
            change = np.abs(new - weights[going]).sum(1)
            found.beta[going], found.variance[going], weights[going] = beta, variance, new
            found.change[going] = change / new.sum(1)
            if self.settings.solver == "r":
                found.converged[going] = change / counts[going] <= self.settings.tol
            else:
                found.converged[going] = change / new.sum(1) <= _SETTLED
            if found.converged.all():
                break
        return found

    def _coefficients(self, weights: Array, counts: Array) -> tuple[Array, Array]:
        """(X'WX - sum w C)^-1 X'Wy, without the directions in which that is nearly singular."""
        weighted = self.x * weights[:, None]
        whiten = np.linalg.inv(np.linalg.cholesky(weighted @ self.x.T))
        shares, axes = np.linalg.eigh(
            whiten @ np.tensordot(weights, self.errors, 1) @ transpose(whiten)
        )
        kept, axes = 1 - shares > 1 / counts[:, None], transpose(axes) @ whiten
        along = np.where(kept, apply(axes, weighted @ self.y) / (1 - shares), 0.0)
        return apply(transpose(axes), along), ~kept.all(1)


@dataclass(frozen=True, eq=False)
class MeasurementErrorModel(FhModel):
    """The Fay-Herriot model in which area d has the added variance b'C_d b."""

    equations: Equations
    found: Moments

    def mse(self, mse_type: str, plan: Plan) -> MseEstimate:
        """The jackknife MSE of Jiang, Lahiri and Wan, from refits without each of m areas.

        It is g1 + (m - 1) / m times the sum of (estimate_j - estimate)^2 - (g1_j - g1).
        """
        equations, sampled = self.equations, self.areas.data.sampled
        predictions, gamma = equations.predict(self.found)
        rows, change = np.flatnonzero(sampled), np.zeros(sampled.size)
        for part in batches(rows.size, batch_size(equations.x.size)):
            masks = sampled & (np.arange(sampled.size) != rows[part, None])
            others, gammas = equations.predict(equations.solve(masks))
            change += ((others - predictions) ** 2 - (gammas - gamma) * equations.noise).sum(0)
        values = gamma[0] * equations.noise + (rows.size - 1) / rows.size * change
        return MseEstimate(
            np.where(sampled, values, self.synthetic_mse(self._unknown())), kind="jackknife"
        )

    def joint_errors(self, mse_type: str) -> JointErrors:
        """Each area's own error g1 + 2 g3, and 1 - gamma times the error of its x'b."""
        equations, sampled, unknown = self.equations, self.areas.data.sampled, self._unknown()
        totals = unknown + equations.noise
        weights = np.where(sampled, 1 / totals, 0.0)
        left = 1 - unknown * weights
        variance_error = 2 * (totals[sampled] ** 2).sum() / sampled.sum() ** 2
        own = unknown * left + 2 * variance_error * left**2 * weights
        shared = self._coefficient_root(weights).T @ equations.x * left
        return AddedErrors([IndependentErrors(own), FactorErrors(shared)])

    def _coefficient_root(self, weights: Array) -> Array:
        """A (p, p) root of the coefficients' covariance H^-1 S H^-1, on the orthonormal basis.

        H = X'WX - sum w C, and S = X'WX + sum w^2 C b b'C is the variance of their equations.
        A fit that left out a direction has no such H, and takes (X'WX)^-1.
        """
        x, errors = self.equations.x, self.equations.errors
        gram = x * weights @ x.T
        if self.found.is_truncated[0]:
            return np.linalg.cholesky(np.linalg.inv(gram))
        carried = weights[:, None] * (errors @ self.found.beta[0])
        spread = np.linalg.cholesky(gram + carried.T @ carried)
        return np.linalg.solve(gram - np.tensordot(weights, errors, 1), spread)

    def residuals(self) -> pd.DataFrame:
        data = self.areas.data
        scaled = (data.direct - self.synthetic) / np.sqrt(self._unknown() + data.vardir)
        return pd.DataFrame({"fitted": self.estimates(), "residual": scaled}, data.index)

    def shrinkage(self) -> Array:
        return self._unknown() / (self._unknown() + self.areas.data.vardir)

    def variance_components(self, level: float) -> pd.DataFrame:
        """The effects' variance, with the standard error of a mean of squared residuals.

        Over m areas whose direct estimates have the variances v, that is sqrt(2 sum(v^2)) / m,
        widened for the coefficients' degrees of freedom.
        """
        totals = (self._unknown() + self.areas.data.vardir)[self.areas.data.sampled]
        kept = max(totals.size - self.beta.size, 1) / totals.size
        squares = (totals**2).sum()
        se, freedom = np.sqrt(2 * squares / kept) / totals.size, kept * totals.sum() ** 2 / squares
        variance = np.array([self.parameters["variance"]])
        return VarianceComponents(["refvar"], variance, se[None], freedom[None]).table(level)

    def mse_caveats(self) -> list[str]:
        totals = (self._unknown() + self.areas.data.vardir)[self.areas.data.sampled]
        error = np.sqrt(2 * (totals**2).sum()) / totals.size
        is_near_zero = self.parameters["variance"] < NEAR_ZERO * error
        return ["the variance cannot be told from zero"] if is_near_zero else []

    def _unknown(self) -> Array:
        """(n,): the variance of each area's true value around its synthetic estimate."""
        return (self.found.variance + self.equations.carried(self.found.beta))[0]


def fit_with_errors(areas: Areas, settings: Settings, given: Any) -> MeasurementErrorModel:
    data, transform = areas.data, areas.data.basis.transform
    covariances = error_covariances(given, areas.data.names, data.index)
    errors = transform.T @ covariances @ transform
    equations = Equations(data.basis.x, np.nan_to_num(data.direct), data.noise, errors, settings)
    try:
        found = equations.solve(data.sampled[None])
    except np.linalg.LinAlgError:
        found = None
    if found is None or not np.isfinite(found.beta).all():
        raise InputError(
            "An area has no variance at all under this fit, so it cannot be weighted. Give every "
            "direct estimate a positive sampling variance, with smooth_variance."
        )
    _report(found)
    unknown = (found.variance + equations.carried(found.beta))[0]
    weights = np.where(data.sampled, 1 / (unknown + data.noise), 0.0)
    covariance = transform @ np.linalg.inv(data.basis.x * weights @ data.basis.x.T) @ transform.T
    effects = unknown * weights * (equations.y - found.beta[0] @ data.basis.x)
    parameters = {"variance": float(found.variance[0, 0])}
    return MeasurementErrorModel(
        replace(areas, covariate_errors=covariances),
        settings,
        transform @ found.beta[0],
        covariance,
        parameters,
        effects,
        bool(found.converged[0]),
        equations,
        found,
    )


def _report(found: Moments) -> None:
    if not found.converged[0]:
        warn(
            ConvergenceWarning,
            "The weights did not settle, and the result is the last iterate. Raise maxit.",
        )
    elif found.change[0] > 0.01:
        warn(
            NotOptimalWarning,
            "This is emdi's result, but its weights had not settled, since tol is absolute. Use "
            'solver="exact".',
        )
    if found.is_truncated[0]:
        warn(
            NotOptimalWarning,
            "Ci is as large as the spread of some combination of the covariates, which as in emdi "
            "gets no coefficient. Check that Ci holds variances, or drop that covariate.",
        )


def error_covariances(given: Any, names: Sequence[str], index: pd.Index) -> Array:
    """Ci, checked, as an (n, p, p) array. It may have the areas last, as in emdi, or first."""
    size, rows = len(names), len(index)
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("Ci must be an array of numbers.") from None
    if values.shape == (size, size, rows):
        values = np.moveaxis(values, 2, 0)
    if values.shape != (rows, size, size):
        raise InputError(
            f"Ci has the shape {np.shape(given)}, and needs ({size}, {size}, {rows}): for each row "
            f"of the data, the covariance matrix of {messages.listing(names, 10)}."
        )
    bad = ~np.isfinite(values).all((1, 2))
    if not bad.any():
        scaled = values * outer(unit_scales(values))
        bad = (np.linalg.eigvalsh(scaled)[:, 0] < -1e-8) | (values.diagonal(0, 1, 2) < 0).any(1)
        bad |= (np.abs(scaled - transpose(scaled)) > 1e-8).any((1, 2))
    if bad.any():
        raise InputError(f"Ci is not a covariance matrix in {messages.rows(bad, index)}.")
    return values
