"""The exports of R's emdi, with its names, argument order and defaults."""

from pysae.core.selection import step
from pysae.emdi.accessors import (
    coef,
    confint,
    extractAIC,
    family,
    fitted,
    fixed_effects,
    fixef,
    intervals,
    logLik,
    random_effects,
    ranef,
    residuals,
    sigma,
    vcov,
)
from pysae.emdi.accessors_of_data import (
    formula,
    getData,
    getGroups,
    getGroupsFormula,
    getResponse,
    nobs,
    predict,
    summary,
    terms,
)
from pysae.emdi.benchmarking import benchmark
from pysae.emdi.comparison import compare, spatialcor_tests
from pysae.emdi.covariances import getVarCov
from pysae.emdi.maps import load_shapeaustria, map_plot
from pysae.emdi.plots import compare_plot, plot, qqnorm
from pysae.emdi.tables import combine_data, compare_pred, estimators, write_excel, write_ods
from pysae.emdi.transformation import data_transformation
from pysae.families.area_level.emdi_variants.estimators import fh
from pysae.families.direct.emdi_direct.estimators import emdi_direct as direct
from pysae.families.unit_level.census.estimators import ebp

__all__ = [
    "benchmark",
    "coef",
    "combine_data",
    "compare",
    "compare_plot",
    "compare_pred",
    "confint",
    "data_transformation",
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
    "load_shapeaustria",
    "logLik",
    "map_plot",
    "nobs",
    "plot",
    "predict",
    "qqnorm",
    "random_effects",
    "ranef",
    "residuals",
    "sigma",
    "spatialcor_tests",
    "step",
    "summary",
    "terms",
    "vcov",
    "write_excel",
    "write_ods",
]
