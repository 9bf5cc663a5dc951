"""The outcome of comparing a result with R's or a saved one, and the known reasons for a miss."""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any

import pandas as pd

from pysae.parity.comparison import Gap
from pysae.parity.quantities import Quantities
from pysae.views.summary import Summary


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Each quantity's worst gap, and the verdict. It is true when everything matched.

    Attributes:
        result: What pysae returned.
        reference: What it was compared with, in words.
        gaps: For each quantity: its name in `quantity`, its largest relative `gap`, its
            `tolerance`, whether it `passed`, and in `worst` where that gap is.
        notes: Known differences that bear on this call.
        passed: Whether something was compared, and every gap is within its tolerance.
        verdict: "match", "mismatch", or "no reference" when R had no answer.

    Example:
        >>> import pathlib, tempfile
        >>> from pysae import compare_result, data, eblupFH, save_result
        >>> result = eblupFH("yi ~ 1", "SD^2", data=data("milk"))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "milk.json")
        ...     save_result(result, path)
        ...     comparison = compare_result(result, path)
        >>> comparison.verdict, comparison.to_frame().columns.tolist()
        ('match', ['gap', 'tolerance', 'passed', 'worst'])
    """

    result: Any
    reference: str
    gaps: tuple[Gap, ...]
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether something was compared, and every gap is within its tolerance."""
        return bool(self.gaps) and all(gap.passed for gap in self.gaps)

    def __bool__(self) -> bool:
        return self.passed

    @property
    def verdict(self) -> str:
        """One of "match", "mismatch", and "no reference" when R had no answer."""
        return "match" if self.passed else "mismatch" if self.gaps else "no reference"

    def to_frame(self) -> pd.DataFrame:
        """For each quantity: its worst relative gap, its tolerance, and where that gap is."""
        rows = [(gap.gap, gap.tolerance, gap.passed, gap.worst) for gap in self.gaps]
        index = pd.Index([gap.quantity for gap in self.gaps], name="quantity")
        return pd.DataFrame(rows, index, ["gap", "tolerance", "passed", "worst"])

    def summary(self) -> Summary:
        """The verdict, the gaps and the notes, which print in a terminal or a notebook."""
        opening = f"Compared with {self.reference}."
        if placed := [gap for gap in self.gaps if gap.place and not gap.passed]:
            worst = max(placed, key=lambda gap: gap.gap)
            opening += f"\nThe worst gap within a column is at {worst.place}, in {worst.quantity}."
        summary = Summary(f"Verdict: {self.verdict}", ("", opening))
        if self.gaps:
            table = self.to_frame()
            table = table.assign(
                gap=table.gap.map("{:.1e}".format), worst=table.worst.mask(table.passed, "")
            )
            if self.passed:
                table = table.drop(columns="worst")
            summary = summary.plus("", table.rename_axis(None))
        return summary.plus("Known differences", "\n".join(self.notes)) if self.notes else summary

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def check(self) -> None:
        """Raise an AssertionError that shows the gaps, unless everything matched."""
        if not self.passed:
            raise AssertionError(str(self.summary()))


@singledispatch
def r_defects(result: object) -> list[str]:
    """The defects of R's package that touch this result. Each family registers its own."""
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
