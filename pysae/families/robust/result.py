"""The result of a robust fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.precision import coefficient_of_variation, coefficient_table, precision_columns
from pysae.core.record import Fields
from pysae.engine.linalg import Array
from pysae.errors import MseWarning, warn
from pysae.families.robust.effects import effects_at
from pysae.families.robust.inputs import ARRAY_FORMULA, array_table
from pysae.families.robust.iterates import iterates
from pysae.families.robust.matrices import Variance, Weights
from pysae.families.robust.model import RobustModel
from pysae.families.robust.prediction import unsampled
from pysae.families.spatial.layout import Spatial
from pysae.inputs import messages, options
from pysae.inputs.table import Table
from pysae.results.estimates import Estimates
from pysae.views.summary import Summary

Names = str | Sequence[str]


class Components(pd.Series):
    """The variance parameters. R's variance() shares the name, so calling them gives that."""

    _metadata = ["_name", "_matrices"]  # noqa: RUF012

    def __call__(self) -> Variance:
        return self._matrices


class Plottable(pd.DataFrame):
    """A table from predict or mse, whose plot is the one that saeRobust draws."""

    def plot(self, *args: Any, **options: Any) -> Any:
        from pysae.families.robust.plots import plot_table

        return plot_table(self, *args, **options)


@dataclass(frozen=True, eq=False, repr=False)
class RobustResult(Estimates):
    """The fields of saeRobust's fit, and what it lacks."""

    _model: RobustModel
    _arguments: dict[str, Any]
    """Those of the call, for `update`."""
    _truth: Array | None = None

    def keys(self) -> tuple[str, ...]:
        optional = ("formula", "W", "nTime", "trueY")
        return (
            "call", *(name for name in optional if getattr(self, name) is not None), "samplingVar",
            "coefficients", "variance", "iterations", "tol", "maxIter", "maxIterParam", "maxIterRe",
            "k", "K", "y", "x", "re", "reblup", "residuals", "fitted", "convergence", "solver",
        )  # fmt: skip

    def _rows(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._model.data.index, name=name, copy=True)

    @property
    def call(self) -> str:
        correlation = self._arguments["correlation"]
        structure = "" if correlation is None else f", correlation = {type(correlation).__name__}"
        return f"rfh({self.formula or 'y, x'}{structure}, k = {self.k:g})"

    @property
    def formula(self) -> str | None:
        return given if isinstance(given := self._arguments["formula"], str) else None

    @property
    def W(self) -> Any:
        """The sparse proximity matrix, with its areas in the order of the data."""
        layout = self._model.layout
        return layout.field.weights.copy() if isinstance(layout, Spatial) else None

    @property
    def nTime(self) -> int | None:
        return getattr(self._arguments["correlation"], "nTime", None)

    @property
    def trueY(self) -> pd.Series | None:
        """For a bootstrap sample's fit, the values that the sample estimates."""
        return None if self._truth is None else self._rows(self._truth, "trueY")

    @property
    def samplingVar(self) -> pd.Series:
        return self._rows(self._model.data.vardir, "samplingVar")

    @property
    def coefficients(self) -> pd.Series:
        return pd.Series(self._model.coefficients, list(self._model.data.names))

    @property
    def variance(self) -> Components:
        names = self._model.naming.variance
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
        return self._model.control.limits.tolerance

    @property
    def maxIter(self) -> int:
        return self._model.control.limits.outer

    @property
    def maxIterParam(self) -> int:
        return self._model.control.limits.inner

    @property
    def maxIterRe(self) -> int:
        return self._model.control.limits.effects

    @property
    def k(self) -> float:
        return self._model.problem.k

    @property
    def K(self) -> float:
        return self._model.problem.consistency

    @property
    def y(self) -> pd.Series:
        return self._rows(self._model.data.direct, "y")

    @property
    def x(self) -> pd.DataFrame:
        data = self._model.data
        return pd.DataFrame(self._model.columns.T, data.index, list(data.names), copy=True)

    @property
    def re(self) -> pd.Series:
        """The random effects: one for each row, or in a panel the areas' and then the rows'."""
        effects = self._model.found.effects
        per_row = effects.size == len(self._model.data.index)
        return self._rows(effects, "re") if per_row else pd.Series(effects, name="re", copy=True)

    @property
    def fitted(self) -> pd.Series:
        """X b."""
        return self._rows(self._model.synthetic, "fitted")

    @property
    def reblup(self) -> pd.Series:
        return self._rows(self._model.synthetic + self._model.effects, "reblup")

    @property
    def residuals(self) -> pd.Series:
        model = self._model
        return self._rows(model.data.direct - model.synthetic - model.effects, "residuals")

    @property
    def convergence(self) -> bool:
        """Whether the loops for the parameters and for the effects stopped before their limits."""
        return self._model.found.estimate.converged

    @property
    def solver(self) -> str:
        return self._model.found.estimate.solver

    @property
    def estcoef(self) -> pd.DataFrame:
        """The coefficients with sandwich standard errors, in the layout of sae."""
        model = self._model
        return coefficient_table(
            model.coefficients, model.coefficient_covariance(), model.data.names
        )

    @property
    def robustness_weights(self) -> pd.Series:
        """Each row's weight in the fit: 1, or less for an outlier."""
        model = self._model
        weights = model.problem.equations(model.theta[None]).weights(model.found.beta[None])
        return self._rows(weights[0], "robustness_weight")

    def predict(self, type: Any = "reblup", c: float = 1, *, newdata: Any = None) -> pd.DataFrame:
        """re, direct and the predictors named in `type`: "linear", "reblup" and "reblupbc".

        reblupbc stays within c standard errors of the direct estimate. Given new data, here or as
        the first argument, it returns estimate, mse, cv, lower and upper for unsampled areas.
        """
        if newdata is None and not isinstance(type, str | list | tuple | set):
            newdata = type
        if newdata is not None:
            table = Table(newdata, "newdata") if self.formula else array_table(newdata)
            return unsampled(self._model, table)
        model, wanted = self._model, options.choices(type, "type", ("linear", "reblup", "reblupbc"))
        limit = options.real(c, "c", 0, closed=True)
        columns = {"re": model.effects, "direct": model.data.direct}
        columns |= {"linear": model.synthetic} if "linear" in wanted else {}
        columns |= {"reblup": model.synthetic + model.effects} if "reblup" in wanted else {}
        if "reblupbc" in wanted:
            columns["reblupbc"] = model.linearised().bias_corrected(limit)[0]
        return Plottable(columns, model.data.index)

    def mse(
        self, type: Names = "pseudo", predType: Names = "reblupbc", B: int = 100, **bootstrap: Any
    ) -> pd.DataFrame:
        """Estimates with their MSEs: "pseudo" for the pseudo-linear one, "boot" for a bootstrap.

        `predType` names the predictors, "reblup" and "reblupbc". The bootstrap takes B samples,
        and the keywords rng, n_jobs and progress of `eblupFH`.
        """
        from pysae.families.robust.arguments import bootstrap_errors

        kinds = options.choices(type, "type", ("pseudo", "boot"))
        predictors = options.choices(predType, "predType", ("linear", "reblup", "reblupbc"))
        table = self.predict(predictors)[["direct", *predictors]].assign(
            samplingVar=self._model.data.vardir
        )
        errors: dict[str, Array] = {}
        if "pseudo" in kinds:
            linear = self._model.linearised()
            errors["pseudo"] = linear.pseudo_mse()
            errors["pseudobc"] = linear.pseudo_mse_bias_corrected(1.0, errors["pseudo"])
            undefined = (self._model.data.direct == 0) & (linear.shift(1.0)[0] != 0)
            if undefined.any() and "reblupbc" in predictors:
                warn(
                    MseWarning,
                    f"The direct estimate is 0 in {messages.rows(undefined, table.index)}, where "
                    "pseudobc is not defined. Twice the sampling variance is given instead.",
                )
        if "boot" in kinds:
            errors["boot"], errors["bootbc"] = bootstrap_errors(self._model, B, **bootstrap)
        wanted = {
            n: v
            for n, v in errors.items()
            if ("reblupbc" if n.endswith("bc") else "reblup") in predictors
        }
        return Plottable(table.assign(**wanted))

    def bootstrap(
        self,
        B: int | None = None,
        filter: Names | None = None,
        postProcessing: Callable[[Any], Any] | None = None,
        **bootstrap: Any,
    ) -> Any:
        """Refits of samples from this fit, each with its `trueY`: one, or a list of B.

        Each refit goes through `postProcessing`, and then keeps only the fields in `filter`. The
        keywords rng, n_jobs and progress are those of `eblupFH`.
        """
        from pysae.families.robust.arguments import bootstrap_fits

        kept = []
        for model, truth in bootstrap_fits(self._model, 1 if B is None else B, **bootstrap):
            sample = {
                "formula": model.data.direct,
                "data": self.x,
                "samplingVar": model.data.vardir,
            }
            if self.formula and self._arguments["area"] is not None:
                sample["area"] = model.layout.keys().popitem()[1]
            refit: Any = replace(
                self, _model=model, _arguments=self._arguments | sample, _truth=truth, warnings=()
            )
            refit = postProcessing(refit) if postProcessing else refit
            names = [filter] if isinstance(filter, str) else filter
            kept.append(refit if names is None else Fields({name: refit[name] for name in names}))
        return kept[0] if B is None else kept

    @np.errstate(all="ignore")
    def score(self, filter: Names = ("beta", "delta", "re")) -> Fields:
        """The estimating equations at the fit. Each is zero at a solution off the boundary."""
        model = self._model
        equations, beta = model.problem.equations(model.theta[None]), model.found.beta[None]
        effects, names = (
            effects_at(model.problem.covariance, model.theta[None]),
            model.naming.derivatives,
        )
        gap = effects.gap(model.problem.y - model.synthetic, model.found.effects[None], self.k)
        values = {
            "beta": pd.Series(
                model.columns @ equations.marginal.solve(equations.clipped(beta)[None])[0, 0],
                list(model.data.names),
            ),
            "delta": pd.Series(equations.variance_gaps(beta)[0, list(names.values())], list(names)),
            "re": pd.Series(
                np.where(effects.variances > 0, gap / effects.variances, 0.0)[0], self.re.index
            ),
        }
        return Fields(
            {name: values[name] for name in options.choices(filter, "filter", tuple(values))}
        )

    def weights(self, c: float = 1) -> Weights:
        """The dense matrices W, Wbc, A and B that write the fit as linear in y."""
        return Weights(self._model, options.real(c, "c", 0, closed=True))

    def update(self, formula: str | None = None, **changes: Any) -> "RobustResult":
        """Refit from this fit's estimates, with other arguments or a formula like ". ~ . + z"."""
        from pysae.families.robust.arguments import updated

        return updated(self, formula, changes)

    def plot(
        self, kind: str | None = None, *, ax: Any = None, where: Mapping[str, Any] | None = None
    ) -> Any:
        """By default, as in R, Q-Q plots of the residuals and effects. The kinds are as for sae."""
        from pysae.families.robust.plots import plot_fit

        if kind is None and where is None and (ax is None or np.size(ax) == 2):
            return plot_fit(self.to_frame(), ax)
        return super().plot(kind, ax=ax, where=where)

    def _residuals(self) -> pd.DataFrame:
        model = self._model
        z = model.problem.equations(model.theta[None]).standardised(model.found.beta[None])
        return pd.DataFrame({"fitted": model.synthetic, "residual": z[0]}, model.data.index)

    def to_frame(self, *, level: float = 0.95, predType: str = "reblup") -> pd.DataFrame:
        """direct, vardir, estimate, its pseudo-linear mse, cv, lower, upper and reblup's parts.

        The estimate is "reblup" or "reblupbc", as `predType` says.
        """
        corrected = options.choice(predType, "predType", ("reblup", "reblupbc")) == "reblupbc"
        model, data = self._model, self._model.data
        linear = model.linearised()
        if corrected:
            estimate, errors = self.mse()[["reblupbc", "pseudobc"]].to_numpy().T
        else:
            estimate, errors = linear.reblup[0], linear.pseudo_mse()
        columns = {
            "direct": data.direct,
            "vardir": data.vardir,
            **precision_columns(estimate, errors, level),
            "direct_cv": coefficient_of_variation(data.direct, data.vardir),
            "synthetic": model.synthetic,
            "random_effect": model.effects,
            "robustness_weight": linear.equations.weights(linear.beta)[0],
        }
        return pd.DataFrame(model.layout.keys() | columns, data.index)

    def _describe(self) -> Summary:
        found, scores = self._model.found, self.score()
        state = "converged in" if self.convergence else "NOT CONVERGED after"
        status = (
            f"{self.formula or ARRAY_FORMULA}\n"
            f"{len(self.y):,} direct estimates, {(self.robustness_weights < 1).sum():,} of them "
            f"weighted down at k = {self.k:g}; solver {self.solver!r}, {state} "
            f"{found.estimate.iterations} iterations, and {found.effect_steps} for the effects"
        )
        names = self._model.naming
        by_position = dict(zip(names.derivatives.values(), scores.delta, strict=True))
        components = {
            "estimate": self.variance,
            "equation": [by_position[i] for i in names.variance.values()],
        }
        spread = {
            "random effects": self.re,
            "residuals": self.residuals,
            "effects' equation": scores.re,
        }
        return Summary(
            f"{self._model.layout.title}, robust fit",
            ("", status),
            ("Coefficients", self.estcoef.assign(equation=scores.beta.to_numpy())),
            ("Variance components", pd.DataFrame(components)),
            (
                "Distributions",
                pd.DataFrame({name: v.describe()[1:] for name, v in spread.items()}).T,
            ),
        )
