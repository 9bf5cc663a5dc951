"""The result of a robust fit."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.core.bootstrap import average, measurements, plan_bootstrap
from pysae.core.declaration import checked
from pysae.core.docstrings import documented
from pysae.core.record import Fields, keeping_warnings
from pysae.core.result import Result
from pysae.core.soundness import warn_of_mse
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.base.results import warn_of_scale
from pysae.families.area_level.robust.arguments import updated
from pysae.families.area_level.robust.inputs import array_table
from pysae.families.area_level.robust.matrices import Components, Variance, Weights, iterates
from pysae.families.area_level.robust.model import RobustModel
from pysae.families.area_level.robust.plots import Plottable, plot_fit
from pysae.families.area_level.robust.prediction import predict_new, predictor_mses
from pysae.families.area_level.robust.samples import WholeRefits
from pysae.families.area_level.robust.shared_docs import ROBUST_DOCS
from pysae.families.area_level.spatial.structure import Spatial
from pysae.inputs import options
from pysae.inputs.accepted import DataTable, Rng
from pysae.inputs.choices import (
    Equations,
    PlotKind,
    Predictors,
    RobustMseTypes,
    RobustPredictor,
    any_case,
)
from pysae.inputs.table import Table
from pysae.views.plots.canvas import Axes, Figure

Names = str | Sequence[str]
Refitted: TypeAlias = "RobustResult | Fields | list[RobustResult | Fields]"
_PREDICTORS = ("linear", "reblup", "reblupbc")
_MSE_TYPES = ("pseudo", "boot", "integrated")
_SUFFIXES = {"reblup": "", "reblupbc": "bc"}
"""What the name of each predictor's MSE ends in."""


@dataclass(frozen=True, eq=False, repr=False)
class RobustResult(Result[RobustModel]):
    """A robust Fay-Herriot fit: the fields of saeRobust's, and what that lacks.

    Attributes:
        reblup: The estimates, on the data's index.
        fitted, re, residuals: The regression part, the random effects, and y less reblup.
        coefficients, estcoef: The coefficients, alone and with sandwich standard errors.
        variance: The variance parameters. Called, it gives the covariance matrices.
        robustness_weights: Each row's weight in the fit: 1, or less for an outlier.
        cv, mse_type: The root MSE over the estimate, as a fraction; and which MSE that is.
        convergence, solver, iterations: Whether the loops converged, which ran, and their iterates.
        call, formula, y, x, samplingVar, W, nTime: The model and its data.
        k, K, tol, maxIter, maxIterParam, maxIterRe: The controls.
        trueY: For a bootstrap sample's fit, the values that the sample estimates.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, rfh
        >>> fit = rfh("yi ~ as.factor(MajorArea)", data("milk"), "SD^2")
        >>> fit.robustness_weights.nsmallest(2).round(2).to_dict()
        {10: 0.32, 3: 0.5}
    """

    _truth: Array | None = None

    def keys(self) -> tuple[str, ...]:
        optional = ("formula", "W", "nTime", "trueY")
        return (
            "call", *(name for name in optional if getattr(self, name) is not None), "samplingVar",
            "coefficients", "variance", "iterations", "tol", "maxIter", "maxIterParam", "maxIterRe",
            "k", "K", "y", "x", "re", "reblup", "residuals", "fitted", "convergence", "solver",
        )  # fmt: skip

    @property
    def call(self) -> str:
        """A short form of the call."""
        correlation = self._model.arguments["correlation"]
        structure = "" if correlation is None else f", correlation = {type(correlation).__name__}"
        return f"rfh({self.formula or 'y, x'}{structure}, k = {self.k:g})"

    @property
    def formula(self) -> str | None:
        """The formula, or None for a fit from arrays."""
        return self._model.formula

    @property
    def W(self) -> sparse.csr_array | None:
        """The sparse proximity matrix, with its areas in the order of the data."""
        area_structure = self._model.area_structure
        return area_structure.field.weights.copy() if isinstance(area_structure, Spatial) else None

    @property
    def nTime(self) -> int | None:
        """The number of periods, in a panel."""
        return getattr(self._model.arguments["correlation"], "nTime", None)

    @property
    def trueY(self) -> pd.Series | None:
        """For a bootstrap sample's fit, the values that the sample estimates."""
        return None if self._truth is None else self._model.labelled(self._truth, "trueY")

    @property
    def samplingVar(self) -> pd.Series:
        """The sampling variances."""
        return self._model.labelled(self._model.data.vardir, "samplingVar")

    @property
    def coefficients(self) -> pd.Series:
        """The regression coefficients."""
        return pd.Series(self._model.coefficients, list(self._model.data.names))

    @property
    def variance(self) -> Components:
        """The variance parameters. Called, as R's variance() is, it gives their matrices."""
        names = self._model.structure.variance_names
        components = Components(self._model.theta[list(names.values())], list(names))
        components._matrices = Variance(self._model)
        return components

    @property
    def iterations(self) -> Fields:
        """R's iterates for each block, with the iteration's number in the last column, i.

        The safeguarded solver keeps no iterates, so its blocks hold the solution alone.
        """
        return iterates(self._model)

    @property
    def tol(self) -> float:
        """The change at which R's iteration stops."""
        return self._model.control.limits.tolerance

    @property
    def maxIter(self) -> int:
        """The most iterations of the whole."""
        return self._model.control.limits.outer

    @property
    def maxIterParam(self) -> int:
        """The most iterations of each block of parameters, within one of the whole."""
        return self._model.control.limits.inner

    @property
    def maxIterRe(self) -> int:
        """The most iterations of the random effects."""
        return self._model.control.limits.effects

    @property
    def k(self) -> float:
        """The number of standard deviations at which residuals are clipped."""
        return self._model.problem.k

    @property
    def K(self) -> float:
        """The mean square of a clipped standard normal."""
        return self._model.problem.consistency

    @property
    def y(self) -> pd.Series:
        """The direct estimates."""
        return self._model.labelled(self._model.data.direct, "y")

    @property
    def x(self) -> pd.DataFrame:
        """The design matrix."""
        data = self._model.data
        return pd.DataFrame(self._model.columns.T, data.index, list(data.names), copy=True)

    @property
    def re(self) -> pd.Series:
        """The random effects: one for each row, or in a panel the areas' and then the rows'."""
        effects = self._model.found.effects
        if effects.size == len(self._model.data.index):
            return self._model.labelled(effects, "re")
        return pd.Series(effects, name="re", copy=True)

    @property
    def fitted(self) -> pd.Series:
        """X b."""
        return self._model.labelled(self._model.synthetic, "fitted")

    @property
    def reblup(self) -> pd.Series:
        """The estimates."""
        return self._model.labelled(self._model.estimates(), "reblup")

    @property
    def residuals(self) -> pd.Series:
        """The direct estimates less reblup."""
        model = self._model
        return self._model.labelled(
            model.data.direct - model.synthetic - model.effects, "residuals"
        )

    @property
    def convergence(self) -> bool:
        """Whether the loops for the parameters and for the effects stopped before their limits."""
        return self._model.found.estimate.converged

    @property
    def solver(self) -> str:
        """ "r" for R's own loops; "exact" when that was asked for, or they had no answer."""
        return self._model.found.estimate.solver

    @property
    def mse_type(self) -> str:
        """The MSE behind `to_frame()`, `cv` and `interval`: "pseudo" or "integrated"."""
        return self._model.arguments["mse_type"]

    @property
    def estcoef(self) -> pd.DataFrame:
        """The coefficients with sandwich standard errors, in the layout of sae."""
        return self._model.estcoef()

    @property
    def robustness_weights(self) -> pd.Series:
        """Each sampled row's weight in the fit: 1, or less for an outlier."""
        return self._model.labelled(self._model.robustness_weights(), "robustness_weight")

    @any_case
    @documented(ROBUST_DOCS)
    def predict(  # type: ignore[override]
        self,
        type: Predictors | DataTable = "reblup",
        c: float = 1,
        *,
        newdata: DataTable | None = None,
    ) -> pd.DataFrame:
        """The predictors for the fit's own rows, or estimates for new areas.

        Args:
            {predictors}

        Returns:
            {prediction}

        Raises:
            {input_error}
        """
        model, new = self._model, newdata
        if new is None and not isinstance(type, str | Sequence | set):
            new = type
        if new is not None:
            return predict_new(model, Table(new, "newdata") if self.formula else array_table(new))
        wanted = options.choices(type, "type", _PREDICTORS)
        limit = options.real(c, "c", 0, closed=True)
        columns = {"re": model.effects, "direct": model.data.direct}
        if "linear" in wanted:
            columns["linear"] = model.synthetic
        if "reblup" in wanted:
            columns["reblup"] = model.estimates()
        if "reblupbc" in wanted:
            columns["reblupbc"] = model.linearised().bias_corrected(limit)[0]
        return Plottable(columns, model.data.index)

    @any_case
    @documented(ROBUST_DOCS)
    def mse(
        self,
        type: RobustMseTypes = "pseudo",
        predType: Predictors = "reblupbc",
        B: int = 100,
        *,
        rng: Rng = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The predictors with their MSEs.

        Args:
            {mse_types}

        Returns:
            {mse_table}

        Raises:
            {input_error}
        """
        model, kinds = self._model, options.choices(type, "type", _MSE_TYPES)
        predictors = options.choices(predType, "predType", _PREDICTORS)
        table = self.predict(predictors)[["direct", *predictors]]
        names = [name for name in _SUFFIXES if name in predictors]
        columns = {"samplingVar": model.data.vardir}
        for kind in _MSE_TYPES:
            if kind not in kinds:
                continue
            if kind == "boot":
                means, _ = average(model.bootstrap(), plan_bootstrap(B, rng, n_jobs, progress))
                found = {"reblup": means["mse"], "reblupbc": means["msebc"]}
            else:
                found = predictor_mses(model, kind, names)
            columns |= {kind + _SUFFIXES[name]: found[name] for name in names}
        return Plottable(table.assign(**columns))

    @documented(ROBUST_DOCS)
    def bootstrap(
        self,
        B: int | None = None,
        filter: Names | None = None,
        postProcessing: "Callable[[RobustResult], object] | None" = None,
        *,
        matV: Variance | None = None,
        rng: Rng = None,
        n_jobs: int = 1,
        progress: bool | None = None,
    ) -> Refitted:
        """Refit the model to parametric bootstrap samples.

        Args:
            {sample_count}
            {kept_fields}

        Returns:
            {refits}

        Raises:
            {input_error}
        """
        if not (matV is None or isinstance(matV, Variance)):
            raise InputError(
                "matV must be the variance() of a fit. To set the number of samples, use B=."
            )
        refits = WholeRefits(self._model, self._model if matV is None else matV._model)
        plan = plan_bootstrap(1 if B is None else B, rng, n_jobs, progress)
        names = [filter] if isinstance(filter, str) else filter
        kept = []
        for found in measurements(refits, plan):
            refit: Any = RobustResult(found.sums["model"], found.sums["truth"])
            if postProcessing is not None:
                refit = postProcessing(refit)
            kept.append(refit if names is None else Fields({name: refit[name] for name in names}))
        return kept[0] if B is None else kept

    @any_case
    @documented(ROBUST_DOCS)
    def score(self, filter: Equations = ("beta", "delta", "re")) -> Fields:
        """The estimating equations at the fit. Each is zero at a solution off the boundary.

        Args:
            {equation_names}

        Returns:
            A record with a Series for each of those.
        """
        scores, names = self._model.scores(), self._model.structure.derivative_names
        values = {
            "beta": pd.Series(scores["beta"], list(self._model.data.names)),
            "delta": pd.Series(scores["theta"][list(names.values())], list(names)),
            "re": pd.Series(scores["re"], self.re.index),
        }
        wanted = options.choices(filter, "filter", tuple(values))
        return Fields({name: values[name] for name in wanted})

    @documented(ROBUST_DOCS)
    def weights(self, c: float = 1) -> Weights:
        """The dense matrices that write the fit as linear in the direct estimates y.

        Returns:
            W and Wbc, with which reblup is W y and reblupbc is Wbc y; A, with which the
            coefficients are A y; and B, with which the random effects are B (y - X b).
        """
        return Weights(self._model, options.real(c, "c", 0, closed=True))

    @keeping_warnings
    @checked
    @documented(ROBUST_DOCS)
    def update(self, formula: str | None = None, **changes: object) -> "RobustResult":
        """Refit with other arguments, starting from this fit's estimates.

        Args:
            {revision}

        Returns:
            {robust_fit}

        Raises:
            {input_error}
        """
        return RobustResult(updated(self._model, formula, changes))

    @any_case
    @documented()
    def plot(
        self,
        kind: PlotKind | None = None,
        *,
        ax: "Axes | None" = None,
        where: Mapping[str, Hashable] | None = None,
        cv_threshold: float = 0.2,
    ) -> "Figure":
        """Draw one plot, or by default, as R does, Q-Q plots of the residuals and the effects.

        Args:
            kind: "estimates", "cv", "rmse", "intervals", "residuals" or "qq".
            cv_threshold: Where the CV plot draws its line, as a fraction.

        Returns:
            The Matplotlib figure.
        """
        if kind is None and where is None and (ax is None or np.size(np.asarray(ax)) == 2):
            return plot_fit(self.to_frame(), ax)
        return super().plot(kind, ax=ax, where=where, cv_threshold=cv_threshold)

    @any_case
    @documented()
    def to_frame(
        self, *, level: float = 0.95, predType: RobustPredictor = "reblup"
    ) -> pd.DataFrame:
        """The table to publish, with a row for each area, sampled or not.

        Args:
            predType: The estimate: "reblup", or its bias-corrected form "reblupbc".

        Returns:
            direct, vardir and estimate; its mse, cv, lower and upper; direct_cv;
            reblup's parts synthetic and random_effect; robustness_weight; and sampled.
        """
        if options.choice(predType, "predType", ("reblup", "reblupbc")) == "reblup":
            return super().to_frame(level=level)
        errors = predictor_mses(self._model, self.mse_type, ["reblupbc"])["reblupbc"]
        return self._table(self.predict("reblupbc").reblupbc.to_numpy(), errors, level)

    def _check(self) -> None:
        """Check the estimates and the fit. MSEs are computed and checked only on request."""
        super()._check()
        model = self._model
        if self.mse_type == "pseudo":
            warn_of_mse(model.mse_caveats(), model.mse_remedy("pseudo"), model.designs())
        warn_of_scale(model.designs())

    def _mse(self) -> Array:
        return predictor_mses(self._model, self.mse_type, ["reblup"])["reblup"]

    def _mse_type(self) -> str:
        return self.mse_type

    def _also_saved(self) -> dict[str, Any]:
        return super()._also_saved() | {self.mse_type: self._mse()}
