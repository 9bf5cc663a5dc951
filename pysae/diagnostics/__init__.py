"""Which areas drive a fit, and whether its residuals look as the model says they should."""

from pysae.diagnostics.entry import diagnose

__all__ = ["diagnose"]
