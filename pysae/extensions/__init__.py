"""Public functions that R's sae and saeRobust lack. All use the safeguarded solver."""

from pysae.extensions.nested_error import mseBHF
from pysae.extensions.variances import sampling_variance
from pysae.families.area.inference import lrtest
from pysae.families.multivariate.estimators import eblupMFH, mseMFH, pbmseMFH
from pysae.families.nested.estimators import eblupFH2, eblupFH3, mseFH2, mseFH3, pbmseFH2, pbmseFH3

__all__ = [
    "eblupFH2",
    "eblupFH3",
    "eblupMFH",
    "lrtest",
    "mseBHF",
    "mseFH2",
    "mseFH3",
    "mseMFH",
    "pbmseFH2",
    "pbmseFH3",
    "pbmseMFH",
    "sampling_variance",
]
