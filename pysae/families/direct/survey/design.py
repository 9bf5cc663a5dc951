"""A survey's checked design, from the arguments that describe it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.calibration import Calibration
from pysae.engine.statistics.survey import Stage
from pysae.errors import InputError
from pysae.families.direct.survey import stages
from pysae.families.direct.survey.replicates import is_acs, replicate_factors, replicate_weights
from pysae.inputs import options
from pysae.inputs.accepted import Column, DataTable
from pysae.inputs.table import Table

ByStage: TypeAlias = Column | Sequence[Column]
ReplicateColumns: TypeAlias = str | Sequence[str] | DataTable | np.ndarray
LonelyPsu: TypeAlias = Literal["fail", "remove", "certainty", "adjust", "average"]
ReplicateType: TypeAlias = Literal[
    "BRR", "Fay", "JK1", "JK2", "JKn", "bootstrap", "ACS", "successive-difference", "other"
]

DESIGN_DOCS = {
    "weights": "Each record's sampling weight, as a column name or a vector. By default those "
    "that fpc implies, or else equal ones.",
    "strata": "Each record's stratum, as a column name or a vector. By default there is one.",
    "cluster": "Each record's primary sampling unit, or a list with a column for each stage. "
    "Codes may repeat between strata. By default each record is a cluster.",
    "fpc": "The number of clusters in the population of each record's stratum, or the "
    "sampling fraction if no value is above 1; or a list with a column for each "
    "stage. By default the first stage is taken as drawn with replacement.",
    "replicates": "Replicate weights, in place of strata, cluster and fpc: a regular expression "
    "that matches their columns, a list of names, or a table. They are whole "
    "weights, not multipliers.",
    "lonely_psu": 'What a stratum with one cluster adds to a variance. "fail" refuses it; with '
    '"remove" or "certainty" it adds nothing; "adjust" measures it from the '
    'domain\'s mean at the first stage, and adds nothing at a later one; "average" '
    "gives it the average of the domain's other strata.",
    "type": 'The kind of replicates, which they need: "BRR", "Fay", "JK1", "JK2", "JKn", '
    '"bootstrap", "ACS", "successive-difference" or "other".',
    "scale": 'The factor of the replicates\' sum of squares, for "JK1", "JKn", "bootstrap" '
    'and "other". By default the type\'s own.',
    "rscales": 'A further factor for each replicate, for the same types. "JKn" needs it.',
    "rho": 'Fay\'s coefficient, from 0 to below 1, which type "Fay" needs.',
    "mse": "Whether replicates are measured from the estimate, and not from their own "
    'mean. By default they are for type "ACS" only.',
}
"""The descriptions of the arguments that state a design."""


@dataclass(frozen=True, eq=False)
class Replicates:
    """Replicate weights, which take the place of strata and clusters."""

    weights: list[Array]
    """The (records,) whole weights of each replicate."""
    factors: Array
    """(replicates,) what multiplies each one's squared deviation."""
    from_estimate: bool
    """Whether the deviations are from the estimate, and not from the replicates' own mean."""


@dataclass(frozen=True, eq=False)
class Design:
    """How the records were sampled: either in `stages`, or as `replicates` describe."""

    weights: Array
    """(records,) the sampling weights."""
    stages: list[Stage]
    """Those that add to a variance. It is empty for a design with replicates."""
    lonely_psu: str
    replicates: Replicates | None
    calibrations: tuple[Calibration, ...] = ()
    """Those that made the weights, in order. Replicates already allow for them."""


def checked_design(table: Table, index: pd.Index, given: dict[str, Any]) -> Design:
    """The design of the records with these labels. `given` has every argument of `DESIGN_DOCS`."""
    lonely_psu = options.choice(given["lonely_psu"], "lonely_psu", stages.LONELY_PSU)
    mse = None if given["mse"] is None else options.flag(given["mse"], "mse")
    of_stages = {name: given[name] for name in ("strata", "cluster", "fpc")}
    of_replicates = {name: given[name] for name in ("type", "scale", "rscales", "rho")}
    if given["replicates"] is not None:
        lonely = None if lonely_psu == "fail" else lonely_psu
        _refuse("a design without replicates", of_stages | {"lonely_psu": lonely})
        weights = stages.sampling_weights(given["weights"], table, index)
        repeated = replicate_weights(given["replicates"], weights, table, index)
        factors = replicate_factors(len(repeated), *of_replicates.values())
        from_estimate = is_acs(given["type"]) if mse is None else mse
        return Design(weights, [], lonely_psu, Replicates(repeated, factors, from_estimate))
    _refuse("replicates", of_replicates | {"mse": mse or None})
    found = stages.sampling_stages(
        given["strata"], given["cluster"], given["fpc"], lonely_psu, table, index
    )
    if given["weights"] is not None:
        weights = stages.sampling_weights(given["weights"], table, index)
    else:
        weights = np.ones(len(index)) if given["fpc"] is None else stages.implied_weights(found)
    return Design(weights, found, lonely_psu, None)


def _refuse(purpose: str, arguments: dict[str, Any]) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise InputError(
            f"{', '.join(given)} can be used only with {purpose}. Describe the design either by "
            "strata, cluster, fpc and lonely_psu, or by replicates, type, scale, rscales, rho and "
            "mse."
        )
