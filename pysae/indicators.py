"""Indicators for `ebBHF` and `pbmseebBHF`. Each is also a function of a vector of welfare values.

As a `custom_indicator` of `ebp`, each counts the census's units by their `pop_weights`.

>>> fgt(line=10, alpha=1)([5, 20]), gini([0, 0, 0, 1]), quantile(0.5)([1, 2, 4, 9])
(0.25, 0.75, 3.0)
"""

from pysae.families.unit_level.census import indicators as _kinds
from pysae.inputs import options as _options

__all__ = ["fgt", "gini", "mean", "median", "qsr", "quantile"]


def fgt(line: float, alpha: float = 0) -> _kinds.Indicator:
    """Foster, Greer and Thorbecke's mean of ((line - y) / line)^alpha, with 0 for the non-poor.

    Args:
        line: The poverty line, in the units of welfare. A unit is poor when it is strictly below
            it.
        alpha: 0 gives the poverty rate, 1 the poverty gap and 2 the poverty severity.

    Returns:
        An indicator named after alpha, such as "fgt0". Pass it as `indicator=` to `ebBHF` or
        `pbmseebBHF`, or call it on a vector of welfare values.

    Raises:
        InputError: line is not positive, or alpha is negative.

    Example:
        >>> from pysae.indicators import fgt
        >>> fgt(line=10)([5, 20]), fgt(line=10, alpha=1)([5, 20])
        (0.5, 0.25)
    """
    power = _options.real(alpha, "alpha", 0, closed=True)
    return _kinds.Fgt(_options.real(line, "line", 0), power, f"fgt{power:g}")


def quantile(p: float) -> _kinds.Indicator:
    """The quantile at probability p, as R's quantile() computes it by default.

    Args:
        p: The probability, from 0 to 1.

    Returns:
        An indicator named after the percentage, such as "q25". Pass it as `indicator=` to `ebBHF`
        or `pbmseebBHF`, or call it on a vector of welfare values.

    Raises:
        InputError: p is not a number from 0 to 1.

    Example:
        >>> from pysae.indicators import quantile
        >>> quantile(0.25).name, quantile(0.25)([1, 2, 4, 9])
        ('q25', 1.75)
    """
    probability = _options.real(p, "p", 0, 1, closed=True)
    return _kinds.Quantile(probability, f"q{100 * probability:g}")


mean: _kinds.Indicator = _kinds.Mean()
median: _kinds.Indicator = _kinds.Quantile(0.5, "median")
gini: _kinds.Indicator = _kinds.Gini()
qsr: _kinds.Indicator = _kinds.QuintileShare()
