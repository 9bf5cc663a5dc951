"""The exports of R's emdi, with its names, argument order and defaults."""

from pysae.core.selection import step
from pysae.core.spatial_tests import spatialcor_tests
from pysae.emdi.accessors import (
    coef,
    confint,
    extractAIC,
    family,
    fitted,
    fixed_effects,
    fixef,
    formula,
    getData,
    getGroups,
    getGroupsFormula,
    getResponse,
    intervals,
    logLik,
    nobs,
    predict,
    random_effects,
    ranef,
    residuals,
    summary,
    terms,
    vcov,
)
from pysae.emdi.benchmarking import benchmark
from pysae.emdi.comparison import compare
from pysae.emdi.covariances import getVarCov
from pysae.emdi.tables import combine_data, compare_pred, estimators
from pysae.families.census_eb.estimators import ebp
from pysae.families.direct_indicators.estimators import emdi_direct as direct
from pysae.families.extended.estimators import fh

__all__ = [
    "benchmark",
    "coef",
    "combine_data",
    "compare",
    "compare_pred",
    "confint",
    "direct",
    "ebp",
    "estimators",
    "extractAIC",
    "family",
    "fh",
    "fitted",
    "fixed_effects",
    "fixef",
    "formula",
    "getData",
    "getGroups",
    "getGroupsFormula",
    "getResponse",
    "getVarCov",
    "intervals",
    "logLik",
    "nobs",
    "predict",
    "random_effects",
    "ranef",
    "residuals",
    "spatialcor_tests",
    "step",
    "summary",
    "terms",
    "vcov",
]
