"""The exports of R's sae, with its names, argument order and defaults."""

from pysae.sae.design_based import direct, pssynt, ssd
from pysae.sae.fay_herriot import eblupFH, mseFH
from pysae.sae.nested_error import bxcx, ebBHF, eblupBHF, pbmseBHF, pbmseebBHF
from pysae.sae.spatial import eblupSFH, mseSFH, npbmseSFH, pbmseSFH
from pysae.sae.spatio_temporal import diagonalizematrix, eblupSTFH, pbmseSTFH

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
