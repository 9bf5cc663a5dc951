"""The tables of `coef()` and `variance_components()`: estimates with errors and intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pysae.core.precision import normal_quantile
from pysae.engine.numerics.linalg import Array
from pysae.inputs import options


def parameter_table(
    names: Sequence[str], estimate: Array, se: Array, lower: Array, upper: Array
) -> pd.DataFrame:
    """The layout that both tables share, with a row for each name."""
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, list(names), dtype=float, copy=True)


def no_parameters() -> pd.DataFrame:
    """The table of a model that has no parameters of a kind."""
    nothing = np.empty(0)
    return parameter_table([], nothing, nothing, nothing, nothing)


def wald_table(estcoef: pd.DataFrame, level: float) -> pd.DataFrame:
    """Normal intervals, from a table of coefficients with R's columns beta and std.error."""
    beta, se = estcoef["beta"].to_numpy(), estcoef["std.error"].to_numpy()
    margin = normal_quantile(level) * se
    return parameter_table(list(estcoef.index), beta, se, beta - margin, beta + margin)


@dataclass(frozen=True)
class VarianceComponents:
    """A model's k variance parameters, with what their intervals are built from."""

    names: Sequence[str]
    estimate: Array
    se: Array
    freedom: Array
    """(k,) Satterthwaite's degrees of freedom of each variance. NaN marks a correlation."""

    @classmethod
    def of_independent_effects(
        cls, name: str, variance: float, noise: Array, coefficients: int
    ) -> "VarianceComponents":
        """The variance of effects that are each observed once, with (D,) noise variances.

        With w = 1 / (variance + noise), its information is sum(w^2) / 2 and its degrees of freedom
        are sum(w)^2 / sum(w^2). The coefficients take their share of both.
        """
        weights = 1 / (variance + noise)
        kept = max(noise.size - coefficients, 1) / noise.size
        squares = (weights**2).sum()
        se, freedom = np.sqrt(2 / (kept * squares)), kept * weights.sum() ** 2 / squares
        return cls([name], np.array([variance]), np.array([se]), np.array([freedom]))

    def less_efficient(self, inflation: float) -> "VarianceComponents":
        """For an estimator whose variance is this many times that of maximum likelihood."""
        return replace(self, se=self.se * np.sqrt(inflation), freedom=self.freedom / inflation)

    @np.errstate(all="ignore")
    def table(self, level: float) -> pd.DataFrame:
        """Intervals that keep to each parameter's range, also where a variance is estimated at 0.

        A variance is seen through noise. Their sum, se * sqrt(freedom / 2), is taken to be a scaled
        chi-square, and the noise is then taken off the sum's limits. That is exact in a balanced
        Fay-Herriot model. A correlation's interval is normal on Fisher's scale, artanh(rho). It is
        the whole range where the estimate is -1 or 1, or has no standard error.
        """
        from scipy.special import chdtri

        tail = (1 - options.real(level, "level", 0, 1)) / 2
        total = self.se * np.sqrt(self.freedom / 2)
        lower, upper = (
            np.maximum(self.estimate + total * (self.freedom / chdtri(self.freedom, p) - 1), 0)
            for p in (tail, 1 - tail)
        )
        centre = np.arctanh(self.estimate)
        margin = normal_quantile(level) * self.se / (1 - self.estimate**2)
        is_correlation = np.isnan(self.freedom)
        is_bounded = np.isfinite(centre) & np.isfinite(margin)
        lower = np.where(is_correlation, np.where(is_bounded, np.tanh(centre - margin), -1), lower)
        upper = np.where(is_correlation, np.where(is_bounded, np.tanh(centre + margin), 1), upper)
        return parameter_table(self.names, self.estimate, self.se, lower, upper)
