"""R's generic functions for a result of `fh`. Each reads the result's fields."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pysae.core.record import Fields
from pysae.errors import InputError
from pysae.families.extended.result import FhResult
from pysae.inputs import options
from pysae.inputs.formula.syntax import deparse
from pysae.inputs.formula.terms import expand
from pysae.views.summary import Summary


def checked(result: object) -> FhResult:
    """The argument, if it is a result of `fh`."""
    if not isinstance(result, FhResult):
        raise InputError(f"This needs a result of fh, not a {type(result).__name__}.")
    return result


def coef(object: FhResult) -> pd.Series:
    """The regression coefficients.

    Args:
        object: A result of `fh`.

    Returns:
        A Series by the coefficients' names.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.coef(fit).index.tolist()
        ['(Intercept)', 'ni']
    """
    return checked(object).model.coefficients["coefficients"]


def confint(
    object: FhResult, parm: str | Sequence[str] | None = None, level: float = 0.95
) -> pd.DataFrame:
    """Normal confidence intervals for the coefficients.

    Args:
        object: A result of `fh`.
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
    table = checked(object).model.coefficients
    if parm is not None:
        table = table.loc[options.choices(parm, "parm", list(table.index))]
    centre = table["coefficients"]
    reach = ndtri((1 + options.real(level, "level", 0, 1)) / 2) * table["std.error"]
    return pd.DataFrame({"lower": centre - reach, "est.": centre, "upper": centre + reach})


def intervals(
    object: FhResult, level: float = 0.95, parm: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """Normal confidence intervals for the coefficients, under nlme's name.

    Args:
        object: A result of `fh`.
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


def vcov(object: FhResult) -> pd.DataFrame:
    """The covariance matrix of the coefficients.

    Args:
        object: A result of `fh`.

    Returns:
        A frame with their names on both axes.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.vcov(fit).shape
        (2, 2)
    """
    names = coef(object).index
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


def logLik(object: FhResult) -> float | None:
    """The log-likelihood at the estimates.

    Args:
        object: A result of `fh`.

    Returns:
        Its value, or None for a robust or measurement error model.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> round(emdi.extractAIC(fit) + 2 * emdi.logLik(fit))
        6
    """
    return _criterion(object, "loglike")


def family(object: FhResult) -> Fields:
    """The distribution and the link, on the model's scale.

    Args:
        object: A result of `fh`.

    Returns:
        `family`, which is "gaussian", and `link`, which is "identity".

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.family(fit).link
        'identity'
    """
    checked(object)
    return Fields({"family": "gaussian", "link": "identity"})


def fitted(object: FhResult) -> pd.Series:
    """The regression's part of the estimates, on the model's scale.

    Args:
        object: A result of `fh`.

    Returns:
        A Series by the codes of the sampled areas.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> len(emdi.fitted(fit))
        43
    """
    return _by_sampled_area(object, checked(object).model.fitted)


def ranef(object: FhResult) -> pd.Series:
    """The predicted area effects, on the model's scale.

    Args:
        object: A result of `fh`.

    Returns:
        A Series by the codes of the sampled areas.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> len(emdi.ranef(fit))
        43
    """
    return _by_sampled_area(object, checked(object).model.random_effects)


def residuals(object: FhResult, type: str = "response") -> pd.Series:
    """The direct estimates less the model's, on the model's scale.

    Args:
        object: A result of `fh`.
        type: "response", or "standardized" to divide by the sampling standard errors.

    Returns:
        A Series by the codes of the sampled areas.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> len(emdi.residuals(fit, "standardized"))
        43
    """
    model = checked(object).model
    if options.choice(type, "type", ("response", "standardized")) == "standardized":
        return _by_sampled_area(object, model.std_real_residuals)
    return _by_sampled_area(object, model.real_residuals)


def getResponse(object: FhResult) -> pd.Series:
    """The direct estimates, on the model's scale.

    Args:
        object: A result of `fh`.

    Returns:
        A Series by the codes of the sampled areas.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> float(emdi.getResponse(fit).iloc[0])
        1.099
    """
    return _by_sampled_area(object, checked(object).framework.direct)


def formula(x: FhResult) -> str:
    """The model's formula.

    Args:
        x: A result of `fh`.

    Returns:
        Its text.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.formula(fit)
        'yi ~ ni'
    """
    return str(checked(x).fixed)


def terms(x: FhResult) -> Fields:
    """The parts of the model's formula.

    Args:
        x: A result of `fh`.

    Returns:
        The `response`, the `term_labels` in the order of the coefficients, and whether there is an
        `intercept`.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.terms(fit).term_labels
        ['ni']
    """
    found = expand(formula(x), tuple(getData(x).columns))
    labels = [":".join(found.labels[position] for position in term) for term in found.terms]
    return Fields(
        {"response": deparse(found.response), "term_labels": labels, "intercept": found.intercept}
    )


def getData(object: FhResult) -> pd.DataFrame:
    """The data of the fit.

    Args:
        object: A result of `fh`.

    Returns:
        The frame, with its unsampled areas.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> len(emdi.getData(fit))
        43
    """
    return checked(object).framework.combined_data


def getGroups(object: FhResult) -> pd.Series:
    """The codes of the areas.

    Args:
        object: A result of `fh`.

    Returns:
        A Series with the code of every area, sampled or not.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.getGroups(fit).tolist()[:3]
        [1, 2, 3]
    """
    return checked(object).ind.Domain


def getGroupsFormula(object: FhResult) -> str:
    """The column of the areas' codes, as a formula.

    Args:
        object: A result of `fh`.

    Returns:
        Its text.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.getGroupsFormula(fit)
        '~Domain'
    """
    return f"~{checked(object).framework.domains}"


def nobs(object: FhResult) -> int:
    """The number of sampled areas.

    Args:
        object: A result of `fh`.

    Returns:
        That number.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.nobs(fit)
        43
    """
    return int(checked(object).framework.N_dom_smp)


def predict(object: FhResult) -> pd.DataFrame:
    """The estimates of all areas.

    Args:
        object: A result of `fh`.

    Returns:
        The result's frame `ind`.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.predict(fit).columns.tolist()
        ['Domain', 'Direct', 'FH', 'Out']
    """
    return checked(object).ind


def summary(object: FhResult) -> Summary:
    """An account of the fit.

    Args:
        object: A result of `fh`.

    Returns:
        The result's `summary()`, which prints itself.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> "Fay-Herriot" in str(emdi.summary(fit))
        True
    """
    return checked(object).summary()


fixef = fixed_effects = coef
random_effects = ranef


def _by_sampled_area(fit: FhResult, values: np.ndarray | pd.Series) -> pd.Series:
    areas = fit.ind
    return pd.Series(np.ravel(values), pd.Index(areas.Domain[areas.Out == 0]))


def _criterion(fit: FhResult, name: str) -> float | None:
    criteria = getattr(checked(fit).model, "model_select", None)
    if criteria is None or name not in criteria:
        return None
    return float(np.ravel(criteria[name])[0])
