"""Running a case against live R or against its recording."""

import re
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from pysae.errors import PysaeWarning
from pysae.parity.calls import r_has_no_answer, r_quantities
from pysae.parity.comparison import Gap, compare
from pysae.parity.live import disagrees_with_itself
from pysae.parity.r_reference import RCounterpart
from pysae.parity.session import Session, session
from validation import dense, recordings
from validation.case import Case, Evidence
from validation.recordings import R_REFERENCE, Reference


@dataclass(frozen=True)
class Verdict:
    case: Case
    live: bool
    gaps: list[Gap]
    r_failed: bool
    r_unstable: bool
    versions: dict[str, str]
    unadjusted: list[Gap]
    """The gaps from R's output as it stands, before the case's own judge allows for anything."""

    @property
    def misses(self) -> list[Gap]:
        return [gap for gap in self.gaps if not gap.passed]


@cache
def reference_session() -> Session:
    """R with the project's own scripts loaded."""
    r = session()
    for script in sorted(R_REFERENCE.glob("*.R")):
        r.source(script)
    return r


def package_data(name: str, package: str, member: str | None = None) -> pd.DataFrame:
    """A table that an installed R package ships."""
    r = reference_session()
    r.require([package])
    arguments = {"name": name, "package": package, "member": member or name}
    return pd.DataFrame(r.run(r.prepare("package_data", arguments)).value)


def _live_reference(case: Case, counterpart: RCounterpart) -> Reference:
    r = reference_session()
    r.require(case.packages)
    outcome = counterpart.call.run(r, case.seed)
    theirs = r_quantities(outcome.value)
    unstable = (
        case.evidence is Evidence.ORACLE
        and not r_has_no_answer(theirs)
        and disagrees_with_itself(r, counterpart.call, case.seed, theirs, counterpart.tolerances)
    )
    return Reference(theirs, outcome.error, r.versions(case.packages), unstable)


def _is_outdated(case: Case) -> bool:
    """Whether the installed package is older than the case needs."""
    if case.since is None:
        return False
    package, needed = case.since
    r = reference_session()
    r.require([package])
    installed = r.versions([package])[package]
    return _version_numbers(installed) < _version_numbers(needed)


def _version_numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def run_case(case: Case, live: bool, record: bool = False) -> Verdict:
    if live and _is_outdated(case):
        live = record = False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PysaeWarning)
        return _judge(case, live, record)


def _judge(case: Case, live: bool, record: bool) -> Verdict:
    arguments = case.arguments()
    counterpart = case.r_counterpart(arguments)
    reference = _live_reference(case, counterpart) if live else recordings.replay(case, arguments)
    if record and case.recorded:
        recordings.record(case, arguments, reference)
    result = case.python_call(arguments)
    failed = r_has_no_answer(reference.quantities)
    gaps = unadjusted = []
    if not failed and not reference.unstable:
        unadjusted = compare(
            counterpart.quantities(result), reference.quantities, counterpart.tolerances
        )
        gaps = case.judge(result, reference.quantities) if case.judge else unadjusted
    if case.evidence is Evidence.ORACLE:
        gaps = gaps + dense.gaps(arguments, result)
    elif failed:
        why = reference.error or "R did not converge"
        gaps = [Gap("R's answer", np.inf, 0.0, f"{why}, and the case is not pinned as having none")]
    if not gaps:
        gaps = [Gap("anything", np.inf, 0.0, "the tolerances leave every quantity out")]
    return Verdict(case, live, gaps, failed, reference.unstable, reference.versions, unadjusted)
