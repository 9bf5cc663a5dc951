"""Carrying a benchmark's moves from the model's areas to the other levels of the same table."""

from typing import TYPE_CHECKING

import numpy as np

from pysae.core.family import FittedModel
from pysae.core.rows import Levels
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.benchmark import benchmarked
from pysae.errors import InputError

if TYPE_CHECKING:
    from scipy import sparse


def require_benchmarkable(model: FittedModel, series: str | None) -> None:
    """Refuse an indicator whose levels could not be kept in agreement."""
    levels = model.rows().levels
    if levels is None or model.addition(series) == "mean":
        return
    rates = [rate for rate, total in levels.totals.items() if total == series]
    remedy = f"Benchmark {rates[0]!r}, which it follows." if rates else "Benchmark a mean or rate."
    raise InputError(f"{series!r} is no mean, so its levels cannot be moved alike. {remedy}")


def move_matrix(
    model: FittedModel, names: list[str | None], after: Array, by_ratio: bool
) -> "sparse.csr_array":
    """The (rows, rows) matrix that turns the moves of the model's areas into those of every row.

    `after` has the areas' new estimates in the series `names`. Each area's move is shared among its
    cells, and a row of any level moves by the mean over its people. A total moves with its rate.
    """
    from scipy import sparse

    rows, before, population = model.rows(), model.estimates(), model.population()
    levels, series = rows.levels, rows.series(every_level=True)
    assert levels is not None and population is not None
    places, shape = levels.cells.ravel(), (before.size, before.size)
    matrix = sparse.csr_array(shape)
    for name in names:
        own = series[name]
        least, greatest = (np.broadcast_to(bound, before.shape)[own[0]] for bound in model.bounds())
        multiples = _cell_multiples(levels, before[own], after[own], (least, greatest), by_ratio)
        of_totals = np.tile(levels.people * multiples, len(levels.cells))
        areas = np.tile(own[levels.cells[0]], len(levels.cells))
        matrix += sparse.csr_array(
            (of_totals / population[own][places], (own[places], areas)), shape
        )
        if name in levels.totals:
            matrix += sparse.csr_array(
                (of_totals, (series[levels.totals[name]][places], areas)), shape
            )
    return matrix


@np.errstate(all="ignore")
def _cell_multiples(
    levels: Levels, before: Array, after: Array, bounds: tuple[float, float], by_ratio: bool
) -> Array:
    """Each cell's move over its area's. Their mean over an area's people is 1."""
    areas = levels.cells[0]
    shares = levels.people / np.bincount(areas, levels.people)[areas]
    start, moves = np.clip(_cell_values(levels, before, shares), *bounds), after - before
    targets = np.bincount(areas, shares * start)
    targets = np.clip(targets + moves[: targets.size], *bounds)
    directions = np.abs(start) if by_ratio else np.ones(start.size)
    least, greatest = (np.full(start.size, bound) for bound in bounds)
    moved = benchmarked(start[None], directions, shares, areas, targets, (least, greatest))[0]
    multiples = (moved - start) / np.bincount(areas, shares * (moved - start))[areas]
    return np.where(np.isfinite(multiples), multiples, 1.0)


def _cell_values(levels: Levels, estimates: Array, shares: Array) -> Array:
    """Each cell's value: that of the finest level within the areas, tilted by any that cross it."""
    within = [places for places in levels.cells if nests(places, levels.cells[0])]
    finest = max(within, key=lambda places: np.unique(places).size)
    tilt = np.ones(shares.size)
    for places in levels.cells:
        if not nests(finest, places):
            tilt *= np.abs(estimates[places])
    mean_tilt = (np.bincount(finest, shares * tilt) / np.bincount(finest, shares))[finest]
    return np.asarray(estimates[finest] * np.where(mean_tilt > 0, tilt / mean_tilt, 1.0))


def nests(inner: Array, outer: Array) -> bool:
    """Whether the cells that share a place in `inner` always share one in `outer` too."""
    of_inner = np.zeros(inner.max() + 1, dtype=outer.dtype)
    of_inner[inner] = outer
    return bool((of_inner[inner] == outer).all())
