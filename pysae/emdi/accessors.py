"""R's generic functions that read a fitted model's parameters and residuals, for `fh` and `ebp`."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from pysae.core.record import Fields
from pysae.core.result import Benchmarked, Result
from pysae.errors import InputError
from pysae.families.area_level.emdi_variants.result import FhResult
from pysae.families.unit_level.census import unit_model
from pysae.families.unit_level.census.result import EbpResult
from pysae.inputs import options
from pysae.inputs.choices import any_case

_RESIDUALS = ("response", "standardized", "pearson", "normalized")


def wrong_kind(result: object, functions: str, argument: str | None = None) -> InputError:
    """The error for an argument that is no result of the named functions, with what to do."""
    if isinstance(result, Benchmarked):
        advice = "Pass the result from before benchmarking, or read this one with to_frame()."
    elif isinstance(result, Result):
        advice = "Read this one with its own methods, such as to_frame() and summary()."
    else:
        advice = f"Pass what {functions} returned."
    subject = "This needs" if argument is None else f"{argument} must be"
    return InputError(f"{subject} a result of {functions}, not a {type(result).__name__}. {advice}")


def checked(result: object) -> FhResult:
    """The argument, if it is a result of `fh`."""
    if not isinstance(result, FhResult):
        raise wrong_kind(result, "fh")
    return result


def modelled(result: object) -> FhResult | EbpResult:
    """The argument, if it is a result of `fh` or `ebp`."""
    if not isinstance(result, FhResult | EbpResult):
        raise wrong_kind(result, "fh or ebp")
    return result


def coef(object: FhResult | EbpResult, weights: bool = False) -> pd.Series | pd.DataFrame:
    """The regression coefficients, which for `ebp` include each domain's effect.

    Args:
        object: A result of `fh` or `ebp`.
        weights: Whether to give the survey-weighted coefficients of an `ebp` with weights.

    Returns:
        A Series by the coefficients' names. For `ebp` without `weights`, a frame with a row for
        each sampled domain, whose effect is added to the intercept.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.coef(fit).index.tolist()
        ['(Intercept)', 'ni']
    """
    if options.flag(weights, "weights"):
        weighted = getattr(modelled(object).model, "coefficients_weighted", None)
        if weighted is None:
            raise InputError("There are no weighted coefficients. Call ebp with weights.")
        return weighted
    return (
        unit_model.domain_coefficients(object) if isinstance(object, EbpResult) else fixef(object)
    )


def sigma(object: EbpResult) -> float:
    """The standard deviation of the unit errors, on the model's scale.

    Args:
        object: A result of `ebp`.

    Returns:
        Its estimate.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.ebp("y ~ x", data("simcensus"), "dom", data("simsurvey"), "dom", L=1)
        >>> emdi.sigma(fit) > 0
        True
    """
    if not isinstance(object, EbpResult):
        raise wrong_kind(object, "ebp")
    return float(object.model.sigma)


def fixef(object: FhResult | EbpResult) -> pd.Series:
    """The regression coefficients.

    Args:
        object: A result of `fh` or `ebp`.

    Returns:
        A Series by the coefficients' names.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.fixef(fit).index.tolist()
        ['(Intercept)', 'ni']
    """
    if isinstance(object, EbpResult):
        return object.model.coefficients.fixed
    return modelled(object).model.coefficients["coefficients"]


def confint(
    object: FhResult | EbpResult, parm: str | Sequence[str] | None = None, level: float = 0.95
) -> pd.DataFrame:
    """Confidence intervals for the coefficients: normal ones for `fh`, and nlme's t for `ebp`.

    Args:
        object: A result of `fh` or `ebp`.
        parm: The names of the coefficients wanted. By default, all.
        level: The confidence level.

    Returns:
        A frame with a row for each coefficient, and the columns "lower", "est." and "upper".

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.confint(fit, "ni").shape
        (1, 3)
    """
    centre, probability = fixef(object), (1 + options.real(level, "level", 0, 1)) / 2
    if isinstance(object, EbpResult):
        quantiles = stdtrit(unit_model.degrees_of_freedom(object), probability)
        reach = quantiles * np.sqrt(np.diag(vcov(object)))
    else:
        reach = ndtri(probability) * object.model.coefficients["std.error"]
    table = pd.DataFrame({"lower": centre - reach, "est.": centre, "upper": centre + reach})
    return table if parm is None else table.loc[options.choices(parm, "parm", list(table.index))]


def intervals(
    object: FhResult | EbpResult, level: float = 0.95, parm: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """Confidence intervals for the coefficients, under nlme's name.

    Args:
        object: A result of `fh` or `ebp`.
        level: The confidence level.
        parm: The names of the coefficients wanted. By default, all.

    Returns:
        A frame with a row for each coefficient, and the columns "lower", "est." and "upper".

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.intervals(fit, 0.9).columns.tolist()
        ['lower', 'est.', 'upper']
    """
    return confint(object, parm, level)


def vcov(object: FhResult | EbpResult) -> pd.DataFrame:
    """The covariance matrix of the coefficients.

    Args:
        object: A result of `fh` or `ebp`.

    Returns:
        A frame with their names on both axes.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.vcov(fit).shape
        (2, 2)
    """
    if isinstance(object, EbpResult):
        return object.model.varFix
    names = fixef(object).index
    return pd.DataFrame(np.asarray(object.model.beta_vcov), names, names)


def extractAIC(fit: FhResult) -> float | None:
    """Akaike's information criterion.

    Args:
        fit: A result of `fh`.

    Returns:
        The criterion, or None for a robust or measurement error model.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.extractAIC(fit) > -2 * emdi.logLik(fit)
        True
    """
    return _criterion(fit, "AIC")


def logLik(object: FhResult | EbpResult) -> float | None:
    """The log-likelihood at the estimates. For `ebp` it is the restricted one.

    Args:
        object: A result of `fh` or `ebp`.

    Returns:
        Its value, or None for a robust or measurement error model.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> round(emdi.extractAIC(fit) + 2 * emdi.logLik(fit))
        6
    """
    if isinstance(object, EbpResult):
        return float(object.model.logLik)
    return _criterion(object, "loglike")


def family(object: FhResult | EbpResult) -> Fields:
    """The distribution and the link, on the model's scale.

    Args:
        object: A result of `fh` or `ebp`.

    Returns:
        `family`, which is "gaussian", and `link`, which is "identity".

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.family(fit).link
        'identity'
    """
    modelled(object)
    return Fields({"family": "gaussian", "link": "identity"})


def fitted(object: FhResult | EbpResult) -> pd.Series:
    """The regression's part of the estimates, on the model's scale.

    For `ebp` it includes the domain's effect.

    Args:
        object: A result of `fh` or `ebp`.

    Returns:
        A Series by the codes of the sampled areas; for `ebp`, by the survey's rows.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> len(emdi.fitted(fit))
        43
    """
    if isinstance(object, EbpResult):
        return object.model.fitted
    return by_sampled_area(object, checked(object).model.fitted)


def ranef(object: FhResult | EbpResult) -> pd.Series:
    """The predicted area effects, on the model's scale.

    Args:
        object: A result of `fh` or `ebp`.

    Returns:
        A Series by the codes of the sampled areas.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> len(emdi.ranef(fit))
        43
    """
    if isinstance(object, EbpResult):
        return object.model.coefficients.random["(Intercept)"]
    return by_sampled_area(object, checked(object).model.random_effects)


@any_case
def residuals(
    object: FhResult | EbpResult,
    type: Literal["response", "standardized", "pearson", "normalized"] = "response",
) -> pd.Series:
    """The observed values less the model's, on the model's scale.

    Args:
        object: A result of `fh` or `ebp`.
        type: "response", or "standardized" to divide by the sampling standard errors, or for
            `ebp` by sigma. nlme's "pearson" and "normalized" mean the same.

    Returns:
        A Series by the codes of the sampled areas; for `ebp`, by the survey's rows.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> len(emdi.residuals(fit, "standardized"))
        43
    """
    fit = modelled(object)
    raw = options.choice(type, "type", _RESIDUALS) == "response"
    if isinstance(fit, EbpResult):
        model = fit.model
        return model.residuals if raw else model.residuals / model.sigma
    if not raw:
        return by_sampled_area(fit, fit.model.std_real_residuals)
    return by_sampled_area(fit, fit.model.real_residuals)


fixed_effects = fixef
random_effects = ranef


def by_sampled_area(fit: FhResult, values: np.ndarray | pd.Series) -> pd.Series:
    areas = fit.ind
    return pd.Series(np.ravel(values), pd.Index(areas.Domain[areas.Out == 0]))


def _criterion(fit: FhResult, name: str) -> float | None:
    criteria = getattr(checked(fit).model, "model_select", None)
    if criteria is None or name not in criteria:
        return None
    return float(np.ravel(criteria[name])[0])
