"""Indicators for `ebBHF` and `pbmseebBHF`. Each is also a function of a vector of welfare values.

>>> fgt(line=10, alpha=1)([5, 20]), gini([0, 0, 0, 1]), quantile(0.5)([1, 2, 4, 9])
(0.25, 0.75, 3.0)
"""

from pysae.families.unit_level import indicators as _kinds
from pysae.inputs import options as _options

__all__ = ["fgt", "gini", "mean", "median", "qsr", "quantile"]


def fgt(line: float, alpha: float = 0) -> _kinds.Indicator:
    """Foster, Greer and Thorbecke's mean of ((line - y) / line)^alpha, with 0 for the non-poor.

    alpha = 0 gives the poverty rate, 1 the poverty gap and 2 the poverty severity.
    """
    power = _options.real(alpha, "alpha", 0, closed=True)
    return _kinds.Fgt(_options.real(line, "line", 0), power, f"fgt{power:g}")


def quantile(p: float) -> _kinds.Indicator:
    """The quantile at probability p, as R's quantile() computes it by default."""
    probability = _options.real(p, "p", 0, 1, closed=True)
    return _kinds.Quantile(probability, f"q{100 * probability:g}")


mean: _kinds.Indicator = _kinds.Mean()
median: _kinds.Indicator = _kinds.Quantile(0.5, "median")
gini: _kinds.Indicator = _kinds.Gini()
qsr: _kinds.Indicator = _kinds.QuintileShare()
