"""The last check of every MSE: nothing doubtful leaves without its cause and a remedy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Tally
from pysae.engine.numerics.linalg import Array
from pysae.engine.uncertainty.mse import MseTerms
from pysae.errors import MseWarning, warn
from pysae.inputs import messages, options
from pysae.inputs.formula.design import Design

NEAR_ZERO = 0.5
"""A variance below this many standard errors leaves an unsampled area about half its due MSE."""


@dataclass(frozen=True, eq=False)
class MseEstimate:
    """The MSE of each row, where it came from, and what is known against it."""

    values: Array
    terms: MseTerms | None = None
    """Those of an MSE that has a formula."""
    tally: Tally | None = None
    """That of a bootstrap."""
    kind: str = "boot"
    """As users name it in mse_type."""
    caveats: tuple[str, ...] | None = None
    """Why it may be far off. None leaves that to the model's `mse_doubts`."""
    plausible: tuple[Array | float, Array | float] = (0.0, np.inf)
    """The least and the greatest value that each MSE could really have."""

    def faults(self, labels: pd.Index, among: Array | bool = True) -> list[str]:
        """Phrases that name the rows whose MSEs cannot be right, for a warning."""
        values, (least, greatest) = self.values, self.plausible
        if ((values >= 0) & (values >= least) & (values <= greatest) & (values < np.inf)).all():
            return []
        found = {
            "is not a number": ~np.isfinite(values),
            "is negative, and gives no CV or interval,": values < 0,
            "is implausibly small": (values >= 0) & (values < least),
            "is implausibly large": np.isfinite(values) & (values > greatest),
        }
        return [
            f"it {fault} in {messages.rows(rows & among, labels)}"
            for fault, rows in found.items()
            if (rows & among).any()
        ]


def mse_type_of(given: str, default: str = "analytical") -> str:
    """A checked mse_type, for a function that has one type beside the integrated one."""
    return options.choice(given, "mse_type", (default, "integrated"))


def warn_of_mse(causes: list[str], remedy: str, designs: Sequence[Design] = ()) -> None:
    """Warn if there are any causes. The message names the responses of `designs`."""
    if causes:
        responses = ", ".join(design.response for design in designs)
        whose = f" for {responses}" if responses else ""
        warn(MseWarning, f"The MSE cannot be trusted{whose}: {'; '.join(causes)}. {remedy}")
