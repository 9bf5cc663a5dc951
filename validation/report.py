"""The verdicts of a run as Markdown."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from pysae.parity.comparison import Gap
from validation.case import CHANGED_R, Evidence
from validation.runner import Verdict


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure(value: float) -> str:
    return "0" if value == 0 else f"{value:.1e}".replace(".0e", "e").replace("e-0", "e-")


def tally(verdicts: Sequence[Verdict], left_out: int) -> str:
    """The cases and the repeats of a run. `left_out` counts both."""
    cases, repeats = _apart(verdicts)
    text = f"{len(cases)} cases: {_outcomes(cases)}."
    if repeats:
        text += f" {len(repeats)} repeats in stock R: {_outcomes(repeats)}."
    return text + (f" {left_out} more run only live, and were left out." if left_out else "")


def _apart(verdicts: Sequence[Verdict]) -> tuple[list[Verdict], list[Verdict]]:
    """The cases themselves, and their repeats in stock R."""
    return [v for v in verdicts if not v.case.repeats], [v for v in verdicts if v.case.repeats]


def _outcomes(verdicts: Sequence[Verdict]) -> str:
    live = sum(verdict.live for verdict in verdicts)
    return f"{live} ran live, {len(verdicts) - live} were replayed, {_missed(verdicts)} missed"


def _missed(verdicts: Sequence[Verdict]) -> int:
    return sum(bool(verdict.misses) for verdict in verdicts)


def evidence(verdicts: Sequence[Verdict]) -> str:
    """How many cases were compared with what."""
    cases, repeats = _apart(verdicts)
    repeated = {verdict.case.name.removeprefix("stock/") for verdict in repeats}
    rows = []
    for kind in Evidence:
        own = [verdict for verdict in cases if verdict.case.evidence is kind]
        again = sum(verdict.case.name in repeated for verdict in own)
        rows.append([kind.value, len(own), _missed(own), again or ""])
    return table(["Compared with", "Cases", "Missed", "Repeated in stock R"], rows)


def worst_gaps(verdicts: Sequence[Verdict]) -> dict[str, list[Gap]]:
    """For each function, the worst gap of each quantity at each of its tolerances."""
    worst: dict[str, dict[tuple[str, float], Gap]] = defaultdict(dict)
    for verdict in verdicts:
        known = worst[verdict.case.function]
        for gap in verdict.gaps:
            key = (gap.quantity, gap.tolerance)
            if key not in known or gap.gap > known[key].gap:
                known[key] = gap
    return {function: list(gaps.values()) for function, gaps in worst.items()}


def versions(verdicts: Sequence[Verdict]) -> str:
    pairs = {pair for verdict in verdicts for pair in verdict.versions.items()}
    return ", ".join(f"{name} {version}" for name, version in sorted(pairs))


def _by_function(verdicts: Sequence[Verdict]) -> str:
    rows = []
    for function, gaps in worst_gaps(verdicts).items():
        own = [verdict for verdict in verdicts if verdict.case.function == function]
        worst = max(gaps, key=lambda gap: gap.gap)
        changed = sum(verdict.case.evidence in CHANGED_R for verdict in own)
        rows.append(
            [f"`{function}`", len(own), changed, figure(worst.gap), figure(worst.tolerance)]
        )
    return table(["Function", "Cases", "With a changed R", "Worst gap", "Its tolerance"], rows)


def _repeats(verdicts: Sequence[Verdict]) -> str:
    rows = []
    for function, gaps in worst_gaps(verdicts).items():
        own = [verdict.unadjusted for verdict in verdicts if verdict.case.function == function]
        at_once = sum(bool(case) and all(gap.passed for gap in case) for case in own)
        before = max((gap.gap for case in own for gap in case), default=0.0)
        after = max(gap.gap for gap in gaps)
        rows.append([f"`{function}`", len(own), at_once, figure(before), figure(after)])
    header = ["Function", "Repeats", "Match as they stand", "Worst gap as they stand"]
    return table([*header, "Worst gap where R's optimiser stopped"], rows)


def _without_answer(verdicts: Sequence[Verdict]) -> str:
    rows = []
    for verdict in verdicts:
        state = "no answer" if verdict.r_failed else "unstable" if verdict.r_unstable else "stable"
        worst = max(verdict.gaps, key=lambda gap: gap.gap)
        rows.append([verdict.case.name, state, figure(worst.gap), f"`{worst.quantity}`"])
    return table(["Case", "R, in this run", "Worst gap", "In"], rows)


def _quantities(gaps: list[Gap]) -> str:
    rows = [
        (
            f"`{gap.quantity}`",
            figure(gap.gap),
            figure(gap.tolerance),
            "ok" if gap.passed else "MISS",
        )
        for gap in gaps
    ]
    return table(["Quantity", "Worst gap", "Tolerance", "Verdict"], rows)


def markdown(verdicts: Sequence[Verdict], left_out: int) -> str:
    cases, repeats = _apart(verdicts)
    pinned = [verdict for verdict in cases if verdict.case.evidence is Evidence.ORACLE]
    against_r = [verdict for verdict in cases if verdict.case.evidence is not Evidence.ORACLE]
    parts = [
        "# Does it match R?",
        tally(verdicts, left_out),
        f"Generated by `python -m validation`, with {versions(verdicts)}. "
        "[Validation](validation.md) defines a gap, and explains each kind of case.",
        evidence(verdicts),
    ]
    if against_r:
        parts += ["## The cases in which R has an answer", _by_function(against_r)]
    if repeats:
        parts += ["## The repeats in stock R", _repeats(repeats)]
    if pinned:
        parts += ["## The cases compared with dense algebra", _without_answer(pinned)]
    for function, gaps in worst_gaps(against_r).items():
        parts += [f"## {function}", _quantities(gaps)]
    misses = [
        f"- {verdict.case.name}: `{gap.quantity}` is off by {figure(gap.gap)} ({gap.worst})"
        for verdict in verdicts
        for gap in verdict.misses
    ]
    return "\n\n".join(parts + (["## Misses", "\n".join(misses)] if misses else [])) + "\n"
