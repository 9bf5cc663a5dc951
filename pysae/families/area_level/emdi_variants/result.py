"""The result of fh, with the fields of emdi's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.docstrings import documented
from pysae.core.record import Fields
from pysae.core.result import Result
from pysae.core.soundness import MseEstimate, warn_of_mse
from pysae.engine.numerics.linalg import Array
from pysae.families.area_level.base.results import warn_of_scale
from pysae.families.area_level.emdi_variants.fitting import predict_new
from pysae.families.area_level.emdi_variants.model import FhModel
from pysae.families.area_level.emdi_variants.settings import ADJUSTED, ROBUST, Settings
from pysae.families.area_level.emdi_variants.transformed import Transformed
from pysae.inputs.accepted import DataTable, Rng
from pysae.inputs.table import Table

_ANALYTICAL = {
    "reml": "prasad-rao",
    "ml": "datta-lahiri",
    "amrl": "li-lahiri",
    "ampl": "li-lahiri",
    "amrl_yl": "prasad-rao",
    "ampl_yl": "yoshimori-lahiri",
}
_OTHER_MSES = {
    None: "no mse estimated",
    "boot": "bootstrap",
    "jackknife": "jackknife",
    "weighted_jackknife": "weighted jackknife",
    "pseudo": "pseudo linearization",
    "spatialparboot": "naive parametric bootstrap",
    "spatialparbootbc": "bias corrected parametric bootstrap",
    "spatialnonparboot": "naive non-parametric bootstrap",
    "spatialnonparbootbc": "bias corrected non-parametric bootstrap",
    "integrated": "integrated",
}


class FhParameters(Fields):
    """The `model` of fh's result, on the model's scale. A fit lacks the fields that it cannot have.

    Attributes:
        coefficients, beta_vcov: The coefficients with their tests, and their covariance matrix.
        variance: The effects' variance. For a spatial fit it is a table, with the correlation.
        random_effects, fitted: The two parts of each sampled area's prediction.
        real_residuals, std_real_residuals: Each direct estimate less its prediction, as it is and
            in sampling standard errors.
        gamma: The weight of each direct estimate. Spatial and robust fits lack it.
        model_select: The information criteria and R-squared. Robust fits lack it.
        k, mult_constant: The options of a robust fit.
        correlation, seed: The options of those names.

    Example:
        >>> from pysae import data, fh
        >>> fh("yi ~ 1", "SD^2", data("milk")).model.correlation
        'no'
    """

    coefficients: pd.DataFrame
    variance: float | pd.DataFrame
    random_effects: pd.Series
    fitted: pd.Series
    real_residuals: pd.Series
    std_real_residuals: pd.Series
    gamma: pd.DataFrame
    model_select: pd.DataFrame
    k: float
    mult_constant: float
    correlation: str
    seed: int | None
    beta_vcov: pd.DataFrame


class FhFramework(Fields):
    """The `framework` of fh's result: the data that were fitted.

    Attributes:
        direct, vardir: The direct estimates and their variances, on the model's scale.
        N_dom_smp, N_dom_unobs: The numbers of sampled and of unsampled areas.
        combined_data: A copy of the table, if it was a pandas frame.
        domains: The name of the column of codes.

    Example:
        >>> from pysae import data, fh
        >>> fh("yi ~ 1", "SD^2", data("milk")).framework.N_dom_smp
        43
    """

    direct: pd.Series
    vardir: pd.Series
    N_dom_smp: int
    N_dom_unobs: int
    combined_data: pd.DataFrame | None
    domains: str


@dataclass(frozen=True, eq=False, repr=False)
class FhResult(Result[FhModel | Transformed]):
    """A Fay-Herriot fit with the fields of emdi's fh.

    emdi leaves some unsampled areas without an estimate or an MSE, and so do `ind` and `MSE`.
    `to_frame()` has both for every area.

    Attributes:
        ind: Domain, Direct, FH (the estimate) and Out (1 for an unsampled area).
        MSE: The same columns for the variances and MSEs, or None without MSE=True.
        model: On the model's scale: coefficients, variance, random_effects, fitted,
            real_residuals, std_real_residuals, beta_vcov, and where they exist gamma and
            model_select, the information criteria and R-squared.
        framework: direct and vardir on the model's scale; N_dom_smp and N_dom_unobs, the numbers
            of sampled and unsampled areas; combined_data; and domains.
        transformation, method: The options, and the name of the MSE in method.MSE_method.
        fixed, call: The formula, and a short form of the call.
        transform_param: Always None, as in emdi.
        successful_bootstraps: For a spatial bootstrap, how many samples were used.
        mse, cv, mse_type: With MSE=True, the MSEs and CVs on the data's index, and their kind.
        warnings: The messages of the warnings given during the call.

    Example:
        >>> from pysae import data, fh
        >>> result = fh("yi ~ as.factor(MajorArea)", "SD^2", data("milk"), "SmallArea", MSE=True)
        >>> result.ind.head(1).round(3)
           Domain  Direct     FH  Out
        0       1   1.099  1.022    0
    """

    fields = (
        "ind", "MSE", "transform_param", "model", "framework", "transformation", "method", "fixed",
        "call", "successful_bootstraps",
    )  # fmt: skip

    _errors: MseEstimate | None
    _data: pd.DataFrame | None

    @property
    def _settings(self) -> Settings:
        return self._model.linear.settings

    @property
    def ind(self) -> pd.DataFrame:
        """Domain, Direct, FH and Out."""
        lacks_unsampled = (
            self._settings.method in ROBUST or self._settings.backtransformation == "bc_sm"
        )
        return self._emdi_table(self._model.rows().direct, self._model.estimates(), lacks_unsampled)

    @property
    def MSE(self) -> pd.DataFrame | None:
        """Domain, Direct, FH and Out. A transformed fit without MSEs has the first two."""
        settings, vardir = self._settings, self._model.rows().vardir
        if self._errors is None:
            if not isinstance(self._model, Transformed):
                return None
            return self._emdi_table(vardir, vardir, False)[["Domain", "Direct"]]
        lacks_unsampled = settings.mse_type != "integrated" and (
            settings.method in (*ADJUSTED, *ROBUST)
            or settings.correlation == "spatial"
            or settings.backtransformation == "bc_sm"
            or self._errors.kind.endswith("jackknife")
        )
        return self._emdi_table(vardir, self._errors.values, lacks_unsampled)

    @property
    def mse(self) -> pd.Series:
        """The MSE of each row of `to_frame()`, unsampled ones included."""
        return self._model.labelled(self._required_mse("mse"), "mse")

    @property
    def mse_type(self) -> str | None:
        """Which kind of MSE it is, or None if there is none."""
        return None if self._errors is None else self._errors.kind

    @property
    def transform_param(self) -> None:
        """None, since no scale of fh has a parameter."""
        return None

    @property
    @np.errstate(all="ignore")
    def model(self) -> FhParameters:
        """The fitted model, on its own scale. Values for each area are of the sampled ones."""
        fit, settings, data = self._model.linear, self._settings, self._model.linear.areas.data
        residuals, names = data.direct - fit.synthetic - fit.effects, list(data.names)
        headings = ["coefficients", "std.error", "t.value", "p.value"]
        found: dict[str, Any] = {
            "coefficients": fit.coefficients().set_axis(headings, axis=1),
            "variance": self._variance(),
            "random_effects": self._of_sampled(fit.effects, "random_effects"),
            "fitted": self._of_sampled(fit.synthetic, "fitted"),
            "real_residuals": self._of_sampled(residuals, "real_residuals"),
            "std_real_residuals": self._of_sampled(
                residuals / np.sqrt(data.vardir), "std_real_residuals"
            ),
        }
        if (gamma := fit.shrinkage()) is not None:
            found["gamma"] = pd.DataFrame({"Domain": fit.areas.codes, "Gamma": gamma}, data.index)
        if settings.method in ROBUST:
            found |= {"k": settings.k, "mult_constant": settings.mult_constant}
        else:
            found["model_select"] = pd.DataFrame(fit.goodness(), [0])
        vcov = pd.DataFrame(fit.beta_covariance, names, names, copy=True)
        return FhParameters(
            found | {"correlation": settings.correlation, "seed": settings.seed, "beta_vcov": vcov}
        )

    @property
    def framework(self) -> FhFramework:
        """The data, with the direct estimates and their variances on the model's scale."""
        areas, data = self._model.linear.areas, self._model.linear.areas.data
        table = None if self._data is None else self._data.copy()
        if table is not None and areas.codes_name is None:
            table["Domain"] = np.asarray(areas.codes)
        return FhFramework(
            {
                "direct": self._of_sampled(data.direct, "direct"),
                "vardir": self._of_sampled(data.vardir, "vardir"),
                "N_dom_smp": data.count,
                "N_dom_unobs": len(data.index) - data.count,
                "combined_data": table,
                "domains": areas.codes_name or "Domain",
            }
        )

    @property
    def transformation(self) -> Fields:
        """transformation and backtransformation."""
        settings = self._settings
        return Fields(
            {
                "transformation": settings.transformation,
                "backtransformation": settings.backtransformation,
            }
        )

    @property
    def method(self) -> Fields:
        """method, and emdi's name for the MSE in MSE_method."""
        settings = self._settings
        if self.mse_type != "analytical":
            name = _OTHER_MSES[self.mse_type]
        elif settings.correlation == "spatial":
            name = "prasad-rao-Singh"
        else:
            name = (
                "slud-maiti"
                if settings.backtransformation == "bc_sm"
                else _ANALYTICAL[settings.method]
            )
        return Fields({"method": settings.method, "MSE_method": name})

    @property
    def fixed(self) -> str:
        """The formula."""
        return self._model.linear.areas.data.designs[0].formula

    @property
    def call(self) -> str:
        """A short form of the call."""
        settings = self._settings
        chosen = f"method = {settings.method!r}, transformation = {settings.transformation!r}"
        return f"fh({self.fixed}, {chosen})"

    @property
    def successful_bootstraps(self) -> str | None:
        """For a spatial bootstrap, text such as "48 out of 50"."""
        errors = self._errors
        if errors is None or errors.tally is None or not errors.kind.startswith("spatial"):
            return None
        return f"{errors.tally.samples} out of {self._settings.mse_samples}"

    @np.errstate(all="ignore")
    @documented()
    def predict(  # type: ignore[override]
        self,
        newdata: DataTable,
        *,
        level: float = 0.95,
        Ci: np.ndarray | None = None,
        rng: Rng = None,
    ) -> pd.DataFrame:
        """Estimates for new areas, on the published scale.

        The model is fitted again with the new areas as unsampled rows at the end of the data, so
        this takes about as long as the call of `fh` did.

        Args:
            newdata: A table with the formula's covariates. If corMatrix covers unsampled areas,
                it also needs the column of domains.
            Ci: For a fit with method="me", the new rows' array, in the form that `fh` takes.
            rng: For a bootstrap MSE, takes the place of the fit's seed.

        Returns:
            estimate on newdata's index. After MSE=True also mse, cv, lower and upper.

        Raises:
            InputError: A covariate is absent, missing or has a new level; a code is one of the
                fit's; or corMatrix cannot place a new area.
        """
        return predict_new(self._model.linear, Table(newdata, "newdata"), Ci, level, rng)

    def _variance(self) -> float | pd.DataFrame:
        fit = self._model.linear
        if self._settings.correlation == "no":
            return fit.parameters["variance"]
        table = pd.DataFrame(fit.parameters, [""])
        return table if self._settings.method in ROBUST else table.assign(convergence=fit.converged)

    def _of_sampled(self, values: Array, name: str) -> pd.Series:
        rows = self._model.rows()
        return pd.Series(values[rows.sampled], rows.index[rows.sampled], name=name)

    def _emdi_table(self, direct: Array, values: Array, lacks_unsampled: bool) -> pd.DataFrame:
        areas, sampled = self._model.linear.areas, self._model.rows().sampled
        values = np.where(sampled, values, np.nan) if lacks_unsampled else values
        columns = {
            "Domain": areas.codes,
            "Direct": direct,
            "FH": values,
            "Out": np.where(sampled, 0, 1),
        }
        return pd.DataFrame(columns, areas.data.index)

    def _mse(self) -> Array | None:
        return None if self._errors is None else self._errors.values

    def _mse_type(self) -> str:
        return self.mse_type or "analytical"

    def _how_to_get_mses(self) -> str:
        return "Call fh with MSE=True."

    def _check(self) -> None:
        super()._check()
        if isinstance(self._model, Transformed):
            self._model.warn_of_angles()
        if self._errors is not None:
            model, errors = self._model, self._errors
            caveats = model.mse_caveats() if errors.caveats is None else errors.caveats
            faults = list(errors.faults(model.row_names()))
            if isinstance(model, Transformed):
                faults += model.mse_contradictions(errors)
            warn_of_mse([*caveats, *faults], model.mse_remedy(errors.kind), model.designs())
            warn_of_scale(model.designs())
