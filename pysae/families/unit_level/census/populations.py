"""Fixed populations that stand in for random ones, on the model's scale.

A unit's value is its mean, plus the domain's normal effect, plus its own normal error. Nothing
here depends on the order of the units or on the caller's random numbers.
"""

from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import ndtr, ndtri

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import BATCH_FLOATS, batch_size, batches

STEPS = 4
"""Grid points to one standard deviation of the error."""
MARGIN = 28
"""Grid points beyond the least and the greatest mean."""
WIDEST = 500
"""Means that span more standard deviations of the error than this get no grid."""

TYPICAL_UNITS = 2000
"""From this number of units, a population is close to its typical one."""

_WIDEST_HYPERCUBE = 2048
_OFFSETS = np.arange(1.0 - MARGIN, MARGIN)
_SD = np.sqrt(STEPS**2 - 0.25)  # Binning has already added a variance of a quarter step squared.
DENSITY = np.exp(-0.5 * (_OFFSETS / _SD) ** 2) / (_SD * np.sqrt(2 * np.pi))
"""The error's density at whole steps."""
CELLS = ndtr((0.5 - np.abs(_OFFSETS)) / _SD) - ndtr((-0.5 - np.abs(_OFFSETS)) / _SD)
"""The error's chance of being within half a step of each."""


def convolve(values: Array, kernel: Array) -> Array:
    # Not by FFT, whose rounding would swamp the tails, where welfare is largest.
    return np.asarray(convolve1d(values, kernel, mode="constant"))


def grid_size(spread: Array, error_sd: Array) -> int:
    return int((spread / error_sd).max() * STEPS) + 2 * MARGIN + 2


def binned(means: Array, shares: Array | None, start: Array, step: Array, size: int) -> Array:
    """(B, size): the shares of (B, N) means at the points of each fit's grid.

    A unit is spread over three points, so that its mean is kept and its variance is a constant.
    """
    sums = np.zeros((3, len(means), size))
    rows = batch_size(means.shape[1], 2**15)  # What stays in the processor's cache.
    for block in batches(len(means), rows):
        offsets = means[block] - start[block, None]
        offsets *= 1 / step[block, None]
        nearest = np.rint(offsets)
        offsets -= nearest
        if len(nearest) > 1:
            nearest += size * np.arange(len(nearest))[:, None]
        codes = nearest.astype(np.intp).ravel()
        moved = offsets if shares is None else offsets * shares
        whole = None if shares is None else np.broadcast_to(shares, offsets.shape).ravel()
        for power, terms in enumerate((whole, moved.ravel(), (moved * offsets).ravel())):
            sums[power, block] = np.bincount(codes, terms, len(nearest) * size).reshape(-1, size)
    count, linear, square = sums / means.shape[1] if shares is None else sums
    bins = 0.75 * count - square
    bins[:, 1:] += (count / 4 + linear + square)[:, :-1] / 2
    bins[:, :-1] += (count / 4 - linear + square)[:, 1:] / 2
    return np.maximum(bins, 0.0)


def effect_rule(
    effect_sd: Array | float, error_sd: Array | float, fewest: int = 3
) -> tuple[Array, Array]:
    """Gauss-Hermite nodes and weights. The more the effect outweighs the error, the more nodes."""
    ratio = np.max(effect_sd / error_sd)
    count = 3 if ratio < 0.2 else 5 if ratio < 0.7 else 9 if ratio < 1.5 else 41
    return _hermite(max(count, fewest))


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    kept = weights > 1e-9
    return nodes[kept], weights[kept] / weights[kept].sum()


def representative_populations(
    means: Array, effect_sd: float, error_sd: float
) -> Iterator[tuple[Array, Array]]:
    """Batches of (M, N) populations and their (M,) weights, which stand for all that may arise."""
    if means.size >= TYPICAL_UNITS and np.ptp(means) < WIDEST * error_sd:
        values = typical_population(means, None, error_sd, means.size)
        nodes, chances = effect_rule(effect_sd, error_sd, fewest=5)
        for node, chance in zip(nodes, chances, strict=True):
            yield (values + effect_sd * node)[None], np.array([chance])
    else:
        for batch in stratified_populations(np.sort(means), effect_sd, error_sd):
            yield batch, np.full(len(batch), 1 / _rounds(means.size))


def typical_population(means: Array, shares: Array | None, error_sd: float, count: int) -> Array:
    """`count` evenly spaced quantiles of the units' values, without the effect."""
    step = np.array([error_sd / STEPS])
    start = means.min() - MARGIN * step
    size = grid_size(np.ptp(means), step * STEPS)
    reached = convolve(binned(means[None], shares, start, step, size)[0], CELLS).cumsum()
    # Normal scores are nearly linear in the value, so they interpolate well.
    scores = ndtri(reached.clip(1e-15, 1 - 1e-15))
    wanted = ndtri((np.arange(count) + 0.5) / count)
    return np.asarray(start + step * np.interp(wanted, scores, np.arange(size) + 0.5))


def stratified_populations(means: Array, effect_sd: float, error_sd: float) -> Iterator[Array]:
    """Batches of equally likely (M, N) populations, for means in increasing order."""
    rounds = _rounds(means.size)
    width = min(max(64, 1 << (means.size - 1).bit_length()), _WIDEST_HYPERCUBE)
    effects, errors = _hypercube(rounds, width)
    # Units beyond its width use the hypercube again, from another row.
    laps = np.arange(max(1, -(-means.size // width)))
    for batch in batches(rounds, batch_size(means.size, BATCH_FLOATS // 4)):
        rows = np.arange(batch.start, batch.stop)[:, None]
        drawn = errors[(rows + laps) % rounds].reshape(len(rows), -1)[:, : means.size]
        populations = error_sd * drawn.astype(float)
        populations += means
        populations += effect_sd * effects[rows]
        yield populations


def _rounds(units: int) -> int:
    return 512 if units <= 128 else 256


@lru_cache(maxsize=8)
def _hypercube(rounds: int, units: int) -> tuple[Array, Array]:
    """Normal effects and errors, each of which visits every one of `rounds` strata once."""
    effects = ndtri((np.arange(rounds) + 0.5) / rounds)
    # Units take different places within the strata, so that together they reach the far tails.
    places = (0.5 + np.arange(units) * (np.sqrt(5) - 1) / 2) % 1
    errors = ndtri((np.arange(rounds)[:, None] + places) / rounds).astype(np.float32)
    errors = np.random.default_rng(0).permuted(errors, axis=0)
    # Iman and Conover's reordering leaves the effect and the first errors almost uncorrelated.
    first = errors[:, :64]
    for _ in range(4):
        basis, triangle = np.linalg.qr(np.column_stack([np.ones(rounds), effects, first]))
        ranks = (basis * np.sign(triangle.diagonal()))[:, 2:].argsort(0).argsort(0)
        first[:] = np.take_along_axis(np.sort(first, axis=0), ranks, 0)
    return effects / effects.std(), errors
