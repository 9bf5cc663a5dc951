"""Checks of a model as a whole: collinearity, fit, normality, autocorrelation and bias."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc, log_expit

from pysae.core.rows import Rows
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.autocorrelation import moran
from pysae.errors import muted

_MOST_FOR_SHAPIRO = 5000
_INTERCEPT = "(Intercept)"


@dataclass(frozen=True, eq=False)
class Regression:
    """One target of an area-level model, in its n sampled rows and on the scale of the fit."""

    name: str
    direct: Array
    vardir: Array
    x: Array
    """(p, n)."""
    names: Sequence[str]
    synthetic: Array
    effects: Array
    neighbours: tuple[sparse.csr_array, Array] | None = None
    """The proximity matrix, and each row's position in it."""

    @np.errstate(all="ignore")
    def residuals(self) -> Array:
        """(direct - synthetic - effect) / sqrt(vardir), and NaN where vardir is zero."""
        raw = self.direct - self.synthetic - self.effects
        return np.where(self.vardir > 0, raw / np.sqrt(self.vardir), np.nan)


@dataclass(frozen=True, eq=False)
class ModelChecks:
    """Each table is computed when it is first read, and is empty if the model cannot have it."""

    regressions: Sequence[Regression]
    rows: Rows
    estimates: Array
    mse: Callable[[], Array | None]
    normal: dict[str, Array]
    """For a model without regressions, what should be normal, by name."""

    @cached_property
    def vif(self) -> pd.DataFrame:
        return _table({one.name: _inflation(one.x, one.names) for one in self.regressions}, ["vif"])

    @cached_property
    def r_squared(self) -> pd.DataFrame:
        found = {one.name: r_squared(one.direct, one.x, one.vardir) for one in self.regressions}
        return _table({"": found}, ["R2", "AdjR2", "FH_R2"])

    @cached_property
    def normality(self) -> pd.DataFrame:
        samples = {
            one.name: {"residuals": one.residuals(), "random_effects": one.effects}
            for one in self.regressions
        } or {"": self.normal}
        found = {
            target: {name: _normality(values) for name, values in named.items()}
            for target, named in samples.items()
        }
        return _table(found, ["skewness", "kurtosis", "shapiro_w", "pvalue"])

    @cached_property
    def moran(self) -> pd.DataFrame:
        found = {
            one.name: {"residuals": _moran(one.residuals(), *one.neighbours)}
            for one in self.regressions
            if one.neighbours is not None
        }
        return _table(found, ["statistic", "expectation", "variance", "pvalue"])

    @cached_property
    def brown(self) -> pd.DataFrame:
        with muted():  # What is wrong with the MSEs is the result's to say.
            mse = self.mse()
        found = {}
        if mse is not None:
            gaps, variances = self.rows.direct - self.estimates, self.rows.vardir + mse
            for name, rows in self.rows.series().items():
                usable = rows[np.isfinite(gaps[rows]) & (variances[rows] > 0)]
                if usable.size:
                    statistic = (gaps[usable] ** 2 / variances[usable]).sum()
                    found[name or "all"] = (statistic, usable.size, chdtrc(usable.size, statistic))
        return _table({"": found}, ["statistic", "df", "pvalue"]).astype({"df": int})


def _table(found: Mapping[str, Mapping[str, Sequence[float]]], columns: list[str]) -> pd.DataFrame:
    """Named rows by target. Only several targets are told apart in the index."""
    rows = {
        name if len(found) == 1 else f"{target}: {name}": row
        for target, named in found.items()
        for name, row in named.items()
    }
    return pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)


def variance_inflation(x: Array, names: Sequence[str]) -> pd.DataFrame:
    """The variance inflation factor of each of the (p, n) columns but the intercept."""
    return _table({"": _inflation(x, names)}, ["vif"])


def explained_variance(of_covariates: float, levels: Mapping[str, float]) -> pd.DataFrame:
    """Nakagawa and Schielzeth's R-squared, and each level's share of the unexplained variance.

    `levels` has the variances of the random effects, and last that of the errors.
    """
    variances = list(levels.values())
    total = of_covariates + sum(variances)
    found = {"marginal R2": of_covariates / total, "conditional R2": 1 - variances[-1] / total}
    found |= {f"share of {name}": value / sum(variances) for name, value in levels.items()}
    return pd.Series(found).to_frame("estimate")


def _inflation(x: Array, columns: Sequence[str]) -> dict[str, tuple[float, ...]]:
    """1 / (1 - R2) of each column on the others. Without an intercept, R2 is not centred."""
    names = [name for name in columns if name != _INTERCEPT]
    x = x[[name != _INTERCEPT for name in columns]]
    if not names:
        return {}
    if _INTERCEPT in columns:
        x = x - x.mean(axis=1, keepdims=True)
    root = np.linalg.qr(x.T / np.linalg.norm(x, axis=1), mode="r")
    factors = np.square(np.linalg.inv(root)).sum(axis=1)
    return {name: (factor,) for name, factor in zip(names, factors, strict=True)}


@np.errstate(all="ignore")
def r_squared(y: Array, x: Array, vardir: Array) -> tuple[float, ...]:
    """R2 of the (n,) y on the (p, n) x: plain, adjusted, and Lahiri and Suntornchost's (2015).

    The last is 1 - h(residual) / h(total), where a mean square m of which sampling error accounts
    for d has h = 2 m / (1 + exp(2 d / m)).
    """
    p, n = x.shape
    basis = np.linalg.qr(x.T)[0]
    unexplained, total = np.square(y - basis @ (basis.T @ y)).sum(), np.square(y - y.mean()).sum()
    mean_squares = np.array([unexplained, total]) / [n - p, n - 1]
    # The last takes the sampling errors' part out of each mean square, and keeps both positive.
    noise = np.array([(1 - np.square(basis).sum(1)) @ vardir / (n - p), vardir.mean()])
    logs = np.log(mean_squares) + log_expit(-2 * noise / mean_squares)
    adjusted = 1 - mean_squares[0] / mean_squares[1]
    return 1 - unexplained / total, adjusted, -np.expm1(logs[0] - logs[1])


def _normality(values: Array) -> tuple[float, ...]:
    from scipy.stats import shapiro  # Slow to import.

    values = values[np.isfinite(values)]
    if len(values) < 3 or np.ptp(values) == 0:
        return (np.nan,) * 4
    z = (values - values.mean()) / values.std()
    test = shapiro(z) if len(z) <= _MOST_FOR_SHAPIRO else (np.nan, np.nan)
    return (z**3).mean(), (z**4).mean(), *test


def _moran(residuals: Array, weights: sparse.csr_array, areas: Array) -> tuple[float, ...]:
    """Among the areas that have residuals. One with several periods counts with their mean."""
    means = pd.Series(residuals).groupby(areas).mean().dropna()
    kept = means.index.to_numpy()
    found = moran(means.to_numpy(), weights[kept][:, kept])
    return found.statistic, found.expectation, found.variance, found.pvalue
