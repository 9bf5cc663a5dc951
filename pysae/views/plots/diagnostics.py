"""The diagnostic figures of the three-fold, bivariate and deletion papers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs import options
from pysae.views.content import OUTLIER, DeletionTables, DiagnosticTables
from pysae.views.plots import canvas
from pysae.views.plots.rows import Names, key_columns


def _scatter(ax: Any, x: Any, y: Any, names: Any, flagged: Any, severity: Any = None) -> None:
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    severity = _distance(x, y) if severity is None else np.asarray(severity, dtype=float)
    canvas.mark(ax, x, y, names, np.asarray(flagged, dtype=bool), severity)


def _distance(*columns: Any) -> Array:
    """How far each point is from the centre of the cloud, in standard deviations."""
    table = pd.DataFrame(np.column_stack(columns))
    return np.sqrt((((table - table.median()) / table.std()) ** 2).sum(axis=1).to_numpy())


def _observations(found: DiagnosticTables) -> tuple[pd.DataFrame, pd.Series, Names]:
    """The table, its best standard normal residual, and its rows' names."""
    table = found.observations
    name = next(
        n
        for n in ("studentized", "conditional", "marginal", "scaled")
        if n in table and table[n].notna().any()
    )
    return (
        table,
        table[name],
        Names(table, [] if found.vardir is None else key_columns(table)),
    )


def _deletions(found: DiagnosticTables) -> DeletionTables:
    assert found.deletions is not None
    return found.deletions


def _domain_names(found: DiagnosticTables) -> pd.Index:
    """The domains' codes, or the rows' own labels where each row is a domain."""
    rows = found.observations.index
    return (
        rows if rows.name is not None and len(rows) == len(found.domains) else found.domains.index
    )


def _studentized(ax: Any, found: DiagnosticTables) -> None:
    _, z, names = _observations(found)
    canvas.guide(ax, y=[-OUTLIER, OUTLIER])
    _scatter(ax, np.arange(len(z)), z, names, z.abs() > OUTLIER, z.abs())
    ax.set(title="Residuals by row", xlabel="Row", ylabel=f"{z.name.capitalize()} residual")


def _qq(ax: Any, found: DiagnosticTables) -> None:
    _, z, names = _observations(found)
    canvas.quantile_plot(ax, z.to_numpy(), names, OUTLIER)
    ax.set(title="Normal Q-Q plot", ylabel=f"{z.name.capitalize()} residual")


def _calibration(ax: Any, found: DiagnosticTables) -> None:
    """The predictive probabilities' distribution less the uniform, in a pointwise 95% band."""
    from scipy import stats

    pit, grid = np.sort(found.observations.pit.dropna()), np.linspace(0, 1, 201)
    lower, upper = stats.binom.ppf([[0.025], [0.975]], pit.size, grid) / pit.size - grid
    ax.fill_between(grid, lower, upper, color=canvas.GREY, alpha=0.25, linewidth=0)
    canvas.guide(ax, y=[0], style="-")
    ax.plot(grid, np.searchsorted(pit, grid, "right") / pit.size - grid, color=canvas.BLUE)
    ax.set(
        title="Calibration, leaving out each area",
        xlabel="Predicted quantile",
        ylabel="Share of rows below it, less expected",
    )


def _histogram(ax: Any, found: DiagnosticTables) -> None:
    values = found.observations.standardized.dropna()
    ax.hist(
        values,
        bins=int(np.clip(2 * len(values) ** 0.4, 5, 60)),
        density=True,
        color=canvas.BLUE,
        alpha=0.6,
    )
    grid = np.linspace(min(-3.5, values.min()), max(3.5, values.max()), 400)
    ax.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=canvas.GREY)
    ax.set(title="Standardized residuals", xlabel="Standardized residual", ylabel="Density")


def _raw_against(ax: Any, found: DiagnosticTables, x: Any, label: str) -> None:
    table, z, names = _observations(found)
    canvas.guide(ax, y=[0], style="-")
    _scatter(ax, x, table.raw, names, z.abs() > OUTLIER, z.abs())
    ax.set(title="Raw residuals", xlabel=label, ylabel="Observed less fitted")


def _residuals(ax: Any, found: DiagnosticTables) -> None:
    _raw_against(ax, found, found.fitted, "Fitted value")


def _variances(ax: Any, found: DiagnosticTables) -> None:
    ranks = pd.Series(found.vardir).rank(method="first")
    _raw_against(ax, found, ranks, "Rows, by their sampling variance")


def _direct(ax: Any, found: DiagnosticTables) -> None:
    """Plot a likelihood fit's raw residuals against the direct estimates, fitted + raw."""
    _raw_against(ax, found, found.fitted + found.observations.raw, "Direct estimate")


def _compare(ax: Any, found: DiagnosticTables, other: DiagnosticTables) -> None:
    table, _, names = _observations(found)
    x, y = table.raw.to_numpy(), other.observations.raw.to_numpy()
    gaps = np.abs(y - x)
    ax.axline((0, 0), slope=1, color=canvas.GREY, linewidth=0.9, zorder=0)
    _scatter(ax, x, y, names, gaps > table.raw.std(), gaps)
    ax.set(title="Raw residuals of two fits", xlabel="This fit", ylabel="The other fit")


def _effects(ax: Any, found: DiagnosticTables) -> None:
    table = found.domains
    canvas.quantile_plot(ax, table.standardized_effect.to_numpy(), _domain_names(found), OUTLIER)
    ax.set(title="Domain effects", ylabel="Standardized effect")


def _outliers(ax: Any, found: DiagnosticTables) -> None:
    table, z, names = _observations(found)
    canvas.guide(
        ax,
        x=[2 * table.leverage.mean()] if table.leverage.notna().any() else [],
        y=[-OUTLIER, OUTLIER],
    )
    _scatter(ax, table.leverage, z, names, table.flag_leverage | table.flag_studentized)
    ax.set(
        title="Residuals against leverage",
        xlabel="Leverage of the row",
        ylabel=f"{z.name.capitalize()} residual",
    )


def _leverage(ax: Any, found: DiagnosticTables) -> None:
    table, weights = found.domains, _deletions(found).counts
    fixed, random = table.leverage_fixed, table.leverage_random
    canvas.guide(
        ax,
        x=[2 * np.average(fixed, weights=weights)],
        y=[y for y in [2 * np.average(random, weights=weights)] if y < 1],
    )
    _scatter(
        ax,
        fixed,
        random,
        _domain_names(found),
        table.flag_leverage_fixed | table.flag_leverage_random,
    )
    ax.set(
        title="Leverage of each domain",
        xlabel="On the fixed effects",
        ylabel="On the random effects",
    )


def _nobre_singer(ax: Any, found: DiagnosticTables) -> None:
    table = found.domains
    own, flagged = table.leverage_nobre_singer, table.flag_leverage_nobre_singer
    limit = 2 * np.average(own, weights=_deletions(found).counts)
    canvas.guide(ax, y=[limit] if limit < 1 else [])
    _scatter(ax, np.arange(len(table)), own, _domain_names(found), flagged, own)
    ax.set(
        title="Nobre and Singer's leverage",
        xlabel="Domain, in order",
        ylabel="On the random effects, at known coefficients",
    )


def _cook(ax: Any, found: DiagnosticTables) -> None:
    table = found.domains
    canvas.guide(ax, y=[4 / len(table)])
    _scatter(
        ax, np.arange(len(table)), table.cook, _domain_names(found), table.flag_cook, table.cook
    )
    ax.set(title="Cook's distance", xlabel="Domain, in order", ylabel="Cook's distance")


def _dfbeta(ax: Any, found: DiagnosticTables) -> None:
    shifts = _deletions(found).dfbeta
    scaled = (shifts / _deletions(found).coefficient_errors).abs().max()
    names = (
        list(scaled.drop("(Intercept)", errors="ignore").nlargest(2).index)
        if len(scaled) > 2
        else list(shifts)
    )
    x = shifts[names[0]] if len(names) > 1 else np.arange(len(shifts))
    canvas.guide(ax, x=[0] if len(names) > 1 else [], y=[0], style="-")
    _scatter(
        ax,
        x,
        shifts[names[-1]],
        _domain_names(found),
        found.domains.flag_cook,
        found.domains.cook,
    )
    xlabel = canvas.literal(names[0]) if len(names) > 1 else "Domain, in order"
    ax.set(
        title="Each domain's pull on the coefficients",
        xlabel=xlabel,
        ylabel=canvas.literal(names[-1]),
    )


def _against_covratio(ax: Any, found: DiagnosticTables, column: str) -> None:
    table = found.domains
    _scatter(
        ax,
        table.covratio,
        table[column],
        _domain_names(found),
        _distance(table.covratio, table[column]) > 3,
    )
    ax.set_xlabel("Covariance ratio")


def _covratio(ax: Any, found: DiagnosticTables) -> None:
    table = found.domains
    canvas.guide(ax, y=[(table.mean_mse / (1 - table.tau)).mean()])
    _against_covratio(ax, found, "mean_mse")
    ax.set(title="Mean MSE without each domain", ylabel="Mean MSE")


def _tau(ax: Any, found: DiagnosticTables) -> None:
    canvas.guide(ax, y=[0])
    _against_covratio(ax, found, "tau")
    ax.set(title="Fall in mean MSE without each domain", ylabel="Tau")


def _efficiency(ax: Any, found: DiagnosticTables) -> None:
    table, _, names = _observations(found)
    canvas.guide(ax, x=[_deletions(found).efficiency])
    _scatter(
        ax,
        table.efficiency,
        table.mse_ratio,
        names,
        _distance(table.efficiency, table.mse_ratio) > 3,
    )
    ax.set(title="Efficiency and MSE ratio", xlabel="Efficiency", ylabel="2 g3 / (g1 + g2)")


def _mse_deletion(ax: Any, found: DiagnosticTables, domain: Any) -> None:
    changes = _deletions(found).mse_changes(domain).sort_values("mse")
    places = np.arange(1, len(changes) + 1)
    canvas.guide(ax, y=[0], style="-")
    ax.plot(places, changes.mse, color="black", linewidth=1, label="MSE")
    for name, (colour, marker) in zip(("g1", "g2", "g3"), canvas.SERIES, strict=True):
        canvas.dots(ax, places, changes[name], colour, marker, count=3 * len(places), label=name)
    ax.set(
        title=f"MSEs without {canvas.literal(domain)}",
        xlabel="Other rows, by the change in their MSE",
        ylabel="Change",
    )
    canvas.legend(ax)


_COMMON: dict[str, Callable[[Any, Any], None]] = {
    "studentized": _studentized,
    "qq": _qq,
    "histogram": _histogram,
    "residuals": _residuals,
}
_INFLUENCE: dict[str, Callable[[Any, Any], None]] = {
    "leverage": _leverage,
    "outliers": _outliers,
    "cook": _cook,
    "dfbeta": _dfbeta,
    "covratio": _covratio,
    "tau": _tau,
    "efficiency": _efficiency,
    "direct": _direct,
    "nobre_singer": _nobre_singer,
}


def kinds_of(found: DiagnosticTables) -> tuple[dict[str, Callable[[Any, Any], None]], list[str]]:
    """The figures that apply, and the main ones among them."""
    if found.observations.select_dtypes(float).isna().all(axis=None):
        return {}, []
    if found.deletions is not None:
        main = [
            "studentized",
            "qq",
            "outliers",
            "leverage",
            "cook",
            "dfbeta",
            "covratio",
            "tau",
            "efficiency",
        ]
        return _COMMON | {"variances": _variances} | _INFLUENCE, main
    if found.vardir is None:
        return _COMMON | {"outliers": _outliers, "effects": _effects}, [
            "residuals",
            "qq",
            "outliers",
            "effects",
        ]
    if "pit" in found.observations:
        own = {"variances": _variances, "calibration": _calibration}
        return _COMMON | own, ["calibration", "qq", "residuals", "variances"]
    return _COMMON | {"variances": _variances}, ["studentized", "qq", "residuals", "variances"]


def plot_diagnostics(
    found: DiagnosticTables,
    kind: str | None,
    ax: Any,
    domain: Any,
    other: DiagnosticTables | None = None,
) -> Any:
    known, main = kinds_of(found)
    if not known:
        raise InputError(
            "There are no residuals to plot, since no row has a direct estimate. Diagnose the fit "
            "that this result came from."
        )
    if (kind == "compare") != (other is not None):
        raise InputError("The plot 'compare' and other=, another fit's diagnostics, go together.")
    if other is not None:
        known = known | {"compare": lambda one, what: _compare(one, what, other)}
    if found.deletions is not None:
        known = known | {"mse_deletion": lambda one, what: _mse_deletion(one, what, domain)}
    if kind == "mse_deletion" and domain is None:
        raise InputError("The plot 'mse_deletion' needs domain=, the one to delete.")
    kinds = main if kind is None else [options.choice(kind, "kind", tuple(known))]
    if ax is not None and np.size(ax) == 1:
        kinds = kinds[:1]
    figure, axes = canvas.panels(ax, len(kinds))
    for one, name in zip(axes, kinds, strict=True):
        known[name](one, found)
    return figure
