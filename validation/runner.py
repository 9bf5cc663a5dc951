"""Running a case against live R or against its recording."""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from pysae.errors import PysaeWarning
from pysae.parity.calls import RCall, r_has_no_answer, r_quantities
from pysae.parity.comparison import Gap, compare
from pysae.parity.live import disagrees_with_itself
from pysae.parity.quantities import Quantities
from pysae.parity.session import Session, session
from validation import recordings
from validation.case import Case
from validation.recordings import R_REFERENCE, Reference


@dataclass(frozen=True)
class Verdict:
    case: Case
    live: bool
    gaps: list[Gap]
    r_failed: bool
    r_unstable: bool
    versions: dict[str, str]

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


def _live_reference(case: Case, call: RCall) -> Reference:
    r = reference_session()
    r.require(case.packages)
    outcome = call.run(r, case.seed)
    return Reference(r_quantities(outcome.value), outcome.error, r.versions(case.packages))


def run_case(case: Case, live: bool, record: bool = False) -> Verdict:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PysaeWarning)
        return _judge(case, live, record)


def _judge(case: Case, live: bool, record: bool) -> Verdict:
    arguments = case.arguments()
    twin = case.twin(arguments)
    reference = _live_reference(case, twin.call) if live else recordings.replay(case, arguments)
    if record and case.recorded:
        recordings.record(case, arguments, reference)
    ours = twin.quantities(case.python_call(arguments))
    failed, unstable = r_has_no_answer(reference.quantities), False
    gaps = [] if failed else compare(ours, reference.quantities, twin.tolerances)
    if case.r_may_fail and live and not all(gap.passed for gap in gaps):
        unstable = disagrees_with_itself(
            reference_session(), twin.call, case.seed, reference.quantities, twin.tolerances
        )
    if (failed or unstable) and case.r_may_fail:
        gaps = [Gap("an answer where R has none", 0.0 if _is_answer(ours) else np.inf, 0.0)]
    elif failed:
        gaps = [Gap("R's answer", np.inf, 0.0, reference.error or "R did not converge")]
    if not gaps:
        gaps = [Gap("anything", np.inf, 0.0, "the tolerances leave every quantity out")]
    return Verdict(case, live, gaps, failed, unstable, reference.versions)


def _is_answer(ours: Quantities) -> bool:
    estimates = [
        v for name, v in ours.items() if name.endswith(("eblup", "mse")) and v.dtype != object
    ]
    return not r_has_no_answer(ours) and all(np.isfinite(values).all() for values in estimates)
