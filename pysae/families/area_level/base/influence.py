"""The influence of each domain on a likelihood-based area-level fit."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.bootstrap import progress_bar
from pysae.core.diagnostics import Diagnostics, standardised
from pysae.core.precision import normal_quantile
from pysae.engine.fitting import exact
from pysae.engine.influence import budget, deletion, residuals, updating
from pysae.engine.influence.deletion import DeletionAnalysis, Deletions
from pysae.engine.influence.one_step import OneStep, SpatialStep
from pysae.engine.influence.residuals import cook_cut_off, leverage_cut_off
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array, inner
from pysae.errors import ConvergenceWarning, DataWarning, InputError, NotOptimalWarning, warn
from pysae.families.area_level.base.model import AreaModel
from pysae.inputs import messages
from pysae.inputs.codes import locate
from pysae.views.content import OUTLIER, DeletionTables, DiagnosticTables
from pysae.views.summary import Summary

_TERMS = ["g1", "g2", "g3", "mse"]


@dataclass(frozen=True, eq=False, repr=False)
class Influence(Diagnostics):
    """Residuals, leverages, and the fit without each domain.

    Attributes:
        domains: For each sampled domain: leverage_fixed and leverage_random; cook, Cook's distance;
            covratio, the change in the variance parameters' information; mean_mse of the other
            rows without it, and tau, the share by which that falls; and flags. Then
            leverage_nobre_singer, the leverage on the random effects were the coefficients known;
            leverage_total, the sum of its rows' leverages on the fixed effects; and
            flag_leverage_f and flag_cook_f, for values past `f_cut_offs()`.
        observations: For each row: its raw, standardized, conditional and studentized residuals,
            leverage, efficiency, mse_ratio, and flags.
        dfbeta, dftheta: The coefficients and variance parameters, less those without each domain.
        efficiency: The mean correlation of the residuals with the sampling errors.
        refit: Whether the deletions are exact refits.
        vif, r_squared, normality, moran, brown: Checks of the model as a whole. A table is empty
            where the model cannot have it.

    Example:
        >>> from pysae import data, diagnose, mseFH
        >>> found = diagnose(mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk")))
        >>> list(found.mse_deletion(10).columns)
        ['g1', 'g2', 'g3', 'mse']
    """

    fields = ("domains", "observations", "dfbeta", "dftheta", "efficiency")

    refit: bool
    _model: AreaModel
    _analysis: DeletionAnalysis
    _labels: pd.Index
    _deleted: Array
    """The positions of the domains that could be deleted: the rows of `_theta` and `_dfbeta`."""
    _theta: Array
    _dfbeta: Array

    def _plotted(self) -> DiagnosticTables:
        counts, errors = self._analysis.counts, np.sqrt(self._model.beta_covariance.diagonal())
        deletions = DeletionTables(
            self.dfbeta, errors, counts[counts > 0], self.efficiency, self.mse_deletion
        )
        return replace(self._tables, deletions=deletions)

    def _by_domain(self, values: Array, columns: Any) -> pd.DataFrame:
        sampled = self._analysis.counts > 0
        table = np.full((len(self._labels), values.shape[1]), np.nan)
        table[self._deleted] = values
        return pd.DataFrame(table, self._labels, list(columns))[sampled]

    @property
    def dfbeta(self) -> pd.DataFrame:
        """The coefficients less those without each domain, at fixed variance parameters."""
        return self._by_domain(self._dfbeta, self._model.data.names)

    @property
    def dftheta(self) -> pd.DataFrame:
        """The variance parameters less those without each domain."""
        space = self._analysis.problem.covariance.space
        return self._by_domain(
            space.reported(self._analysis.theta)[0] - space.reported(self._theta)[0], space.names
        )

    @property
    def efficiency(self) -> float:
        """The mean correlation of residuals with sampling errors. Near 1 the model gains most."""
        return float(self._tables.observations.efficiency.mean())

    def _difference_scales(self) -> dict[str, float]:
        if self.refit and not updating.interpolates(self._analysis):
            return {}
        # A parameter near 0 is known only to its standard error, which the shifts add up to.
        shifts, space = self.dftheta, self._analysis.problem.covariance.space
        fitted = np.abs(space.reported(self._analysis.theta)[0])
        sizes = np.maximum(fitted, np.sqrt((shifts**2).sum()))
        scales = {f"dftheta.{name}": float(size) for name, size in zip(shifts, sizes, strict=True)}
        return scales | {"domains.covratio": 1.0, "domains.tau": 1.0}

    def f_cut_offs(self, level: float = 0.95) -> pd.Series:
        """The cut-offs of leverage_total and cook that come from the F distribution.

        Args:
            level: The quantile of F. The columns flag_leverage_f and flag_cook_f use 0.95, and
                0.5 gives the classical cut-off of Cook's distance, near 1.

        Returns:
            leverage_total and cook. The first is missing if the model has one coefficient, or no
            more sampled domains than coefficients.

        Raises:
            InputError: The level is not between 0 and 1.
        """
        normal_quantile(level)  # Checks the level as every interval does.
        counts, size = self._analysis.counts, len(self._model.beta)
        return pd.Series(
            {
                "leverage_total": leverage_cut_off(int((counts > 0).sum()), size, level),
                "cook": cook_cut_off(int(counts.sum()), size, level),
            },
            name="cut_off",
        )

    def _position(self, domain: Hashable) -> int:
        if not self._labels.is_unique:
            raise InputError(
                "The data's index repeats labels, so they cannot name a domain. Fit with a unique "
                "index."
            )
        position = int(locate(pd.Index([domain]), self._labels)[0])
        if position < 0:
            hint = messages.suggestion(str(domain), list(map(str, self._labels[:5000])), "domains")
            raise InputError(f"There is no domain {domain!r}. {hint}")
        return position

    @np.errstate(all="ignore")
    def mse_deletion(self, domain: Hashable) -> pd.DataFrame:
        """The change in g1, g2, g3 and the MSE of every other row when this domain is deleted.

        Args:
            domain: The code of the domain to delete.

        Returns:
            g1, g2, g3 and mse for each row outside that domain.

        Raises:
            InputError: There is no such domain, or it cannot be deleted.
        """
        analysis, position = self._analysis, self._position(domain)
        if position not in self._deleted:
            raise InputError(
                f"The domain {domain!r} has no direct estimate, or the model cannot be fitted "
                "without it."
            )
        without = analysis.without(np.array([position])).at(self._theta[self._deleted == position])
        change = analysis.mse_terms_of(without) - analysis.mse_terms_of(analysis.fit())
        changes = dict(zip(_TERMS, change[0], strict=True))
        return self._model.rows().table(changes, keys=True)[analysis.domains.codes != position]

    @np.errstate(all="ignore")
    def mse_influence(self, domain: Hashable) -> pd.DataFrame:
        """The change in this domain's mean g1, g2, g3 and MSE when each other one is deleted.

        Args:
            domain: The code of the domain whose MSE is watched.

        Returns:
            g1, g2, g3 and mse for each deleted domain, with those that change the MSE most first.

        Raises:
            InputError: There is no such domain.
        """
        analysis, position = self._analysis, self._position(domain)
        rows = (analysis.domains.codes == position).astype(float)
        if not rows.any():
            raise InputError(f"The domain {domain!r} has no rows in the data.")
        if self.refit:
            changes = updating.changes(
                analysis, self._deleted, self._theta, rows, updating.REFIT_TOLERANCE
            )
        else:
            changes = _first_step(analysis, self._deleted).changes(rows)
        table = self._by_domain(changes / rows.sum(), _TERMS)
        table = table.drop(index=self._labels[position], errors="ignore")
        return table.sort_values("mse", key=np.abs, ascending=False)

    def _describe(self) -> Summary:
        how = "exact refits" if self.refit else "the one-step approximation"
        return (
            super()
            ._describe()
            .plus("", f"Efficiency {self.efficiency:.4g}. Deletions are by {how}.")
        )


def _analysis(model: AreaModel) -> tuple[DeletionAnalysis, pd.Index]:
    """The deletion analysis at the exact optimum, and the domains' labels.

    The fit is refined first, since R's stopping rule is coarser than the effect of a deletion.
    """
    codes, estimate, area_structure = (
        model.area_structure.domains(model.data.index),
        model.estimate,
        model.area_structure,
    )
    theta = estimate.theta
    if not (estimate.optimal and estimate.converged):
        theta = exact.maximise(model.problem, 200).theta[0]
    elif estimate.solver == "r":
        theta = exact.refine(model.problem, theta[None], 200).theta[0]
    domains = Groups(codes.positions, len(codes.labels))
    analysis = DeletionAnalysis(
        model.problem, theta, domains, area_structure.separable, area_structure.mse_terms
    )
    return analysis, codes.labels


def _first_step(analysis: DeletionAnalysis, deleted: Array) -> OneStep | SpatialStep:
    return OneStep(analysis, deleted) if analysis.separable else SpatialStep(analysis, deleted)


def _deletions(
    analysis: DeletionAnalysis, deleted: Array, exactly: bool, workers: int, progress: bool | None
) -> tuple[Deletions, bool]:
    """The fits without each deleted domain, and whether they are exact refits or one-step ones."""
    first = _first_step(analysis, deleted)
    if exactly:
        try:
            return _refits(analysis, deleted, first.theta, workers, progress), True
        except budget.TooCostlyError:
            warn(
                DataWarning,
                "Refitting without each domain would take too long, so the deletions are by the "
                f"one-step approximation. diagnose() allows {budget.LONGEST / 60:g} minutes.",
            )
    return first.deletions(), False


def _refits(
    analysis: DeletionAnalysis, deleted: Array, starts: Array, workers: int, progress: bool | None
) -> Deletions:
    theta = updating.optima(analysis, deleted, starts)
    slow = np.isnan(theta[:, 0])
    if not analysis.separable:  # The first chord step from the full fit is the one step.
        starts = np.tile(analysis.theta, (deleted.size, 1))
    logs, means = np.empty((2, deleted.size))
    found = Deletions(theta, logs, means, np.ones(deleted.size, dtype=bool))
    with progress_bar(deleted.size, progress, "domain") as advance:
        if slow.any():
            refits = deletion.refit(analysis, deleted[slow], starts[slow], workers, advance)
            found.fill(slow, refits)
        if not slow.all():
            rest = deleted[~slow], theta[~slow]
            found.fill(~slow, updating.deletions(analysis, *rest, updating.REFIT_TOLERANCE))
            advance(int((~slow).sum()))
    return found


def influence(model: AreaModel, exactly: bool, workers: int, progress: bool | None) -> Influence:
    (analysis, labels), fit = _analysis(model), model.gls()
    counts, deleted = analysis.counts, analysis.deletable()
    if not deleted.size:
        raise InputError(
            "No domain can be deleted: the model needs every one of them to fit its coefficients."
        )
    found, exactly = _deletions(analysis, deleted, exactly, workers, progress)
    if not (model.estimate.optimal and model.estimate.converged):
        warn(
            NotOptimalWarning,
            'The fit is not at the optimum, from which deletions are measured. Use solver="exact".',
        )
    if (needed := np.setdiff1d(np.flatnonzero(counts), deleted)).size:
        warn(
            DataWarning,
            f"The coefficients cannot be fitted without {messages.listing(labels[needed])}, so "
            "those deletions are missing. Merge the factor levels, or drop the covariates, that "
            "only those domains have.",
        )
    if not found.converged.all():
        warn(
            ConvergenceWarning,
            f"The refits without {messages.listing(labels[deleted[~found.converged]])} did not "
            "converge. Raise MAXITER in the fit, or pass refit=False.",
        )
    shifts, base = updating.coefficient_shifts(analysis, fit, deleted), analysis.fit()
    logs = found.log_information - deletion.log_information(base, base.information(), base.theta)
    measures = {
        "cook": inner(shifts, shifts @ fit.gram[0]) / shifts.shape[1],
        "covratio": np.abs(np.expm1(logs)),
        "mean_mse": found.mean_mse,
        "tau": 1 - found.mean_mse / analysis.mse_terms(base).total.mean(),
    }
    tables = DiagnosticTables(
        pd.DataFrame(), observation_checks(model), model.estimates(), model.data.vardir
    )
    shell = Influence(
        model.area_structure.title,
        tables,
        exactly,
        model,
        analysis,
        labels,
        deleted,
        found.theta,
        shifts @ model.data.basis.transform.T,
    )
    table = shell._by_domain(np.column_stack(list(measures.values())), measures)
    for i, (name, rows) in enumerate(
        zip(("leverage_fixed", "leverage_random"), residuals.leverages(fit), strict=True)
    ):
        table.insert(i, name, (analysis.domains.sum(rows) / counts)[counts > 0])
        table[f"flag_{name}"] = table[name] > 2 * rows.sum() / counts.sum()
    table = table.assign(flag_cook=table.cook > 4 / len(table), flag_tau=table.tau < 0)
    own, limits = residuals.nobre_singer(fit), shell.f_cut_offs()
    table = table.assign(
        leverage_nobre_singer=(analysis.domains.sum(own) / counts)[counts > 0],
        flag_leverage_nobre_singer=lambda t: t.leverage_nobre_singer > 2 * own.sum() / counts.sum(),
        leverage_total=table.leverage_fixed * counts[counts > 0],
        flag_leverage_f=lambda t: t.leverage_total > limits.leverage_total,
        flag_cook_f=table.cook > limits.cook,
    )
    return replace(shell, _tables=replace(tables, domains=table))


def observation_checks(model: AreaModel) -> pd.DataFrame:
    fit, data, area_structure = model.gls(), model.data, model.area_structure
    raw, terms = data.direct - model.estimates(), area_structure.mse_terms(fit)
    whitened = residuals.cholesky_residuals(fit, area_structure.separable, area_structure.cells())
    conditional = model.residuals().residual.to_numpy()
    if whitened is None:
        warn(
            DataWarning,
            "The Cholesky root of V is too large to form, so studentized is missing. The column "
            "conditional, which is also standard normal, flags the outliers instead.",
        )
        studentized = leverage = np.full(raw.size, np.nan)
        outlying = np.abs(conditional) > OUTLIER
    else:
        studentized, leverage = whitened
        outlying = np.abs(studentized) > OUTLIER
    columns = {
        "raw": raw,
        "standardized": standardised(raw, model.targets),
        "conditional": conditional,
        "studentized": studentized,
        "leverage": leverage,
        "efficiency": np.sqrt(residuals.residual_variances(fit) / data.vardir),
        "mse_ratio": (2 * terms.g3 / (terms.g1 + terms.g2))[0],
        "flag_studentized": outlying,
        "flag_leverage": leverage > 2 * len(model.beta) / data.count,
    }
    return model.rows().table(columns, keys=True)
