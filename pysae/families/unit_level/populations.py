"""Fixed populations that stand in for random ones, on the model's scale.

A unit's value is its mean, plus the domain's normal effect, plus its own normal error. Nothing
here depends on the order of the units or on the caller's random numbers.
"""

from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import ndtr, ndtri

from pysae.engine.likelihood import BATCH_FLOATS
from pysae.engine.linalg import Array

STEPS = 4
"""Grid points to one standard deviation of the error."""
MARGIN = 28
"""Grid points beyond the least and the greatest mean."""
WIDEST = 500
"""Means that span more standard deviations of the error than this get no grid."""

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
    rows = max(1, 2**15 // means.shape[1])  # What stays in the processor's cache.
    for first in range(0, len(means), rows):
        block = slice(first, first + rows)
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


def effect_rule(effect_sd: Array | float, error_sd: Array | float) -> tuple[Array, Array]:
    """Gauss-Hermite nodes and weights. The more the effect outweighs the error, the more nodes."""
    ratio = np.max(effect_sd / error_sd)
    return _hermite(3 if ratio < 0.2 else 5 if ratio < 0.7 else 9 if ratio < 1.5 else 41)


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    kept = weights > 1e-9
    return nodes[kept], weights[kept] / weights[kept].sum()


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
    rounds = 512 if means.size <= 32 else 256
    effects, errors = _hypercube(rounds, max(64, 1 << (means.size - 1).bit_length()))
    batch = max(1, BATCH_FLOATS // 4 // max(means.size, 1))
    for first in range(0, rounds, batch):
        populations = error_sd * errors[first : first + batch, : means.size].astype(float)
        populations += means
        populations += effect_sd * effects[first : first + batch, None]
        yield populations


@lru_cache(maxsize=8)
def _hypercube(rounds: int, units: int) -> tuple[Array, Array]:
    """Normal effects and errors, each of which visits every one of `rounds` strata once."""
    effects = ndtri((np.arange(rounds) + 0.5) / rounds)
    # Units take different places within the strata, so that together they reach the far tails.
    places = (0.5 + np.arange(units) * (np.sqrt(5) - 1) / 2) % 1
    errors = ndtri((np.arange(rounds)[:, None] + places) / rounds).astype(np.float32)
    return effects / effects.std(), np.random.default_rng(0).permuted(errors, axis=0)
