"""The known reasons why a result misses R's."""

from functools import singledispatch
from typing import Any

from pysae.parity.quantities import Quantities


@singledispatch
def r_defects(result: object) -> list[str]:
    """The defects of R's package that touch this result. A family registers them in its twin.py."""
    return []


def explanations(result: Any, ours: Quantities, theirs: Quantities) -> list[str]:
    notes = [f"pysae warned: {message}" for message in getattr(result, "warnings", ())]
    solvers = [values[0] for name, values in ours.items() if name.split(".")[-1] == "solver"]
    if "exact" in solvers:
        notes.append("solver='exact' goes on to the optimum, and R stops short of it.")
    objectives = [side["fit.objective"][0] for side in (ours, theirs) if "fit.objective" in side]
    if len(objectives) == 2 and objectives[0] > objectives[1] - 1e-8:
        notes.append("pysae's likelihood is at least metafor's: its optimiser stopped elsewhere.")
    return notes
