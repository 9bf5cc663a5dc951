"""The verdicts of a run as Markdown."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from pysae.parity.comparison import Gap
from validation.runner import Verdict


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure(value: float) -> str:
    return "0" if value == 0 else f"{value:.1e}".replace(".0e", "e").replace("e-0", "e-")


def tally(verdicts: Sequence[Verdict], left_out: int) -> str:
    live = sum(verdict.live for verdict in verdicts)
    missed = sum(bool(verdict.misses) for verdict in verdicts)
    replayed = len(verdicts) - live
    text = f"{len(verdicts)} cases: {live} ran live, {replayed} were replayed, {missed} missed."
    return text + (f" {left_out} more run only live, and were left out." if left_out else "")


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


def markdown(verdicts: Sequence[Verdict], left_out: int) -> str:
    parts = [
        "# Validation against R",
        tally(verdicts, left_out),
        f"Versions: {versions(verdicts)}.",
    ]
    for function, gaps in worst_gaps(verdicts).items():
        own = [verdict for verdict in verdicts if verdict.case.function == function]
        failed = sum(verdict.r_failed for verdict in own)
        unstable = sum(verdict.r_unstable for verdict in own)
        rows = [
            (
                f"`{gap.quantity}`",
                figure(gap.gap),
                figure(gap.tolerance),
                "ok" if gap.passed else "MISS",
            )
            for gap in gaps
        ]
        parts += [
            f"## {function}",
            f"{len(own)} cases. R had no answer in {failed}, "
            f"and did not reproduce its own in {unstable}.",
            table(["Quantity", "Worst gap", "Tolerance", "Verdict"], rows),
        ]
    misses = [
        f"- {verdict.case.name}: `{gap.quantity}` is off by {figure(gap.gap)} ({gap.detail})"
        for verdict in verdicts
        for gap in verdict.misses
    ]
    return "\n\n".join(parts + (["## Misses", "\n".join(misses)] if misses else [])) + "\n"
