"""R's generic functions that read the data, formula and tables of `fh`, `ebp` and `direct`."""

import pandas as pd

from pysae.core.record import Fields
from pysae.emdi.accessors import by_sampled_area, checked, modelled, wrong_kind
from pysae.families.area_level.emdi_variants.result import FhResult
from pysae.families.direct.emdi_direct.result import DirectResult
from pysae.families.unit_level.census import unit_model
from pysae.families.unit_level.census.result import EbpResult
from pysae.inputs.formula.syntax import deparse
from pysae.inputs.formula.terms import expand
from pysae.views.summary import Summary


def _known(result: object) -> FhResult | EbpResult | DirectResult:
    if not isinstance(result, FhResult | EbpResult | DirectResult):
        raise wrong_kind(result, "fh, ebp or direct")
    return result


def getResponse(object: FhResult | EbpResult | DirectResult) -> pd.Series:
    """The direct estimates, on the model's scale; or a survey's untransformed response.

    Args:
        object: A result of `fh`, `ebp` or `direct`.

    Returns:
        A Series by the codes of the sampled areas; or by the survey's rows.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> float(emdi.getResponse(fit).iloc[0])
        1.099
    """
    if isinstance(object, DirectResult):
        return pd.Series(object._survey.y, getData(object).index, copy=True)
    if isinstance(object, EbpResult):
        return unit_model.welfare(object)
    return by_sampled_area(object, checked(object).framework.direct)


def formula(x: FhResult | EbpResult) -> str:
    """The model's formula.

    Args:
        x: A result of `fh` or `ebp`.

    Returns:
        Its text.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.formula(fit)
        'yi ~ ni'
    """
    return str(modelled(x).fixed)


def terms(x: FhResult | EbpResult) -> Fields:
    """The parts of the model's formula.

    Args:
        x: A result of `fh` or `ebp`.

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


def getData(object: FhResult | EbpResult | DirectResult) -> pd.DataFrame:
    """The data of the fit.

    Args:
        object: A result of `fh`, `ebp` or `direct`.

    Returns:
        The frame, with its unsampled areas; or a survey's complete rows, untransformed.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> len(emdi.getData(fit))
        43
    """
    fit = _known(object)
    if isinstance(fit, EbpResult | DirectResult):
        return fit.framework.smp_data
    return fit.framework.combined_data


def getGroups(object: FhResult | EbpResult | DirectResult) -> pd.Series:
    """The codes of the areas.

    Args:
        object: A result of `fh`, `ebp` or `direct`.

    Returns:
        A Series with the code of every area, sampled or not; or with that of each of a survey's
        units.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.getGroups(fit).tolist()[:3]
        [1, 2, 3]
    """
    if isinstance(object, EbpResult | DirectResult):
        return object.framework.smp_domains_vec
    return _known(object).ind.Domain


def getGroupsFormula(object: FhResult | EbpResult | DirectResult) -> str:
    """The column of the areas' codes, as a formula.

    Args:
        object: A result of `fh`, `ebp` or `direct`.

    Returns:
        Its text.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.getGroupsFormula(fit)
        '~Domain'
    """
    fit = _known(object)
    if isinstance(fit, EbpResult | DirectResult):
        return f"~{fit.framework.smp_domains}"
    return f"~{fit.framework.domains}"


def nobs(object: FhResult | EbpResult) -> int:
    """The number of sampled areas, or for `ebp` of sampled units.

    Args:
        object: A result of `fh` or `ebp`.

    Returns:
        That number.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.nobs(fit)
        43
    """
    if isinstance(object, EbpResult):
        return int(object.framework.N_smp)
    return int(modelled(object).framework.N_dom_smp)


def predict(object: FhResult | EbpResult | DirectResult) -> pd.DataFrame:
    """The estimates of all areas.

    Args:
        object: A result of `fh`, `ebp` or `direct`.

    Returns:
        The result's frame `ind`.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> emdi.predict(fit).columns.tolist()
        ['Domain', 'Direct', 'FH', 'Out']
    """
    return _known(object).ind


def summary(object: FhResult | EbpResult | DirectResult) -> Summary:
    """An account of the fit.

    Args:
        object: A result of `fh`, `ebp` or `direct`.

    Returns:
        The result's `summary()`, which prints itself.

    Example:
        >>> from pysae import data, emdi
        >>> fit = emdi.fh("yi ~ ni", "v", data("milk").eval("v = SD**2"))
        >>> "Fay-Herriot" in str(emdi.summary(fit))
        True
    """
    return _known(object).summary()
