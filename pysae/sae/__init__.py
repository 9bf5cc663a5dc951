"""The exports of R's sae, with its names, argument order and defaults."""

from pysae.sae.fay_herriot import eblupFH, mseFH
from pysae.sae.spatial import eblupSFH, mseSFH, npbmseSFH, pbmseSFH
from pysae.sae.spatio_temporal import diagonalizematrix, eblupSTFH, pbmseSTFH

__all__ = [
    "diagonalizematrix",
    "eblupFH",
    "eblupSFH",
    "eblupSTFH",
    "mseFH",
    "mseSFH",
    "npbmseSFH",
    "pbmseSFH",
    "pbmseSTFH",
]
