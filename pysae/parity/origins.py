"""Telling from its fields which function a result came from."""

from dataclasses import replace
from typing import Any

import numpy as np

from pysae.parity.comparison import Gap
from pysae.parity.quantities import Quantities
from pysae.parity.verdict import Comparison

_MARKS = {
    "ind.FH": ("fh", ""),
    "CompWeight": ("ssd", ""),
    "PsSynthetic": ("pssynt", ""),
    "Direct": ("direct", ""),
    "samplingVar coefficients": ("rfh", ""),
    "eb.domain": ("ebBHF", "pbmseebBHF"),
    "eblup.domain": ("eblupBHF", "mseBHF pbmseBHF"),
    "fit.spatialcorr mse.msebc": ("", "pbmseSFH npbmseSFH"),
    "fit.spatialcorr": ("eblupSFH", "mseSFH"),
    "fit.refvar fit.method": ("eblupFH", "mseFH"),
    "fit.model fit.method": ("eblupFH2 eblupFH3", "mseFH2 mseFH3 pbmseFH2 pbmseFH3"),
    "fit.model": ("eblupSTFH", "pbmseSTFH"),
    "fit.method fit.estvarcomp.names": ("eblupMFH", "mseMFH pbmseMFH"),
}
"""Fields, and the functions that return them without and with MSEs. The first to fit counts."""


def origins(quantities: Quantities) -> list[str]:
    """The functions that return such fields, or none if they are not known."""
    names = {name.removeprefix("est.") for name in quantities}
    has_mse = any(name.startswith("est.") for name in quantities)
    for marks, (alone, with_mse) in _MARKS.items():
        if names >= set(marks.split()):
            return (with_mse if has_mse else alone).split()
    return []


def noting_functions(
    found: Comparison, ours: Quantities, theirs: Quantities, from_r: bool
) -> Comparison:
    """A mismatch that says so if the two sides come from different functions, or else `found`."""
    own, other = _narrowed(origins(ours), found.result), origins(theirs)
    if from_r:
        other = [name for name in other if name != "mseBHF"]  # R lacks it.
    if own and other and not set(own) & set(other):
        own_text, other_text = " or ".join(own), " or ".join(other)
        gap = Gap("function", np.inf, 0.0, f"{own_text} against {other_text}")
        note = (
            f"These come from different functions: the result from {own_text}, and the file from "
            f"{other_text}."
        )
        if hasattr(found.result, "est") and set(theirs) & _within_est(ours):
            note += " To compare the estimates alone, pass result.est."
        return replace(found, gaps=(gap,), notes=(note,))
    absent = [gap.quantity for gap in found.gaps if gap.quantity not in ours]
    if len(absent) > len(found.gaps) / 2:
        note = (
            f"The result lacks {len(absent)} of the file's {len(found.gaps)} quantities, so the "
            "two seem to come from different functions."
        )
        return replace(found, notes=(note,))
    return found


def _narrowed(functions: list[str], result: Any) -> list[str]:
    """Fields do not tell an analytic MSE from a bootstrap's, but the result itself does."""
    resampled = hasattr(result, "bootstrap")
    return [name for name in functions if ("pbmse" in name) == resampled] or functions


def _within_est(quantities: Quantities) -> set[str]:
    return {name.removeprefix("est.") for name in quantities if name.startswith("est.")}
