"""A second home for some of the functions that R lacks. New ones are only in `pysae` itself."""

from pysae.core.precision import sampling_variance
from pysae.families.area_level.base.inference import lrtest
from pysae.families.area_level.multifold.estimators import (
    eblupFH2,
    eblupFH3,
    mseFH2,
    mseFH3,
    pbmseFH2,
    pbmseFH3,
)
from pysae.families.area_level.multivariate.estimators import eblupMFH, mseMFH, pbmseMFH
from pysae.families.unit_level.means.estimators import mseBHF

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
