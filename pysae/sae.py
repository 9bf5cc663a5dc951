"""The exports of R's sae, with its names, argument order and defaults."""

from pysae.families.area_level.fay_herriot.estimators import eblupFH, mseFH
from pysae.families.area_level.spatial.estimators import eblupSFH, mseSFH, npbmseSFH, pbmseSFH
from pysae.families.area_level.spatial.spatio_temporal import (
    diagonalizematrix,
    eblupSTFH,
    pbmseSTFH,
)
from pysae.families.direct.design_based import direct, pssynt, ssd
from pysae.families.unit_level.census.sae_estimators import ebBHF, pbmseebBHF
from pysae.families.unit_level.census.transformations import bxcx
from pysae.families.unit_level.means.estimators import eblupBHF, pbmseBHF

__all__ = [
    "bxcx",
    "diagonalizematrix",
    "direct",
    "ebBHF",
    "eblupBHF",
    "eblupFH",
    "eblupSFH",
    "eblupSTFH",
    "mseFH",
    "mseSFH",
    "npbmseSFH",
    "pbmseBHF",
    "pbmseSFH",
    "pbmseSTFH",
    "pbmseebBHF",
    "pssynt",
    "ssd",
]
