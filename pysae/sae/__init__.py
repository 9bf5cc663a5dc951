"""The exports of R's sae, with its names, argument order and defaults."""

from pysae.sae.fay_herriot import eblupFH, mseFH

__all__ = ["eblupFH", "mseFH"]
