"""The words of the report: names for columns, captions, and findings in plain sentences."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.views.content import DiagnosticTables
from pysae.views.plots.rows import area_keys
from pysae.views.quality import on_another_scale, scale_note

_NAMES = {
    "sampsize": "Sample size",
    "direct": "Direct estimate",
    "direct_cv": "Direct CV (%)",
    "estimate": "Estimate",
    "cv": "CV (%)",
    "rmse": "Root MSE",
    "lower": "Lower 95% limit",
    "upper": "Upper 95% limit",
    "beta": "Coefficient",
    "weighted": "Weighted coefficient",
    "std.error": "Standard error",
    "tvalue": "t value",
    "zvalue": "z value",
    "pvalue": "p-value",
    "equation": "Estimating equation",
    "loglike": "Log-likelihood",
    "R2": "R²",
    "AdjR2": "Adjusted R²",
    "FH_R2": "R² without sampling error",
    "vif": "Variance inflation factor",
    "shapiro_w": "Shapiro-Wilk W",
    "std": "Standard deviation",
    "survey_sd": "Survey standard deviation",
    "census_sd": "Census standard deviation",
    "leverage_fixed": "Leverage on the fixed effects",
    "leverage_random": "Leverage on the random effects",
    "leverage_nobre_singer": "Nobre and Singer's leverage",
    "leverage_f": "Leverage, by its F cut-off",
    "cook": "Cook's distance",
    "cook_f": "Cook's distance, by its F cut-off",
    "covratio": "Covariance ratio",
    "mean_mse": "Mean MSE without it",
    "tau": "Fall in mean MSE",
    "mse_ratio": "MSE ratio",
    "raw": "Raw residual",
    "standardized": "Standardized residual",
    "conditional": "Conditional residual",
    "studentized": "Studentized residual",
    "marginal": "Marginal residual",
    "scaled": "Scaled residual",
    "effect": "Domain effect",
}
PARAMETERS = {
    "refvar": "Variance of the area effects (refvar)",
    "subvar": "Variance of the subdomain effects (subvar)",
    "errorvar": "Variance of the unit errors (errorvar)",
    "spatialcorr": "Spatial correlation (spatialcorr)",
    "loglike": "Log-likelihood",
}
CAPTIONS = {
    "map": "The model's estimates. Look for regional patterns, and for an area that is unlike its "
    "neighbours. Hatched areas have no estimate.",
    "cv_map": "The CV of each estimate. Where it is high, read the map of the estimates with care.",
    "estimates": "The model draws noisy direct estimates in, so the points should be flatter than "
    "the diagonal. A cloud wholly on one side of it suggests bias.",
    "populations": "Each estimate against the population of its area.",
    "sizes": "Estimates by sample size. A trend suggests that the areas with small samples differ "
    "from the rest.",
    "cv": "The model's CVs should lie below the direct ones, most of all where the survey is weak. "
    "Estimates above the threshold need a caution when they are published.",
    "rmse": "The model's root MSEs should lie below the direct estimates' standard errors, most of "
    "all where the survey is weak.",
    "intervals": "Each estimate with its 95% interval. Where intervals overlap widely, the areas "
    "cannot be ranked with confidence.",
    "studentized": "About 1 residual in 20 should lie outside the dashed lines. Check the data of "
    "any that lie far outside, and look for runs of one sign.",
    "qq": "Normal residuals follow the line. A curve means skewness, and ends that bend away mean "
    "heavy tails: try a transformation or a robust model.",
    "residuals": "Look for an even band around zero. A curve suggests a missing covariate, and a "
    "funnel suggests a transformation.",
    "variances": "Residuals should widen to the right, as the sampling variances grow. If they do "
    "not, check those variances.",
    "effects": "The domain effects should follow the line. A domain far from it differs in a way "
    "that the covariates do not explain.",
    "outliers": "A point with both a large residual and a high leverage fits badly and pulls the "
    "regression towards itself. Check those first.",
    "leverage": "Domains far to the right weigh heavily in the regression. Those near the top rely "
    "mostly on their own direct estimates.",
    "cook": "How far the coefficients move when a domain is left out. Look for one that stands "
    "well above the rest.",
    "dfbeta": "The change in the most affected coefficients when a domain is left out. Look for "
    "points far from zero.",
    "covratio": "Domains far to the right change how precisely the variances are estimated. Those "
    "far from the line change the other domains' MSEs.",
    "tau": "Above zero, the other domains' MSEs fall when this one is left out. Look for a domain "
    "that lies well above the rest.",
    "efficiency": "The model gains most where the efficiency is near 1. A high MSE ratio means "
    "that much of the error comes from estimating the variances.",
}
NOTES = {
    "Normality": "Normal values have a skewness of 0 and a kurtosis of 3. A small p-value speaks "
    "against normality, on which the intervals rely.",
    "Spatial correlation of the residuals (Moran's I)": "A small p-value says that neighbours' "
    "residuals are still alike.",
    "Collinearity of the covariates": "A factor above about 10 marks a covariate that the others "
    "nearly repeat.",
}
OTHER_CAPTION = "Look for points that stand apart from the rest, and check their data."


def readable(name: Any) -> str:
    """The heading for one of pysae's own columns."""
    text = str(name).replace("_", " ")
    return _NAMES.get(name, text[:1].upper() + text[1:])


def figure(value: float) -> str:
    """Four significant digits, or all of those before the point."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"{value:.3f}"


def percent(fraction: float) -> str:
    return f"{100 * fraction:.1f}%"


def decimals(values: pd.Series) -> int | None:
    """The places that give a typical value four digits, or None if it needs an exponent."""
    sizes = values[np.isfinite(values) & (values != 0)].abs()
    places = 3 - int(np.floor(np.log10(sizes.median()))) if len(sizes) else 0
    return max(places, 0) if -12 < places < 10 else None


def coverage(table: pd.DataFrame) -> str:
    estimated = table.estimate.notna()
    count, outside = estimated.sum(), (estimated & ~table.sampled).sum()
    text = f"There are {count:,} estimates. " if count != 1 else "There is 1 estimate. "
    if outside:
        text += f"The survey has no data for {outside:,} of them, where the model alone is used."
    else:
        text += "The survey has data for all of them."
    if missing := len(table) - count:
        text += f" No estimate could be made for {missing:,} more."
    return text


def spread(table: pd.DataFrame) -> str:
    """A sentence on the range of the estimates of one target or indicator."""
    values = table.estimate.reset_index(drop=True).dropna()
    if values.empty:
        return "There are no estimates."
    low, high = (
        f"{figure(values[row])} ({_row_name(table, int(row))})"
        for row in (values.idxmin(), values.idxmax())
    )
    return f"The estimates run from {low} to {high}, with a median of {figure(values.median())}."


def _row_name(table: pd.DataFrame, row: int) -> str:
    keys = area_keys(table)
    parts = {name: table[name].iloc[row] for name in keys}
    if table.index.name is not None or not keys:
        parts = {str(table.index.name or "row"): table.index[row]} | parts
    return ", ".join(f"{name} {value}" for name, value in parts.items())


def reliability(table: pd.DataFrame, threshold: float, transformed: tuple[str, ...] = ()) -> str:
    """How many CVs are above the threshold, leaving out those of `transformed` responses."""
    if "mse" not in table:
        return (
            "This result has no MSEs, so it does not say how precise the estimates are. The "
            "estimator's mse or pbmse function, or MSE=True, gives them."
        )
    note = scale_note(transformed) if transformed else ""
    table = table[~on_another_scale(table, transformed)]
    if table.empty:
        return note
    text = (
        f"{(table.cv > threshold).sum():,} of {table.estimate.count():,} model estimates have a "
        f"CV above {100 * threshold:g}%. The CV (coefficient of variation) is an estimate's root "
        "mean squared error (MSE) as a percentage of the estimate."
    )
    if unknown := (table.estimate.notna() & table.cv.isna()).sum():
        text += f" There is no CV for {unknown:,} of them."
    return f"{text} {note}".strip()


def gain(table: pd.DataFrame) -> str:
    """A sentence that compares one series' CVs with the direct ones, in rows that have both."""
    if "mse" not in table or table.cv.isna().all():
        return ""
    both = table[table.cv.notna() & table.direct_cv.notna()]
    if both.empty:
        return f"The median CV is {percent(table.cv.median())}."
    return (
        f"Where both have one, the median CV is {percent(both.cv.median())} for the model and "
        f"{percent(both.direct_cv.median())} for the direct estimates, and the model's is the "
        f"lower in {(both.cv < both.direct_cv).sum():,} of {len(both):,}."
    )


def flags(table: pd.DataFrame) -> list[str]:
    """The table's flag columns, except that of a negative tau, which is no fault."""
    return [name for name in table if str(name).startswith("flag_") and name != "flag_tau"]


def observed(table: pd.DataFrame) -> int:
    """The rows of a table of diagnostics, less the unsampled ones, which have no residual."""
    return int(table.raw.count()) if "raw" in table else len(table)


def checks(found: DiagnosticTables) -> str:
    domains, observations = (
        f"{table[flags(table)].any(axis=1).sum():,} of {observed(table):,}"
        for table in (found.domains, found.observations)
    )
    return (
        f"The diagnostics flag {domains} domains and {observations} observations for a second "
        "look. A sound model also has a few flags, by chance."
    )
