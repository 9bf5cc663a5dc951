"""Calibrating a design to known totals, and saying why when that fails or strains the weights."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.calibration import (
    TOLERANCE,
    Calibration,
    NormalEquations,
    calibrated_weights,
    cross_products,
    missed_shares,
)
from pysae.errors import DataWarning, InputError, warn
from pysae.families.direct.survey.design import Design
from pysae.families.direct.survey.totals import KnownTotals
from pysae.inputs import messages

_EXTREME = 5
"""A weight is extreme if it changes by this factor more, or less, than the weights' sum does."""


def calibrated_design(
    design: Design,
    sizes: Array | None,
    known: KnownTotals,
    formula: str,
    method: str,
    index: pd.Index,
) -> Design:
    """The design whose weights, and each replicate's, meet the totals once they count people."""
    people = np.ones(len(index)) if sizes is None else sizes
    before = design.weights * people
    after = _weights(known, before, method, "the survey")
    replicates = design.replicates
    if replicates is not None:
        repeated = [
            _weights(known, weights * people, method, f"replicate {number}") / people
            for number, weights in enumerate(replicates.weights, 1)
        ]
        replicates = replace(replicates, weights=repeated)
    if sizes is not None and known.population is not None:
        _warn_of_households(known.population, design.weights.sum(), before.sum())
    _warn_of_weights(before, after, index)
    _warn_of_lost_totals(design, after)
    is_cells = known.x.nnz == len(index) and (known.x.data == 1).all()
    kind = "post-stratification" if is_cells else method
    description = f"{kind} on {formula.strip()} ({len(known.totals):,} totals)"
    step = Calibration(known.x, known.totals, before, after, description)
    return replace(
        design,
        weights=after / people,
        replicates=replicates,
        calibrations=(*design.calibrations, step),
    )


def _weights(known: KnownTotals, start: Array, method: str, sample: str) -> Array:
    """The calibrated weights of the survey or of one replicate."""
    names = np.array(known.names)
    if (empty := (abs(known.x).T @ np.abs(start) == 0) & (known.totals != 0)).any():
        raise InputError(
            f"In {sample}, no record with a weight has {messages.listing(names[empty])}, so no "
            "weights can give that total. Merge those cells with others, in the records and in "
            "totals."
        )
    weights = calibrated_weights(known.x, start, known.totals, method == "raking")
    missed = ~(missed_shares(known.x, weights, known.totals) < TOLERANCE)
    if not missed.any():
        return weights
    _refuse_collinear(known, start, sample)
    remedy = ", or use method='linear', which allows negative weights" * (method == "raking")
    raise InputError(
        f"The calibration of {sample} did not converge: it found no weights that give the totals "
        f"of {messages.listing(names[missed])}. Check those totals and their units, merge rare "
        f"cells{remedy}."
    )


def _refuse_collinear(known: KnownTotals, start: Array, sample: str) -> None:
    """Name a column that follows from others in the sample, while its total does not."""
    equations, products = NormalEquations(known.x, start), cross_products(known.x, start)
    lengths = np.sqrt(np.abs(products.diagonal()))
    for column in np.setdiff1d(np.arange(len(known.totals)), equations.independent):
        slopes, total = equations.solve(products[column]), known.totals[column]
        implied = slopes @ known.totals
        if abs(implied - total) > TOLERANCE * abs(total):
            others = np.array(known.names)[np.abs(slopes) * lengths > 1e-6 * lengths[column]]
            raise InputError(
                f"In {sample}, {known.names[column]!r} is collinear with "
                f"{messages.listing(others)}. Their totals imply {implied:,.12g} for it, but "
                f"totals has {total:,.12g}. Make the totals agree, merge cells, or drop a term."
            )


def _warn_of_households(population: float, records: float, people: float) -> None:
    """Notice totals that are much nearer to the number of households than to that of people."""
    if population > 0 and abs(np.log(population / records)) < abs(np.log(population / people)) / 2:
        warn(
            DataWarning,
            f"With size, totals count people. These sum to {population:,.0f}, but the weights give "
            f"{people:,.0f} people in {records:,.0f} records. For counts of households, divide the "
            "term by the size, as in '~ region:I(1/members) - 1'.",
        )


def _warn_of_weights(before: Array, after: Array, index: pd.Index) -> None:
    if (negative := after < 0).any():
        warn(
            DataWarning,
            f"Calibration gives negative weights in {messages.rows(negative, index)}. A rate can "
            "then leave 0 to 1, and quantiles and models need positive weights. Use "
            "method='raking', or fewer totals.",
        )
        return
    usual = after.sum() / before.sum()
    factors = np.divide(after, before, out=np.full(len(after), usual), where=before != 0)
    if (extreme := (factors > usual * _EXTREME) | (factors < usual / _EXTREME)).any():
        warn(
            DataWarning,
            f"Calibration multiplies the weights by {factors.min():.3g} to {factors.max():.3g}, "
            f"against {usual:.3g} on average. The extremes, in {messages.rows(extreme, index)}, "
            "make estimates unstable. Check the totals, or merge rare cells.",
        )


def _warn_of_lost_totals(design: Design, after: Array) -> None:
    for earlier in design.calibrations:
        missed = missed_shares(earlier.x, after, earlier.totals).max()
        if missed > 10 * TOLERANCE:
            warn(
                DataWarning,
                f"The weights now miss the totals of the earlier calibration, "
                f"{earlier.description}, by up to {100 * missed:.2g}%. To meet both sets, put them "
                "in one formula.",
            )
