"""Public functions that R's sae and saeRobust lack. All use the safeguarded solver."""

from pysae.extensions.inference import lrtest
from pysae.extensions.multivariate import eblupMFH, mseMFH, pbmseMFH
from pysae.extensions.nested import eblupFH2, eblupFH3, mseFH2, mseFH3, pbmseFH2, pbmseFH3
from pysae.extensions.nested_error import mseBHF
from pysae.extensions.variances import sampling_variance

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
