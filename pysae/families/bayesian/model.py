"""A fitted Bayesian area model, and the result that area_model returns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from pysae.core.family import FittedModel
from pysae.core.joint import FactorErrors, JointErrors
from pysae.core.model_building import Selection
from pysae.core.model_checks import explained_variance, variance_inflation
from pysae.core.parameter_tables import parameter_table
from pysae.core.result import Result
from pysae.core.rows import Rows
from pysae.engine.bayesian.posterior import Posterior
from pysae.engine.numerics.linalg import Array
from pysae.families.bayesian.building import on_linear_scale
from pysae.families.bayesian.direct import COUNTED, PROPORTIONS, Direct
from pysae.families.bayesian.layout import AreasAndPeriods
from pysae.families.bayesian.likelihood import Observed
from pysae.families.bayesian.regression import Regression
from pysae.families.bayesian.survey import Records
from pysae.families.bayesian.target import SEED, Realised, Underlying, draw_count
from pysae.inputs import options
from pysae.inputs.formula.design import Design, transformed_responses
from pysae.views.summary import Summary

if TYPE_CHECKING:
    from pysae.core.diagnostics import Diagnostics

_LEVELS = {"sigma": "areas", "tau": "periods", "kappa": "areas by period"}


def _tails(level: float) -> Array:
    tail = (1 - options.real(level, "level", 0, 1)) / 2
    return np.array([tail, 1 - tail])


@dataclass(frozen=True, eq=False)
class BayesianModel(FittedModel):
    """The joint posterior of the rows' values, with the data that it came from."""

    selects_covariates: ClassVar[bool] = True

    design: Design
    layout: AreasAndPeriods
    direct: Direct
    observed: Observed
    regression: Regression
    priors_in_words: str
    posterior: Posterior
    populations: Array | None
    records: Records | None
    selection: Selection | None

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds no survey record, and none of the draws that can be made again."""
        state = {
            key: value for key, value in vars(self).items() if key not in ("target", "_errors")
        }
        return state | {"records": None}

    @cached_property
    def target(self) -> Underlying | Realised:
        rates = Underlying(self.posterior, self.observed.link)
        if self.populations is None or self.direct.family not in COUNTED:
            return rates
        return Realised.of(rates, self.direct, self.populations)

    def rows(self) -> Rows:
        """Without variances, a rate's is that at the model's rate, and so is never 0."""
        layout, direct, variances = self.layout, self.direct, self.direct.variances
        if variances is None:
            target = self.target
            rates = (target.rates if isinstance(target, Realised) else target).moments[0]
            variances = rates * (1 - rates if direct.family in PROPORTIONS else 1) / direct.sizes
        return Rows(
            layout.index,
            direct.values,
            variances,
            direct.sampled,
            layout.keys(),
            needs_keys=layout.times is not None,
            sampsize=None if direct.units is None else np.nan_to_num(direct.units),
            area_codes=layout.area_codes(),
            period=layout.time_name,
        )

    def estimates(self) -> Array:
        return self.target.moments[0]

    def bounds(self) -> tuple[float, float]:
        return self.observed.link.bounds()

    def population(self) -> Array | None:
        return self.populations

    @np.errstate(all="ignore")
    def limits(self, estimates: Array, mse: Array, level: float) -> tuple[Array, Array]:
        """The posterior's quantiles, moved and scaled to other estimates and MSEs than its own."""
        (mean, variance), quantiles = self.target.moments, self.target.quantiles(_tails(level))
        if not (np.array_equal(estimates, mean) and np.array_equal(mse, variance)):
            normal = special.ndtri(_tails(level))[:, None]
            scores = np.where(variance > 0, (quantiles - mean) / np.sqrt(variance), normal)
            quantiles = np.clip(estimates + np.sqrt(mse) * scores, *self.bounds())
        return quantiles[0], quantiles[1]

    def plausible_values(self, count: int, generator: np.random.Generator) -> Array:
        return self.target.draws(count, generator)

    def joint_errors(self, mse_type: str) -> JointErrors:
        return self._errors

    @cached_property
    def _errors(self) -> JointErrors:
        draws = self.target.draws(draw_count(len(self.layout.index)), np.random.default_rng(SEED))
        return FactorErrors.of_replicates(draws - draws.mean(0))

    def survey_variable(self, series: str | None) -> dict[str, Any] | None:
        return None if transformed_responses([self.design]) else {"y": self.design.response}

    def direct_of_groups(self, series: str | None, groups: Array) -> tuple[Array, Array] | None:
        if self.records is None:
            return None
        found = self.records.means(groups)
        return found.estimates, found.variances

    def coef(self, level: float) -> pd.DataFrame:
        """Posterior means and quantiles. The intercept of centred columns has normal limits."""
        marginals, tails = self.posterior.coefficients, _tails(level)
        transform = self.regression.transform * self.observed.link.unit
        mean = transform @ marginals.moments()[0]
        se = np.sqrt(np.diag(transform @ self.posterior.coefficient_covariance @ transform.T))
        is_combined = np.count_nonzero(transform, axis=1) > 1
        normal = mean + special.ndtri(tails)[:, None] * se
        limits = np.where(is_combined, normal, marginals.quantiles(tails) * transform.diagonal())
        return parameter_table(self.regression.names, mean, se, *limits)

    def variance_components(self, level: float) -> pd.DataFrame:
        """The standard deviations sigma, tau and kappa, and the shares phi and rho."""
        found = []
        for name, marginal in self.posterior.hyperparameters.items():
            mean, variance = marginal.moments()
            values = np.concatenate(
                [mean, np.sqrt(variance), marginal.quantiles(_tails(level))[:, 0]]
            )
            found.append(values * (1 if name in ("phi", "rho") else self.observed.link.unit))
        return parameter_table(list(self.posterior.hyperparameters), *np.transpose(found))

    @cached_property
    def scores(self) -> pd.DataFrame:
        """How well the other areas predict each row: `log_score`, and the probability `pit`."""
        found = self.posterior.leave_out()
        log_score = found.log_score.copy()
        log_score[self.direct.sampled] += self.observed.log_slopes
        return pd.DataFrame({"log_score": log_score, "pit": found.pit}, self.layout.index)

    def _area_scores(self) -> pd.Series:
        """The sum of each area's log scores, which is NaN if it has no data."""
        return self.scores.log_score.groupby(self.layout.areas.positions).sum(min_count=1)

    def residuals(self) -> pd.DataFrame:
        """The normal score of each direct estimate, as predicted from the other areas."""
        residuals = special.ndtri(np.clip(self.scores.pit.to_numpy(), 1e-15, 1 - 1e-15))
        return pd.DataFrame({"fitted": self.estimates(), "residual": residuals}, self.layout.index)

    def residual_checks(self) -> "Diagnostics":
        from pysae.core.diagnostics import largest_residuals

        found, areas = super().residual_checks(), self.layout.areas
        scores = {name: column.to_numpy() for name, column in self.scores.items()}
        observations, domains = found.observations.assign(**scores), found.domains
        if self.layout.times is not None:
            domains = largest_residuals(self.residuals().residual, areas)
        domains = domains.assign(log_score=self._area_scores().to_numpy())
        return replace(
            found, _tables=replace(found._tables, domains=domains, observations=observations)
        )

    def chosen_formula(self) -> str | None:
        return None if self.selection is None else self.selection.formula

    def _explained_variance(self) -> pd.DataFrame:
        """On the link's scale, from posterior medians and the median sampling variance."""
        fitted = self.regression.x[self.direct.sampled] @ self.posterior.coefficients.moments()[0]
        levels = {}
        for name, level in _LEVELS.items():
            if name in self.posterior.hyperparameters:
                median = self.posterior.hyperparameters[name].quantiles(np.array([0.5]))
                levels[level] = median.item() ** 2
        sampling = on_linear_scale(self.direct, self.layout.index)[1]
        levels["sampling error"] = float(np.median(sampling))
        return explained_variance(fitted.var(ddof=1), levels)

    def describe(self) -> Summary:
        direct, scores = self.direct, self.scores[self.direct.sampled]
        effects = "BYM2" if "phi" in self.posterior.hyperparameters else "Independent"
        status = [
            self.design.formula,
            f"{direct.sampled.sum():,} of {direct.sampled.size:,} rows have data. {direct.source}",
            f"{effects} area effects{'' if self.layout.times is None else ' and trends in time'}, "
            f"on the {self.observed.link.name} scale.",
        ]
        if isinstance(self.target, Realised):
            status.append("The target is the realised rate of each row's population.")
        totals = self._area_scores().dropna()  # The periods of one area are not independent.
        measures = {
            "log score (higher is better)": totals.sum(),
            "its standard error": np.sqrt(len(totals)) * totals.std(),
            "share inside 90% predictions": scores.pit.between(0.05, 0.95).mean(),
        }
        summary = Summary(
            f"Bayesian area model, {direct.family} family",
            ("", "\n".join(status)),
            ("Priors", self.priors_in_words),
            ("Coefficients", self.coef(0.95)),
            ("Effects", self.variance_components(0.95)),
            ("Leaving out each area", pd.Series(measures).to_frame("estimate")),
            ("Explained variance", self._explained_variance()),
        )
        inflation = variance_inflation(self.regression.x[direct.sampled].T, self.regression.names)
        if len(inflation) > 1:
            summary = summary.plus("Variance inflation factors", inflation)
        if self.selection is not None:
            summary = summary.plus("Selection", self.selection.in_words())
        return summary


@dataclass(frozen=True, eq=False, repr=False)
class AreaModelResult(Result[BayesianModel]):
    """The posterior of each row's mean or rate.

    Attributes:
        estimate: The posterior mean.
        mse, cv: The posterior variance; and its root over the estimate, as a fraction.
        family: The likelihood that was given or chosen.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import area_model, data
        >>> area_model("rate ~ nonwhite", data("sids"), vardir="variance").family
        'gaussian'
    """

    fields: ClassVar[tuple[str, ...]] = ("estimate", "mse")

    @property
    def mse(self) -> pd.Series:
        """The posterior variance of each row's value."""
        return self._model.labelled(self._mse(), "mse")

    @property
    def family(self) -> str:
        """The likelihood that was given or chosen."""
        return self._model.direct.family

    def _mse(self) -> Array:
        return self._model.target.moments[1]

    def _mse_type(self) -> str:
        return "posterior"
