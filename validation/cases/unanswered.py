"""The cases in which R has no answer, or none that it reproduces.

They are compared with dense algebra. Any other case that loses R's answer fails.
"""

from dataclasses import replace

from validation.case import Case, Evidence

_SWEEPS = {
    "fh": (71, 161, 167, 257, 276),
    "sfh": (14, 27, 58, 104, 118, 120, 128, 147, 151, 195),
    "stfh": (1, 3, 13, 15, 27, 53, 83, 115, 147, 151, 163, 183),
}
NAMES = (
    "fh/no_convergence",
    *(f"{family}/sweep_{number}" for family, numbers in _SWEEPS.items() for number in numbers),
)


def pinned(case: Case) -> Case:
    """The case, marked and recorded if it is one of these."""
    if case.name not in NAMES:
        return case
    return replace(case, evidence=Evidence.ORACLE, recorded=True)
