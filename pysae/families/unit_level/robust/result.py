"""The result of a robust unit-level fit, and the warnings about its MSEs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from pysae.core.bootstrap import average, plan_bootstrap
from pysae.core.docstrings import documented
from pysae.core.result import Result
from pysae.core.soundness import MseEstimate, warn_of_mse
from pysae.engine.numerics.linalg import Array
from pysae.families.unit_level.base.inputs import at_targets
from pysae.families.unit_level.robust.model import RobustUnitModel
from pysae.families.unit_level.robust.predictors import Predictor
from pysae.inputs import messages, options
from pysae.inputs.accepted import Rng
from pysae.inputs.choices import Predictors, RobustPredictor, any_case

_SUFFIXES = {"reblup": "", "reblupbc": "bc"}
"""What the name of each predictor's MSE ends in."""
_DOCS = {
    "c": "The bias correction clips each residual at c times the robust scale of its domain's "
    "residuals. With 0 there is no correction, and a huge c gives the survey regression estimator.",
}

_FEW_UNITS = 10
"""A variance from fewer units makes a normal 95% interval cover less than 92%."""
_GROSS = 4.0
"""Normal errors pass this many standard deviations once in 16,000 units."""


@dataclass(frozen=True, eq=False, repr=False)
class RobustUnitResult(Result[RobustUnitModel]):
    """Robust estimates of domain means under the nested-error model.

    Attributes:
        reblup: The estimates, by domain code.
        coefficients, estcoef: The coefficients, alone and with approximate standard errors.
        variance: The variances between and within domains, refvar and errorvar.
        re: The predicted effect of each sampled domain.
        residuals: Each complete unit's response, less its regression part and its domain's effect.
        robustness_weights: Each unit's weight in its domain's effect: 1, or less for an outlier.
        cv, mse_type: The root MSE over the estimate, as a fraction; and which MSE that is.
        k, convergence: Where residuals are clipped, and whether the equations were solved.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> import warnings
        >>> from pysae import data, rbhf
        >>> corn, counties = data("cornsoybean"), data("cornsoybeanmeans")
        >>> means, sizes = counties.iloc[:, [0, 4]], counties.iloc[:, [0, 3]]
        >>> with warnings.catch_warnings(action="ignore"):  # These counties have few units.
        ...     fit = rbhf("CornHec ~ CornPix", "County", None, means, sizes, corn)
        >>> int(fit.robustness_weights.idxmin())
        32
    """

    fields = ("reblup", "coefficients", "variance", "re", "residuals", "k", "convergence")

    _pseudo: Array

    @property
    def reblup(self) -> pd.Series:
        """The estimates, by domain code."""
        model = self._model
        return pd.Series(model.estimates(), model.domains.codes, name="reblup", copy=True)

    @property
    def coefficients(self) -> pd.Series:
        """The regression coefficients."""
        return self._model.fit.fixed.rename("coefficients")

    @property
    def estcoef(self) -> pd.DataFrame:
        """The coefficients, with the standard errors of Huber's estimate for normal errors."""
        return self._model.fit.estcoef

    @property
    def variance(self) -> pd.Series:
        """The variances between and within domains, refvar and errorvar."""
        return pd.Series({"refvar": self._model.fit.refvar, "errorvar": self._model.fit.errorvar})

    @property
    def re(self) -> pd.Series:
        """The predicted effects of the sampled domains, in the order of their codes."""
        return self._model.fit.random["(Intercept)"].rename("re")

    @property
    def residuals(self) -> pd.Series:
        """Each complete unit's response, less its regression part and its domain's effect."""
        return self._model.fit.residuals

    @property
    def robustness_weights(self) -> pd.Series:
        """Each complete unit's weight in its domain's effect: 1, or less for an outlier."""
        model = self._model
        return pd.Series(
            model.robustness_weights(), model.fit._data.index, name="robustness_weight"
        )

    @property
    def k(self) -> float:
        """The number of standard deviations at which residuals are clipped."""
        return self._model.k

    @property
    def convergence(self) -> bool:
        """Whether the robust equations were solved within maxIter iterations."""
        return self._model.converged

    @property
    def mse_type(self) -> str:
        """The MSE behind `to_frame()`, `cv` and `interval`, which is "pseudo"."""
        return "pseudo"

    @any_case
    @documented(_DOCS)
    def predict(  # type: ignore[override]
        self, type: Predictors = "reblup", c: float = 3
    ) -> pd.DataFrame:
        """The predictors of each domain's mean.

        Args:
            type: One or more of "linear", the regression part alone; "reblup", the robust
                predictor; and "reblupbc", which adds back the domain's mean clipped residual.

        Returns:
            A frame with the rows of `to_frame()`: domain; re, its effect; direct, its sample mean;
            and a column for each predictor.

        Raises:
            {input_error}
        """
        model, fit = self._model, self._model.fit._fit
        wanted, rows = options.choices(type, "type", ("linear", *_SUFFIXES)), model.rows()
        columns = {"re": at_targets(fit.effects[0], model.domains.positions), "direct": rows.direct}
        if "linear" in wanted:
            columns["linear"] = fit.beta[0] @ model.populations.x_means
        for name, predictor in self._predictors(wanted, c).items():
            columns[name] = model.predicted(predictor)
        return rows.table(columns)

    @any_case
    @documented(_DOCS)
    def mse(
        self,
        type: Literal["pseudo", "boot"] | Sequence[Literal["pseudo", "boot"]] = "pseudo",
        predType: RobustPredictor | Sequence[RobustPredictor] = "reblupbc",
        B: int = 100,
        *,
        c: float = 3,
        rng: Rng = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The predictors with their MSEs.

        Args:
            type: "pseudo", "boot" or both. The pseudo-linear MSE comes from each domain's own
                residuals, so it sees outliers but is noisy in a small sample. The bootstrap draws
                normal samples from the robust fit, so it is stable but leaves outliers out.
            predType: "reblup", "reblupbc" or both.

        Returns:
            A frame with the rows of `to_frame()`: domain, direct, the predictors, and their MSEs.
            Those of reblup are pseudo and boot, and those of reblupbc are pseudobc and bootbc.

        Raises:
            {input_error}
        """
        model, kinds = self._model, options.choices(type, "type", ("pseudo", "boot"))
        predictors = self._predictors(options.choices(predType, "predType", tuple(_SUFFIXES)), c)
        plan = plan_bootstrap(B, rng, n_jobs, progress)
        errors = {}
        if "pseudo" in kinds:
            for name, predictor in predictors.items():
                errors["pseudo" + _SUFFIXES[name]] = model.pseudo_mse(predictor)
        if "boot" in kinds:
            named = {"boot" + _SUFFIXES[name]: one for name, one in predictors.items()}
            errors |= average(model.bootstrap_of(named), plan)[0]
        check_mses(model, errors)
        rows = model.rows()
        estimates = {name: model.predicted(one) for name, one in predictors.items()}
        return rows.table({"direct": rows.direct, **estimates, **errors})

    @any_case
    @documented()
    def to_frame(
        self, *, level: float = 0.95, predType: RobustPredictor = "reblup"
    ) -> pd.DataFrame:
        """The table to publish, with a row for each domain, sampled or not.

        Args:
            predType: The predictor: "reblup", or "reblupbc" for the bias-corrected one with c=3.

        Returns:
            The columns domain, sampsize, direct, vardir and estimate; the pseudo-linear mse, with
            cv, lower and upper; direct_cv; and sampled. CVs are fractions.
        """
        if options.choice(predType, "predType", tuple(_SUFFIXES)) == "reblup":
            return super().to_frame(level=level)
        found = self.mse("pseudo", predType)
        return self._table(found.reblupbc.to_numpy(), found.pseudobc.to_numpy(), level)

    def _predictors(self, names: list[str], c: float) -> dict[str, Predictor]:
        limits = {"reblup": None, "reblupbc": options.real(c, "c", 0, closed=True)}
        return {name: self._model.predictor(limits[name]) for name in limits if name in names}

    def _mse(self) -> Array:
        return self._pseudo

    def _mse_type(self) -> str:
        return self.mse_type

    def _also_saved(self) -> dict[str, Any]:
        return super()._also_saved() | {"pseudo": self._pseudo}

    def _check(self) -> None:
        super()._check()
        check_mses(self._model, {"pseudo": self._pseudo})


def check_mses(model: RobustUnitModel, mses: dict[str, Array]) -> None:
    """One warning for MSEs that are named like the columns of `mse()`."""
    causes = model.mse_caveats()
    for values in mses.values():
        causes += MseEstimate(values).faults(model.row_names(), model.estimable())
    remedy = model.mse_remedy("pseudo") if causes else 'Use mse("boot", "reblup") of the result.'
    predicted = model.estimable() & (model.sampsize < model.populations.sizes)
    few = predicted & (model.sampsize > 0) & (model.sampsize < _FEW_UNITS)
    if few.any() and {"pseudo", "pseudobc"} & set(mses):
        causes.append(
            "the pseudo-linear MSE rests on a domain's own residuals, so its intervals are too "
            f"short with fewer than {_FEW_UNITS} units, as in "
            f"{messages.rows(few, model.row_names())}"
        )
    errors = model.fit.residuals.to_numpy() / model.fit.errorvar**0.5
    if "bootbc" in mses and np.mean(np.abs(errors) > _GROSS) > 0.005:
        causes.append("the bootstrap draws no outliers, but reblupbc follows the sample's in part")
    if predicted.any() and _one_sided(errors, model.k, len(model.fit._data.domains.labels)):
        side, bias = ("above", "low") if errors.mean() > 0 else ("below", "high")
        causes.append(
            f"the outlying units lie mostly {side} the model, so the estimates are too {bias} on "
            f"average (reblup by about {abs(errors.mean()) * model.fit.errorvar**0.5:.2g}), and no "
            "MSE of rbhf includes that bias"
        )
        remedy = (
            "Correct those units if they are mistakes. If they are real, as with skewed values or "
            'many zeros, use mseBHF(mse_type="integrated"), which keeps them in the mean.'
        )
    warn_of_mse(causes, remedy)


def _one_sided(errors: Array, k: float, domains: int) -> bool:
    """Whether the mean standardised error, which the predictor leaves out, is real and matters.

    It is real past two standard errors of what was clipped off, and matters past half the standard
    error of an average domain's sample mean.
    """
    clipped_off = errors - np.clip(errors, -k, k)
    least = max(2 * clipped_off.std(), 0.5 * np.sqrt(domains))
    return bool(abs(errors.mean()) * np.sqrt(errors.size) > least)
