"""The verdict on one result, from R's recorded numbers and without R."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.record import Fields
from pysae.inputs.accepted import FilePath
from pysae.inputs.values import level_text
from pysae.parity import tolerances
from pysae.parity.comparison import Gap, compare
from pysae.parity.quantities import Quantities, flatten, from_json, to_json
from pysae.parity.stock import compare_with_stock_r

MATCH, KNOWN, MISMATCH = "match", "known difference", "mismatch"
R_FAILED, WORK = "R failed", "work for the user"
VERDICTS = (MATCH, KNOWN, MISMATCH, R_FAILED, WORK)

EARLY_STOP = "early stop"
EARLY_STOP_NOTE = (
    "R's optimiser (lme4's or nlme's) stops short of the peak, at a likelihood that is no higher "
    "than pysae's. That moves what is simulated from the fit."
)
_EARLY_STOP_LIMIT = 1e-3
_EARLY_STOP_GROWTH = 100
"""How many times the gap in the fit a simulated quantity may move."""
_FITS = ("*fit.refvar", "*fit.errorvar", "model.sigma", "model.refvar")
_LIKELIHOODS = ("*fit.loglike", "*fit.summary.logLik", "model.logLik")
_PINNED_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Expected:
    """R's numbers for one call, and the ways in which pysae is known to differ from them."""

    quantities: Quantities
    tolerances: tolerances.Table
    """They come before those that pysae promises for the model."""
    defects: Mapping[str, Sequence[str]]
    """R's defects that touch the call, each with the patterns of the quantities that it moves."""
    domains: Sequence[str] = ()
    """For a table of survey's, the columns that identify a row."""
    pinned: Quantities | None = None
    """Where R's numbers are known to be off, pysae's own at the time of the migration."""

    def to_json(self) -> dict[str, Any]:
        return {
            "version": 1,
            "tolerances": list(self.tolerances.items()),
            "defects": {name: list(patterns) for name, patterns in self.defects.items()},
            "domains": list(self.domains),
            "quantities": to_json(self.quantities),
            "pinned": to_json(self.pinned or {}),
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Expected":
        return cls(
            from_json(stored["quantities"]),
            dict(stored["tolerances"]),
            stored["defects"],
            stored["domains"],
            from_json(stored["pinned"]),
        )


@dataclass(frozen=True)
class Judgement:
    verdict: str
    gaps: tuple[Gap, ...] = ()
    defects: tuple[str, ...] = ()
    """Those that account for a difference."""
    notes: tuple[str, ...] = ()
    reason: str = ""


def check_against_r(result: Any, expected: Mapping[str, Any] | FilePath) -> str:
    """Raise an AssertionError unless a result has the numbers that R recorded.

    `expected` is what `pysae migrate` stored for the call, or the path of that JSON file. Where a
    known defect moves R's numbers, the result must have those that pysae gave at the migration.
    Returns "match" or "known difference".
    """
    if not isinstance(expected, Mapping):
        expected = json.loads(Path(expected).read_text(encoding="utf-8"))
    assert isinstance(expected, Mapping)
    found = judge(result, Expected.from_json(expected))
    if found.verdict not in (MATCH, KNOWN):
        raise AssertionError("\n".join([f"{found.verdict}: {found.reason}", *found.notes]))
    return found.verdict


def judge(result: Any, expected: Expected) -> Judgement:
    result = _in_r_order(_numbered(result), expected)
    ours, theirs = flatten(result), expected.quantities
    if not any(values.dtype != object and np.isfinite(values).any() for values in theirs.values()):
        return Judgement(WORK, reason="R's result has no numbers that can be compared.")
    found = compare_with_stock_r(result, theirs, "R", expected.tolerances)
    if not found.gaps:
        return Judgement(R_FAILED, reason=" ".join(found.notes))
    missed = [gap for gap in found.gaps if not gap.passed]
    reasons = {gap: _known_reasons(gap, expected, ours) for gap in missed}
    unexplained = [gap for gap in missed if not reasons[gap]]
    unexplained += [
        replace(gap, quantity=f"{gap.quantity}, against pysae's own at the migration")
        for gap in compare(ours, expected.pinned or {}, _PINNED_TOLERANCE)
        if not gap.passed
    ]
    if unexplained:
        return Judgement(MISMATCH, found.gaps, (), found.notes, _described(unexplained))
    if not missed:
        return Judgement(MATCH, found.gaps, (), found.notes)
    names = tuple(dict.fromkeys(name for gap in missed for name in reasons[gap]))
    return Judgement(KNOWN, found.gaps, names, (), _described(missed))


def _numbered(result: Any) -> Any:
    """A list of records, as a robust bootstrap gives, under the numbers that R's list has."""
    if isinstance(result, list) and all(isinstance(item, Fields) for item in result):
        return dict(enumerate(result))
    return result


def pinning(expected: Expected, result: Any, found: Judgement) -> Expected:
    """`expected`, with the result's own numbers wherever R's cannot check them."""
    ours = flatten(_in_r_order(_numbered(result), expected))
    compared = {gap.quantity: gap.passed for gap in found.gaps}
    names = [name for name in expected.quantities if name in ours and not compared.get(name, True)]
    return replace(expected, pinned={name: ours[name] for name in names})


def matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _described(gaps: list[Gap]) -> str:
    worst = max(gaps, key=lambda gap: gap.gap)
    return f"{worst.quantity} is {worst.gap:.1e} away ({worst.worst})."


def _known_reasons(gap: Gap, expected: Expected, ours: Quantities) -> list[str]:
    if gap.quantity not in ours:
        return []
    names = [name for name, moved in expected.defects.items() if matches(gap.quantity, moved)]
    if gap.gap > _EARLY_STOP_LIMIT:
        return [name for name in names if name != EARLY_STOP]
    if not names and gap.gap <= _reach_of_early_stop(ours, expected.quantities):
        return [EARLY_STOP]
    return names


def _reach_of_early_stop(ours: Quantities, theirs: Quantities) -> float:
    """The largest gap that R's optimiser explains: none, unless it stopped on pysae's peak."""
    shared = {name: values for name, values in theirs.items() if name in ours}
    likelihood = next((name for name in shared if matches(name, _LIKELIHOODS)), None)
    fit = {name: values for name, values in shared.items() if matches(name, _FITS)}
    if likelihood is None or not fit:
        return 0.0
    shortfall = (ours[likelihood][0] - theirs[likelihood][0]) / max(abs(theirs[likelihood][0]), 1)
    if not -1e-12 <= shortfall <= tolerances.SAME_LIKELIHOOD:
        return 0.0
    moved = max(gap.gap for gap in compare(ours, fit, 0.0))
    return _EARLY_STOP_GROWTH * moved


def _in_r_order(result: Any, expected: Expected) -> Any:
    """A table of direct estimates with its rows as survey has them. Other results stay."""
    names = list(expected.domains)
    if not names or not isinstance(result, pd.DataFrame) or not set(names) <= set(result):
        return result

    def keys(table: Any) -> pd.MultiIndex:
        codes = [[level_text(code) for code in table[name]] for name in names]
        return pd.MultiIndex.from_arrays(codes)

    places = keys(expected.quantities).get_indexer(keys(result))
    codes = {name: [level_text(code) for code in result[name]] for name in names}
    return result.assign(**codes).iloc[np.argsort(places, kind="stable")]
