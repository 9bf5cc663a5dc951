"""The fitted model of ebp, and its result with the fields of emdi's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Bootstrap
from pysae.core.joint import JointErrors
from pysae.core.parameter_tables import VarianceComponents, wald_table
from pysae.core.precision import coefficient_table
from pysae.core.record import Fields, Record
from pysae.core.result import Result
from pysae.core.soundness import MseEstimate, warn_of_mse
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.unit_level.base.model import IndicatorsOfCensus
from pysae.families.unit_level.census.building import explained_by
from pysae.families.unit_level.census.fitting import Parameters, weighted_covariance
from pysae.families.unit_level.census.pseudo_eb import WeightedTwoFold
from pysae.families.unit_level.census.replicates import errors_of_replicates
from pysae.families.unit_level.census.sample import Sample
from pysae.families.unit_level.census.two_fold import TwoFold, TwoFoldFit, variance_errors
from pysae.views.summary import Summary


@dataclass(frozen=True, eq=False)
class CensusModel(IndicatorsOfCensus):
    """The fitted model of ebp, with its estimates.

    Its `fit`, behind the residual checks, is the unweighted one with domain effects alone.
    """

    integrating_function: ClassVar[str] = "ebp"

    sample: Sample
    parameters: Parameters
    threshold: float
    covariates: pd.DataFrame
    census_sizes: Array
    """Of every domain in the census."""
    two_fold: TwoFoldFit | None
    resampled: tuple[Array, Array] | None
    counting: str
    """In words, whom the estimates and the direct estimates count."""
    cautions: dict[str, str]
    """By indicator, where and why it should not be published."""

    def bootstrap(self) -> Bootstrap:
        raise InputError("A result does not keep its census. Call ebp with MSE=True to resample.")

    def replicates(self) -> tuple[Array, Array] | None:
        return self.resampled

    def joint_errors(self, mse_type: str) -> JointErrors:
        assert self.resampled is not None
        estimates, truth = self.resampled
        return errors_of_replicates(estimates - truth, len(self.values))

    def how_to_estimate_larger_areas(self) -> str:
        return "Call ebp with aggregate_to, the census's column of the larger areas."

    def survey_variable(self, series: str | None) -> dict[str, Any] | None:
        welfare = self.sample.data.design.response
        if series in ("Head_Count", "Poverty_Gap"):
            return {"y": welfare, "statistic": series, "line": self.threshold}
        return {"y": welfare} if series == "Mean" else None

    def mse_caveats(self) -> list[str]:
        if self.parameters.subvar is None:
            return super().mse_caveats()
        variances = self.variances().items()
        return [f"{name} is estimated at zero" for name, value in variances if value == 0]

    def mse_remedy(self, mse_type: str) -> str:
        if self.parameters.subvar is None:
            return super().mse_remedy(mse_type)
        return 'Pass mse_type="integrated".'

    def coef(self, level: float) -> pd.DataFrame:
        """The coefficients behind the estimates: weighted or two-fold, if the call asked."""
        fit, data = self.parameters, self.sample.data
        clusters, weights = self.sample.clusters, self.sample.weights
        if clusters is not None and weights is not None:
            model = TwoFold(data.model.x, clusters.units, clusters.domains)
            covariance = WeightedTwoFold(model, weights).covariance(*self.variances())
        elif self.two_fold is not None:
            covariance = self.two_fold.beta_covariance[0]
        elif weights is not None:
            covariance = weighted_covariance(data.model, weights, fit.refvar, fit.errorvar)
        else:
            return super().coef(level)
        covariance = data.basis.transform @ covariance @ data.basis.transform.T
        return wald_table(coefficient_table(fit.beta, covariance, data.design.names), level)

    def variance_parameters(self) -> VarianceComponents:
        clusters, variances = self.sample.clusters, self.variances()
        if clusters is None:
            return super().variance_parameters()
        estimate = variances.to_numpy()
        errors, freedom = variance_errors(estimate, clusters.units.sizes, clusters.domains)
        return VarianceComponents(list(variances.index), estimate, errors, freedom)

    def variances(self) -> pd.Series:
        fit = self.parameters
        found = {"refvar": fit.refvar, "subvar": fit.subvar, "errorvar": fit.errorvar}
        return pd.Series({name: value for name, value in found.items() if value is not None})

    def describe(self) -> Summary:
        data, fit, transformation = (
            self.sample.data,
            self.parameters,
            self.parameters.transformation,
        )
        scale = f"transformation {transformation.kind!r}"
        if transformation.parameter is not None:
            scale += f" with lambda {transformation.parameter:.6g}"
        if transformation.shift and transformation.kind != "log.shift":
            scale += f", after adding {transformation.shift:.6g}"
        status = (
            f"{data.design.formula}\n{len(data.y):,} units in {len(data.domains.labels):,} "
            f"domains; a census of {self.census_sizes.sum():,} in {len(self.census_sizes):,}\n"
            f"REML, {scale}; poverty line {self.threshold:.6g}\n{self.counting}"
        )
        coefficients = self.fit.estcoef
        if self.two_fold is not None:
            beta = data.basis.transform @ self.two_fold.beta[0]
            coefficients = pd.DataFrame({"beta": beta}, coefficients.index)
        if self.sample.weights is not None:
            coefficients = coefficients.assign(weighted=fit.beta)
        summary = Summary(
            f"Census EB, {'two-fold ' if fit.subvar is not None else ''}nested-error model",
            ("", status),
            ("Coefficients", coefficients),
            ("Variance components", self.variances().to_frame("estimate")),
            ("Explained variance", explained_by(self.sample, fit)),
            ("Covariates in the survey and the census", self.covariates),
        )
        if self.cautions:
            return summary.plus("Indicators not to publish", "\n".join(self.cautions.values()))
        return summary

    def r_tolerances(self) -> dict[str, float | None]:
        return {"*": 1e-5}


@dataclass(frozen=True, eq=False, repr=False)
class EbpCoefficients(Record):
    """The coefficients of ebp's model, on the model's scale.

    Attributes:
        fixed: The regression coefficients.
        random: The predicted effect of each sampled domain, in the column "(Intercept)".

    Example:
        >>> from pysae import data, ebp
        >>> result = ebp("y ~ x", data("simcensus"), "dom", data("simsurvey"), "dom", L=5)
        >>> list(result.model.coefficients.fixed.index)
        ['(Intercept)', 'x']
    """

    fields = ("fixed", "random")

    fixed: pd.Series
    random: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class EbpModel(Record):
    """The nested-error fit of ebp, on the model's scale. It is unweighted, as in emdi.

    Attributes:
        coefficients: The regression coefficients in fixed, and the domains' effects in random.
        sigma, errorvar: The standard deviation and the variance of the units' errors.
        refvar: The variance of the domains' effects.
        subvar: The variance of the subdomains' effects. Only a fit with subdomains has this field.
        varFix: The covariance matrix of the regression coefficients.
        logLik: The restricted log-likelihood.
        fitted, residuals: Each complete unit's prediction with its effects, and what is left.
        coefficients_weighted: The coefficients under the survey's weights, or None without any.

    Example:
        >>> from pysae import data, ebp
        >>> result = ebp("y ~ x", data("simcensus"), "dom", data("simsurvey"), "dom", L=5)
        >>> result.model.refvar == result.model["refvar"]
        True
    """

    fields = (
        "coefficients", "sigma", "refvar", "subvar", "errorvar", "varFix", "logLik", "fitted",
        "residuals", "coefficients_weighted",
    )  # fmt: skip

    coefficients: EbpCoefficients
    sigma: float
    refvar: float
    errorvar: float
    varFix: pd.DataFrame
    logLik: float
    fitted: pd.Series
    residuals: pd.Series
    coefficients_weighted: pd.Series | None
    _subvar: float | None

    @property
    def subvar(self) -> float:
        """The variance of the subdomains' effects."""
        if self._subvar is None:
            raise AttributeError("No field 'subvar'. Call ebp with subdomains to estimate it.")
        return self._subvar

    def keys(self) -> tuple[str, ...]:
        """The names of the fields, with subvar only if the model has subdomains."""
        return tuple(name for name in self.fields if name != "subvar" or self._subvar is not None)


@dataclass(frozen=True, eq=False, repr=False)
class EbpFramework(Record):
    """The sizes of ebp's survey and census, and the survey's complete rows.

    Attributes:
        N_dom_unobs, N_dom_smp: The numbers of unsampled and of sampled domains.
        N_smp, N_pop: The numbers of units in the survey and in the census.
        smp_domains: The name of the survey's column of domain codes.
        smp_data, smp_domains_vec: The survey's complete rows, and their domain codes.

    Example:
        >>> from pysae import data, ebp
        >>> result = ebp("y ~ x", data("simcensus"), "dom", data("simsurvey"), "dom", L=5)
        >>> result.framework.smp_domains
        'dom'
    """

    fields = (
        "N_dom_unobs", "N_dom_smp", "N_smp", "N_pop", "smp_domains", "smp_data", "smp_domains_vec",
    )  # fmt: skip

    N_dom_unobs: int
    N_dom_smp: int
    N_smp: int
    N_pop: int
    smp_domains: str
    smp_data: pd.DataFrame
    smp_domains_vec: pd.Series


@dataclass(frozen=True, eq=False, repr=False)
class EbpResult(Result[CensusModel]):
    """Indicators of welfare for every domain of a census, with the fields of emdi's ebp.

    `to_frame()` has a row for each domain and indicator.

    Attributes:
        ind, MSE: Domain and a column for each indicator. MSE is None without MSE=True.
        transform_param: optimal_lambda and shift_par.
        model: On the model's scale: coefficients (fixed and random), sigma, refvar, errorvar,
            varFix, logLik, fitted and residuals; with weights coefficients_weighted; and with
            subdomains subvar.
        framework: The numbers of units, N_smp and N_pop; those of sampled and unsampled domains,
            N_dom_smp and N_dom_unobs; and smp_data, smp_domains and smp_domains_vec.
        threshold: The poverty line.
        covariates: Each column of the design in the survey and in the census, with a flag.
        transformation, method, fixed, call: The options, the formula and a short form of the call.
        successful_bootstraps: Always None, as in emdi.
        mse, cv, mse_type: With MSE=True, for each row of `to_frame()`, and their kind.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, ebp
        >>> result = ebp("y ~ x", data("simcensus"), "dom", data("simsurvey"), "dom", L=5)
        >>> list(result.ind.columns[:4])
        ['Domain', 'Mean', 'Head_Count', 'Poverty_Gap']
    """

    fields = (
        "ind", "MSE", "transform_param", "model", "framework", "transformation", "method", "fixed",
        "call", "successful_bootstraps",
    )  # fmt: skip

    _errors: MseEstimate | None
    _domains_name: str

    @property
    def ind(self) -> pd.DataFrame:
        """Domain, and a column for each indicator."""
        return self._wide(self._model.values)

    @property
    def MSE(self) -> pd.DataFrame | None:
        """Domain, and a column of MSEs for each indicator; or None without MSE=True."""
        return None if self._errors is None else self._wide(self._errors.values)

    @property
    def mse(self) -> pd.Series:
        """The MSE of each row of `to_frame()`."""
        return self._model.labelled(self._required_mse("mse"), "mse")

    @property
    def mse_type(self) -> str | None:
        """ "boot" or "integrated", or None without MSEs."""
        return None if self._errors is None else self._errors.kind

    @property
    def threshold(self) -> float:
        """The poverty line."""
        return self._model.threshold

    @property
    def covariates(self) -> pd.DataFrame:
        """Means and standard deviations in the survey and the census, their gap, and a flag."""
        return self._model.covariates.copy()

    @property
    def transform_param(self) -> Fields:
        """optimal_lambda, and shift_par, which is added to welfare that is not positive."""
        found = self._model.parameters.transformation
        shift = None if found.kind in ("no", "log.shift") else found.shift
        return Fields({"optimal_lambda": found.parameter, "shift_par": shift})

    @property
    def model(self) -> EbpModel:
        """The nested-error fit. As in emdi it is unweighted, but for coefficients_weighted."""
        fit, sample, found = self._model.fit, self._model.sample, self._model.parameters
        data, names = sample.data, list(sample.data.design.names)
        y, transform = found.transformation.forward(data.y), data.basis.transform
        fixed, random, residuals, loglik = fit.fixed, fit.random, fit.residuals, fit.loglike
        covariance, subvar = fit._fit.beta_covariance[0], None
        if self._model.two_fold is not None and sample.clusters is not None:
            own = self._model.two_fold
            fixed = pd.Series(transform @ own.beta[0], names, name="fixed")
            covariance = own.beta_covariance[0]
            random = pd.DataFrame({"(Intercept)": own.effects[0]}, data.domains.labels).loc[
                random.index
            ]
            left = own.cluster_residuals[0] - sample.clusters.domains.spread(own.effects[0])
            effects = data.model.domains.spread(own.effects[0]) + sample.clusters.units.spread(
                own.cluster_shrinkage[0] * left
            )
            residuals = pd.Series(
                y - own.beta[0] @ data.model.x - effects, data.index, name="residuals"
            )
            loglik = float(own.loglik[0] + np.linalg.slogdet(transform)[1])
            subvar = found.subvar
        weighted = None if sample.weights is None else pd.Series(found.beta, names, copy=True)
        return EbpModel(
            coefficients=EbpCoefficients(fixed, random),
            sigma=found.errorvar**0.5,
            refvar=found.refvar,
            _subvar=subvar,
            errorvar=found.errorvar,
            varFix=pd.DataFrame(transform @ covariance @ transform.T, names, names),
            logLik=loglik,
            fitted=(y - residuals).rename("fitted"),
            residuals=residuals,
            coefficients_weighted=weighted,
        )

    @property
    def framework(self) -> EbpFramework:
        """The sizes of the survey and the census, and the survey's complete rows."""
        sample, sizes = self._model.sample, self._model.census_sizes
        sampled = len(sample.data.domains.labels)
        return EbpFramework(
            N_dom_unobs=len(sizes) - sampled,
            N_dom_smp=sampled,
            N_smp=len(sample.data.y),
            N_pop=int(sizes.sum()),
            smp_domains=self._domains_name,
            smp_data=sample.frame.copy(),
            smp_domains_vec=sample.frame[self._domains_name].copy(),
        )

    @property
    def transformation(self) -> str:
        """The name of the transformation of welfare."""
        return self._model.parameters.transformation.kind

    @property
    def method(self) -> str:
        """Always "reml"."""
        return "reml"

    @property
    def fixed(self) -> str:
        """The formula."""
        return self._model.sample.data.design.formula

    @property
    def call(self) -> str:
        """A short form of the call."""
        return f"ebp({self.fixed}, transformation = {self.transformation!r})"

    @property
    def successful_bootstraps(self) -> None:
        """Always None, as in emdi."""
        return None

    def _wide(self, values: Array) -> pd.DataFrame:
        return self._model.wide(values, "").rename(columns={"domain": "Domain"})

    def _mse(self) -> Array | None:
        return None if self._errors is None else self._errors.values

    def _mse_type(self) -> str:
        return self.mse_type or "boot"

    def _how_to_get_mses(self) -> str:
        return "Call ebp with MSE=True."

    def _check(self) -> None:
        super()._check()
        if self._errors is not None:
            model, errors = self._model, self._errors
            caveats = model.mse_caveats() if errors.caveats is None else errors.caveats
            faults = self._mse_faults(errors)
            warn_of_mse([*caveats, *faults], model.mse_remedy(errors.kind))

    def _mse_faults(self, errors: MseEstimate) -> list[str]:
        """What is wrong with each indicator's MSEs, unless the summary says not to publish it."""
        model = self._model
        labels, estimable = model.row_names(), model.estimable()
        names = np.asarray(model.rows().keys["indicator"])
        return [
            f"for {name}, {fault}"
            for name in model.names or ()
            if name not in model.cautions
            for fault in errors.faults(labels, estimable & (names == name))
        ]

    def _warn_if_unreliable(self, indicators: Sequence[str]) -> None:
        """Warn of those of these indicators that should not be published."""
        for name in indicators:
            if name in self._model.cautions:
                warn(DataWarning, self._model.cautions[name])
