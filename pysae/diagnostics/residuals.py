"""The residual checks that each kind of fit allows."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pysae.core.record import Result
from pysae.engine.groups import Groups
from pysae.engine.influence import residuals
from pysae.engine.linalg import Array
from pysae.errors import DataWarning, warn
from pysae.families.area.results import AreaResult
from pysae.families.robust.result import RobustResult
from pysae.families.unit_level.results import DomainEstimates, DomainMse
from pysae.results.estimates import Estimates
from pysae.views.summary import Summary

OUTLIER = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(Result):
    """Residuals for each observation, and measures for each domain."""

    fields: ClassVar[tuple[str, ...]] = ("domains", "observations")

    _result: Estimates
    _domains: pd.DataFrame
    _observations: pd.DataFrame

    @property
    def domains(self) -> pd.DataFrame:
        """By domain code. A column named flag_... marks the values past their cut-off."""
        return self._domains.copy()

    @property
    def observations(self) -> pd.DataFrame:
        """By the data's rows, with flags as in `domains`."""
        return self._observations.copy()

    def to_frame(self) -> pd.DataFrame:
        """`domains`."""
        return self.domains

    def plot(self, kind: str | None = None, *, ax: Any = None, domain: Any = None) -> Any:
        """One diagnostic figure, or by default the main ones together. Returns the figure.

        The kinds are "studentized", "qq", "histogram", "residuals", "variances", "effects",
        "leverage", "outliers", "cook", "dfbeta", "covratio", "tau", "efficiency", and
        "mse_deletion" with a `domain`, as far as they apply to the fit.
        """
        from pysae.views.plots.diagnostics import plot_diagnostics

        return plot_diagnostics(self, kind, ax, domain)

    def _describe(self) -> Summary:
        lines = []
        for what, table in (("domains", self._domains), ("observations", self._observations)):
            for flag in (name for name in table if name.startswith("flag_") and name != "flag_tau"):
                lines.append(
                    f"{flag.removeprefix('flag_')}: {table[flag].sum():,} of {len(table):,} {what}"
                )
        return Summary(
            f"Diagnostics: {self._result._describe().heading}",
            ("Past their cut-offs", "\n".join(lines)),
        )

    def summary(self) -> Summary:
        return self._with_warnings(self._describe()).plus("Domains", self._domains)


def _standardised(raw: Array, targets: int = 1) -> Array:
    """Centred and scaled by their own mean and standard deviation, target by target."""
    table = pd.DataFrame(raw.reshape(-1, targets))
    return ((table - table.mean()) / table.std()).to_numpy().ravel()


def area_observations(result: AreaResult) -> pd.DataFrame:
    model = result._model
    fit, data, layout = model.gls(), model.data, model.layout
    raw, terms = data.direct - model.eblup, layout.mse_terms(fit)
    codes = (
        layout.domains(data.index).positions if layout.separable else np.zeros(raw.size, dtype=int)
    )
    order = layout.cells() if layout.separable else None
    whitened = residuals.cholesky_residuals(fit, Groups(codes, int(codes.max()) + 1), order)
    if whitened is None:
        warn(
            DataWarning,
            "The Cholesky root of V is too large to form, so studentized is missing. The column "
            "conditional, which is also standard normal, flags the outliers instead.",
        )
    studentized, leverage = whitened or (np.full(raw.size, np.nan),) * 2
    conditional = result._residuals().residual.to_numpy()
    columns = {
        "raw": raw,
        "standardized": _standardised(raw, model.targets),
        "conditional": conditional,
        "studentized": studentized,
        "leverage": leverage,
        "efficiency": np.sqrt(residuals.residual_variances(fit) / data.vardir),
        "mse_ratio": (2 * terms.g3 / (terms.g1 + terms.g2))[0],
        "flag_studentized": np.abs(studentized if whitened else conditional) > OUTLIER,
        "flag_leverage": leverage > 2 * len(model.beta) / data.count,
    }
    return model.table(columns, keys=True)


def residual_checks(result: Estimates) -> Diagnostics:
    if isinstance(result, DomainEstimates | DomainMse):
        return _unit_checks(result)
    if isinstance(result, AreaResult):
        observations, codes = (
            area_observations(result),
            result._model.layout.domains(result._model.data.index),
        )
    else:
        assert isinstance(result, RobustResult)
        raw, marginal = result.residuals.to_numpy(), result._residuals().residual.to_numpy()
        columns = {
            "raw": raw,
            "standardized": _standardised(raw),
            "marginal": marginal,
            "robustness_weight": result.robustness_weights.to_numpy(),
            "flag_marginal": np.abs(marginal) > OUTLIER,
        }
        layout, index = result._model.layout, result._model.data.index
        observations, codes = pd.DataFrame(layout.keys() | columns, index), layout.domains(index)
    sizes = result._residuals().residual.abs().groupby(codes.positions).max()
    domains = pd.DataFrame({"largest_residual": sizes.to_numpy()}, codes.labels[sizes.index])
    return Diagnostics(
        result, domains.assign(flag_residual=domains.largest_residual > OUTLIER), observations
    )


def _unit_checks(result: DomainEstimates | DomainMse) -> Diagnostics:
    fit = (result.est if isinstance(result, DomainMse) else result).fit
    data, model, found = fit._data, fit._data.model, fit._fit
    # Fuller and Battese's transformation takes off the share of each domain's mean that whitens it.
    share = 1 - np.sqrt(1 - found.shrinkage[0])
    both = np.vstack([model.x, fit._y - found.beta @ model.x])
    both -= model.domains.spread(share * model.domains.sum(both) / model.counts)
    studentized, leverage = residuals.studentised(both[:-1], both[-1])
    raw = fit.residuals.to_numpy()
    observations = {
        "domain": data.domains.values,
        "raw": raw,
        "standardized": _standardised(raw),
        "studentized": studentized,
        "leverage": leverage,
        "flag_studentized": np.abs(studentized) > OUTLIER,
        "flag_leverage": leverage > 2 * len(model.x) / raw.size,
    }
    means = (found.means - found.beta @ model.x_means)[0]
    effects = means / np.sqrt(fit.refvar + fit.errorvar / model.counts)
    domains = {
        "sampsize": model.domains.sizes,
        "random_effect": found.effects[0],
        "standardized_effect": effects,
        "flag_effect": np.abs(effects) > OUTLIER,
    }
    return Diagnostics(
        result, pd.DataFrame(domains, data.domains.labels), pd.DataFrame(observations, data.index)
    )
