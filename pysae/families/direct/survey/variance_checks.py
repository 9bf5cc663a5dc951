"""Warnings about domains whose design variance is not their precision."""

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, MseWarning, warn
from pysae.inputs import messages

_SMOOTH = "Predict their variances with smooth_variance, or merge those domains with others."


def warn_of_variances(labels: pd.Index, variances: Array, alone: Array, exempt: Array) -> None:
    """`alone` marks the domains in one cluster, and `exempt` those that need no variance."""
    problems = {
        "lie in one cluster, which cannot give a variance. Their vardir of 0 is survey's, and is "
        "not their precision.": alone & (variances == 0),
        "lie in one cluster, so their vardir lacks the variation between clusters.": alone
        & (variances > 0),
        "have a vardir of 0, which is not their precision: their responses, or the means of their "
        "clusters or replicates, do not vary.": ~alone & (variances == 0),
        "have no vardir, because none of their strata or replicates gives one.": np.isnan(
            variances
        ),
    }
    for problem, domains in problems.items():
        if (named := domains & ~exempt).any():
            warn(MseWarning, f"The domains {messages.listing(labels[named])} {problem} {_SMOOTH}")


def warn_of_empty_domains(labels: pd.Index, empty: Array) -> None:
    if empty.any():
        warn(
            DataWarning,
            f"The domains {messages.listing(labels[empty])} have no record with a response and a "
            "positive weight, so they have no estimate.",
        )


def warn_of_lost_replicates(labels: pd.Index, lost: Array) -> None:
    if lost.any():
        warn(
            MseWarning,
            f"The domains {messages.listing(labels[lost])} have no weight in some replicates. As "
            f"in survey those are left out, which understates vardir. {_SMOOTH}",
        )
