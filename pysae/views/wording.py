"""The words of the report: names for columns, captions for figures, and numbers as text."""

from typing import Any

import numpy as np
import pandas as pd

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
