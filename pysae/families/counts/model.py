"""A fitted binomial or Poisson mixed model, and the result that ebGLMM returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy import special

from pysae.core.bootstrap import ParametricBootstrap, Plan, average
from pysae.core.family import FittedModel
from pysae.core.joint import JointErrors
from pysae.core.parameter_tables import VarianceComponents, wald_table
from pysae.core.precision import normal_pvalues
from pysae.core.record import Record
from pysae.core.result import Result
from pysae.core.rows import Rows
from pysae.core.soundness import MseEstimate
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.errors import ConvergenceWarning, DataWarning, InputError, warn
from pysae.families.counts.cells import Cells
from pysae.families.counts.fitting import (
    Fits,
    Posterior,
    best_predictor,
    fit_sample,
    fit_without_effects,
)
from pysae.families.counts.inputs import CountData
from pysae.families.counts.joint import linearised_errors
from pysae.families.counts.resampling import Resampling, over_the_likelihood
from pysae.inputs import messages, options
from pysae.views.summary import Summary

_LARGE_SIGMA = 3.0
"""Beyond this, 25 nodes no longer give the likelihood of a domain without events to 1e-4."""


@dataclass(frozen=True, eq=False)
class CountModel(FittedModel):
    data: CountData
    fit: Fits
    rates: Array

    @classmethod
    def of(cls, data: CountData) -> "CountModel":
        beta, divergence = fit_without_effects(data.structure, data.counts)
        if divergence is not None:
            raise _separation(data, divergence)
        fit = fit_sample(data.structure, data.counts, beta)
        if not fit.converged[0]:
            warn(
                ConvergenceWarning,
                "The fit did not converge, and its last iterate is used. Look for a domain whose "
                "count or size is in other units than the rest, or fit a simpler formula.",
            )
        if (sigma := fit.parameters[0, -1]) > _LARGE_SIGMA:
            warn(
                DataWarning,
                f"The domains' effects have a standard deviation of {sigma:.3g} on the link's "
                "scale, at which the quadrature is rough and an unsampled domain's estimate means "
                "little. Check the counts and the sizes, or merge domains.",
            )
        return cls(data, fit, best_predictor(data.structure, data.counts[None], fit.parameters)[0])

    @property
    def refvar(self) -> float:
        return float(self.fit.parameters[0, -1] ** 2)

    @cached_property
    def loglike(self) -> float:
        structure = self.data.structure
        constant = structure.distribution.constant(self.data.counts, structure.sample.sizes)
        return float(self.fit.loglike[0] + constant.sum())

    def coefficients(self) -> pd.DataFrame:
        transform, information = self.data.transform, self.fit.information[0]
        # At a variance of zero, sigma and the coefficients are orthogonal.
        kept = slice(None) if self.refvar > 0 else slice(-1)
        covariance = np.linalg.pinv(information[kept, kept])[: len(transform), : len(transform)]
        beta = transform @ self.fit.parameters[0, :-1]
        errors = np.sqrt(np.abs(np.diag(transform @ covariance @ transform.T)))
        columns = {"beta": beta, "std.error": errors, "zvalue": beta / errors}
        columns["pvalue"] = normal_pvalues(beta / errors)
        return pd.DataFrame(columns, list(self.data.design.names))

    def coef(self, level: float) -> pd.DataFrame:
        return wald_table(self.coefficients(), level)

    def variance_components(self, level: float) -> pd.DataFrame:
        """The effects' variance, with a standard error from a normal approximation.

        On the link's scale, a domain's count shows its effect with the noise 1 / Var(count).
        """
        structure, beta = self.data.structure, self.fit.parameters[:, :-1]
        sample, distribution = structure.sample, structure.distribution
        rates = distribution.rate(beta[0] @ sample.x)
        information = sample.domains.sum(sample.sizes * distribution.variance(rates))
        noise = 1 / information[information > 0]
        found = VarianceComponents.of_independent_effects("refvar", self.refvar, noise, beta.size)
        return found.table(level)

    def _totals(self) -> tuple[Array, Array]:
        """Each domain's count and size in the sample."""
        sample = self.data.structure.sample
        return sample.domains.sum(self.data.counts), sample.domains.sum(sample.sizes)

    @np.errstate(all="ignore")
    def rows(self) -> Rows:
        """The domains, with their observed rates.

        The direct variance takes the model's rate, so that it is not zero without events. A
        `Survey` has its design's estimates and variances instead.
        """
        counts, sizes = self._totals()
        variances = self.data.structure.distribution.variance(self.rates) / sizes
        keys = {} if self.data.codes is None else {"domain": self.data.codes}
        direct, vardir = counts / sizes, np.where(sizes > 0, variances, np.nan)
        if self.data.direct is not None:
            direct, vardir = self.data.direct
        return Rows(self.data.index, direct, vardir, sizes > 0, keys, bool(keys), sizes)

    def row_names(self) -> pd.Index:
        return self.data.index if self.data.codes is None else self.data.codes

    def domain_of_each_record(self) -> Array | None:
        return self.data.positions

    def labelled(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self.row_names(), name=name, copy=True)

    def estimates(self) -> Array:
        return self.rates

    def bounds(self) -> tuple[float, float]:
        return 0.0, self.data.structure.distribution.greatest_rate

    @np.errstate(all="ignore")
    def limits(self, estimates: Array, mse: Array, level: float) -> tuple[Array, Array]:
        """Quantiles of the beta or gamma distribution that has this mean and variance.

        Away from the nearer bound the model's tail is heavier than theirs, so that limit is at
        least the normal one on the link's scale.
        """
        tail = (1 - options.real(level, "level", 0, 1)) / 2
        distribution = self.data.structure.distribution
        lower, upper = (distribution.quantile(estimates, mse, p) for p in (tail, 1 - tail))
        spread = np.sqrt(np.log1p(mse / distribution.variance(estimates) ** 2))
        eta, margin = distribution.link(estimates), -special.ndtri(tail) * spread
        is_low = estimates <= distribution.greatest_rate / 2
        upper = np.where(is_low, np.fmax(upper, distribution.rate(eta + margin)), upper)
        lower = np.where(is_low, lower, np.fmin(lower, distribution.rate(eta - margin)))
        return np.fmin(lower, estimates), np.fmax(upper, estimates)

    def bootstrap(self) -> ParametricBootstrap:
        return Resampling(self.data.structure, self.fit.parameters, np.ones(1)).bootstrap()

    def joint_errors(self, mse_type: str) -> JointErrors:
        structure, counts = self.data.structure, self.data.counts
        if mse_type == "integrated":
            grid = over_the_likelihood(structure, counts, self.fit)
            return linearised_errors(structure, counts, grid.parameters, grid.chances)
        return linearised_errors(structure, counts, self.fit.parameters, np.ones(1))

    def population(self) -> Array | None:
        return self.data.population_sizes

    def mse(self, mse_type: str, plan: Plan) -> MseEstimate:
        """The bootstrap's MSE, rescaled to each domain's own rate.

        The bootstrap averages over the rates that a domain might have had. But the error's variance
        is proportional to that of a count at the domain's rate, exactly so with a conjugate prior.
        """
        if mse_type == "integrated":
            resampling = over_the_likelihood(self.data.structure, self.data.counts, self.fit)
            bootstrap, caveats = resampling.bootstrap(), self.misfit()
        else:
            bootstrap, caveats = self.bootstrap(), self.mse_caveats()
        means, tally = average(bootstrap, plan)
        own_variance = self.data.structure.distribution.variance(self.rates)
        values = means["mse"] * own_variance / means["variance"]
        return MseEstimate(values, tally=tally, kind=mse_type, caveats=tuple(caveats))

    @np.errstate(all="ignore")
    def residuals(self) -> pd.DataFrame:
        """The signed root of each domain's deviance plus its squared standardised effect."""
        structure, (counts, sizes) = self.data.structure, self._totals()
        distribution, (*beta, sigma) = structure.distribution, self.fit.parameters[0]
        expected = structure.sample.mean(distribution.rate(beta @ structure.sample.x))
        offsets = np.where(sizes > 0, distribution.link(expected), 0)
        pooled = Cells(offsets[None], sizes, Groups.singles(sizes.size))
        found = Posterior(distribution, pooled, counts[None], np.array([[1.0, sigma]]))
        squares = distribution.deviance(counts, sizes, found.rates[0, 0]) + found.mode[0, 0] ** 2
        residuals = np.sign(counts / sizes - expected) * np.sqrt(np.maximum(squares, 0))
        return pd.DataFrame({"fitted": self.rates, "residual": residuals}, self.data.index)

    @cached_property
    def dispersion(self) -> tuple[float, int]:
        """Pearson's statistic within domains over its degrees of freedom, and those.

        It takes only the cells whose variance is at least 1, and is NaN with too few of them.
        """
        structure, counts = self.data.structure, self.data.counts
        sample = structure.sample
        if sample.domains.sizes.max() == 1:
            return np.nan, 0
        rates = Posterior(structure.distribution, sample, counts[None], self.fit.parameters).rates[
            0, 0
        ]
        variances = sample.sizes * structure.distribution.variance(rates)
        used = variances >= 1
        freedom = used.sum() - np.unique(sample.domains.codes[used]).size - len(sample.x)
        if freedom < 10:
            return np.nan, 0
        squares = (counts - sample.sizes * rates)[used] ** 2 / variances[used]
        return float(squares.sum() / freedom), int(freedom)

    def misfit(self) -> list[str]:
        """In words, the signs of a poor fit, which make every model-based MSE unreliable."""
        ratio, freedom = self.dispersion
        if ratio > 1.5 and special.chdtrc(freedom, ratio * freedom) < 0.001:
            return [f"the counts vary {ratio:.2g} times as much within domains as the model allows"]
        return []

    def mse_caveats(self) -> list[str]:
        sigma, curvature = self.fit.parameters[0, -1], self.fit.information[0, -1, -1]
        if sigma**2 * curvature < 4:
            return [*self.misfit(), "the variance between domains cannot be told from zero"]
        return self.misfit()

    def mse_remedy(self, mse_type: str) -> str:
        if self.misfit():
            return "Add the covariates that set the cells apart, or fit the domains' totals."
        if mse_type == "boot":
            return 'Pass mse_type="integrated".'
        return super().mse_remedy(mse_type)

    @property
    def is_maximum_likelihood(self) -> bool:
        return True

    def criteria(self) -> Mapping[str, float]:
        parameters, rows = self.fit.parameters.size, (self.data.structure.sample.sizes > 0).sum()
        deviance = -2 * self.loglike
        return {"AIC": deviance + 2 * parameters, "BIC": deviance + parameters * np.log(rows)}

    def describe(self) -> Summary:
        counts, sizes = self._totals()
        status = (
            f"{self.data.design.formula}\n{counts.sum():,.0f} events in {(sizes > 0).sum():,} "
            f"sampled domains of {sizes.size:,}\nML, with adaptive Gauss-Hermite quadrature"
        )
        measures = {"refvar": self.refvar, "loglike": self.loglike, **self.criteria()}
        if self.dispersion[1]:
            measures["dispersion within domains"] = self.dispersion[0]
        return Summary(
            f"{self.data.structure.distribution.title} mixed model",
            ("", status),
            ("Coefficients", self.coefficients()),
            ("Variance and fit", pd.Series(measures).to_frame("estimate")),
        )

    def r_tolerances(self) -> dict[str, float | None]:
        return {"*fit.iterations": None, "*": 1e-6}


def _separation(data: CountData, direction: Array) -> InputError:
    """The error that names the columns along which the coefficients grow without end."""
    columns = np.linalg.solve(data.transform.T, data.structure.sample.x)
    shares = np.abs(data.transform @ direction) * columns.std(1)
    names = np.array(data.design.names)[shares >= 0.2 * shares.max()]
    return InputError(
        f"Separation: {messages.listing(names.tolist())} sets apart rows that have no events, or "
        "only events, so its coefficient is infinite. Remove it from the formula, or merge that "
        "level with another."
    )


@dataclass(frozen=True, eq=False, repr=False)
class GlmmFit(Record):
    """The fit of a binomial or Poisson mixed model, on the logit or log scale.

    Attributes:
        estcoef: The coefficients `beta`, with `std.error`, `zvalue` and `pvalue`.
        refvar: The variance of the domains' effects.
        loglike: The log-likelihood, with all its constants.
        convergence: Whether the fit converged.
        iterations: The number of Newton steps.

    Example:
        >>> from pysae import data, ebGLMM
        >>> ebGLMM("deaths ~ nonwhite", "births", data=data("sids")).fit.convergence
        True
    """

    fields: ClassVar[tuple[str, ...]] = (
        "estcoef",
        "refvar",
        "loglike",
        "convergence",
        "iterations",
    )

    estcoef: pd.DataFrame
    refvar: float
    loglike: float
    convergence: bool
    iterations: int


@dataclass(frozen=True, eq=False, repr=False)
class GlmmResult(Result[CountModel]):
    """The empirical best predictors of rates.

    Attributes:
        estimate: Each domain's rate.
        fit: The model's parameters.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, ebGLMM
        >>> result = ebGLMM("deaths ~ nonwhite", "births", data=data("sids"))
        >>> bool((result.estimate > 0).all())
        True
    """

    fields: ClassVar[tuple[str, ...]] = ("estimate", "fit")

    @property
    def fit(self) -> GlmmFit:
        """The model's parameters."""
        model = self._model
        converged, iterations = bool(model.fit.converged[0]), int(model.fit.iterations[0])
        return GlmmFit(model.coefficients(), model.refvar, model.loglike, converged, iterations)

    def _how_to_get_mses(self) -> str:
        return "Call pbmseGLMM with the same arguments."
