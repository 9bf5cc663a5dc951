"""Reading and checking a survey's weights, strata, clusters and population corrections."""

from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.survey import Stage
from pysae.errors import InputError
from pysae.inputs import columns, messages
from pysae.inputs.codes import Codes, code_column
from pysae.inputs.table import Table

LONELY_PSU = ("fail", "remove", "certainty", "adjust", "average")


def sampling_weights(weights: Any, table: Table, index: pd.Index) -> Array:
    values = columns.numbers(weights, "weights", table, len(index))
    label = columns.describe(weights, "weights")
    columns.require_finite(values, label, index, "Every record needs a weight, which may be 0.")
    if (values < 0).any():
        raise InputError(
            f"{label} is negative in {messages.rows(values < 0, index)}. A sampling weight cannot "
            "be negative: check for a code that marks a missing value, or bound the calibration."
        )
    if not values.any():
        raise InputError(f"{label} is zero in every row, so there is nothing to estimate.")
    return values


def implied_weights(stages: list[Stage]) -> Array:
    """The inverse of each record's chance of selection, from the stages' sampling fractions."""
    chances = np.prod([stage.fraction[stage.stratum][stage.cluster] for stage in stages], axis=0)
    if not chances.all():
        raise InputError("fpc implies an infinite population, and so no weights. Give weights.")
    return 1 / chances


def by_stage(argument: Any, rows: int) -> list[Any]:
    """A column for each stage, from one column, a list of names, or a frame."""
    if argument is None:
        return []
    if isinstance(argument, pd.DataFrame):
        return [column for _, column in argument.items()]
    is_short_list = isinstance(argument, list | tuple) and 0 < len(argument) < rows
    if is_short_list and all(isinstance(item, str) or np.ndim(item) == 1 for item in argument):
        return list(argument)
    return [argument]


def sampling_stages(
    strata: Any, cluster: Any, fpc: Any, lonely_psu: str, table: Table, index: pd.Index
) -> list[Stage]:
    """The stages that add to the variance. Without fpc, only the first does."""
    rows = len(index)
    clusters, corrections = by_stage(cluster, rows) or [None], by_stage(fpc, rows)
    if corrections and len(corrections) != len(clusters):
        raise InputError(
            f"fpc has {len(corrections)} column(s), but cluster describes {len(clusters)} "
            "stage(s). Give both a column for each stage."
        )
    values = [_corrections(column, table, index) for column in corrections]
    are_sizes = any((column > 1).any() for column in values)
    within = (
        np.zeros(rows, dtype=int) if strata is None else _numbered(strata, "strata", table, rows)
    )
    stages = []
    for number, column in enumerate(clusters if corrections else clusters[:1]):
        own = np.arange(rows) if column is None else _numbered(column, "cluster", table, rows)
        # A cluster's code has meaning only within its stratum.
        width = int(own.max()) + 1
        positions, pairs = pd.factorize(within * width + own, sort=True)
        stratum = pairs // width
        sampled = np.bincount(stratum)
        fraction = np.zeros(len(sampled))
        if corrections:
            label = columns.describe(corrections[number], "fpc")
            fraction = _fractions(values[number], are_sizes, within, sampled, label, index)
        stages.append(Stage(positions, stratum, sampled, fraction))
        _check_lonely(stages[-1], number, lonely_psu, index)
        within = positions
    return stages


def _numbered(argument: Any, name: str, table: Table, rows: int) -> Array:
    return Codes.unsorted(code_column(argument, name, table, rows)).positions.astype(np.int64)


def _corrections(fpc: Any, table: Table, index: pd.Index) -> Array:
    values = columns.numbers(fpc, "fpc", table, len(index))
    if (bad := np.isnan(values) | (values < 0)).any():
        raise InputError(
            f"{columns.describe(fpc, 'fpc')} is missing or negative in "
            f"{messages.rows(bad, index)}. Give each record its stratum's number of clusters in "
            "the population, or its sampling fraction."
        )
    return values


def _fractions(
    values: Array, are_sizes: bool, stratum: Array, sampled: Array, label: str, index: pd.Index
) -> Array:
    """Each stratum's sampling fraction, from its records' population sizes or fractions."""
    if are_sizes and (values < 1).any():
        raise InputError(
            f"{label} is below 1 in {messages.rows(values < 1, index)}, but fpc is above 1 "
            "elsewhere. Give population sizes throughout, or sampling fractions throughout."
        )
    given = np.empty(len(sampled))
    given[stratum] = values
    if (varies := ~np.isclose(values, given[stratum], rtol=1e-12, atol=0)).any():
        raise InputError(
            f"{label} differs from other values of its stratum in "
            f"{messages.rows(varies, index)}. It must be constant in a stratum, and at a later "
            "stage in a cluster of the stage before: check strata and cluster."
        )
    if are_sizes and (short := given < sampled).any():
        raise InputError(
            f"{label} is less than the number of sampled clusters in the stratum of "
            f"{messages.rows(short[stratum], index)}. It counts the population's clusters, or its "
            "units if there is no cluster."
        )
    return sampled / given if are_sizes else given


def _check_lonely(stage: Stage, number: int, lonely_psu: str, index: pd.Index) -> None:
    """Check for strata with a single cluster.

    A later stage has no other stratum in its cluster, and so none to average.
    """
    remedies = ["remove", "certainty", "adjust"] + (["average"] if number == 0 else [])
    if lonely_psu in remedies or not stage.is_lonely.any():
        return
    rows = messages.rows(stage.is_lonely[stage.stratum][stage.cluster], index)
    problem = (
        f"{stage.is_lonely.sum():,} of the strata have only one cluster, in {rows}"
        if number == 0
        else f"Stage {number + 1} has only one unit in the clusters of {rows}"
    )
    advice = "'adjust' is the cautious choice" if number == 0 else "With each, it adds nothing"
    raise InputError(
        f"{problem}, which cannot give a variance. Merge them with others, or set lonely_psu to "
        f"one of {messages.listing(remedies)}. {advice}."
    )
