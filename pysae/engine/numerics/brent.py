"""Brent's search for a minimum on an interval, with the steps and stopping rule of R's optimize."""

from collections.abc import Callable, Generator, Sequence

import numpy as np

from pysae.engine.numerics.linalg import EPSILON, Array

R_TOLERANCE = EPSILON**0.25
"""optimize's default, which is absolute: 1.22e-4."""
_GOLDEN = (3 - 5**0.5) / 2


def minimise(
    function: Callable[[Array, Array], Array],
    intervals: Sequence[tuple[float, float]],
    tolerance: float = R_TOLERANCE,
) -> tuple[Array, Array]:
    """One search for each interval, side by side. Return the minima, and the steps to each.

    `function(searches, points)` gives the value for each of those searches at its point.
    """
    searches = [_search(low, high, tolerance) for low, high in intervals]
    points = {i: next(search) for i, search in enumerate(searches)}
    minima, steps = np.empty(len(searches)), np.zeros(len(searches), dtype=int)
    while points:
        active = np.array(list(points))
        values = np.nan_to_num(function(active, np.array(list(points.values()))), nan=np.inf)
        steps[active] += 1
        for i, value in zip(active.tolist(), values.tolist(), strict=True):
            try:
                points[i] = searches[i].send(value)
            except StopIteration as finished:
                minima[i] = finished.value
                del points[i]
    return minima, steps


def _search(low: float, high: float, tolerance: float) -> Generator[float, float, float]:
    """Yield each point to try, and receive its value. Parabolas lead where they can be trusted."""
    best = second = third = low + _GOLDEN * (high - low)
    at_best = at_second = at_third = yield best
    step = earlier_step = 0.0
    while True:
        middle, least = (low + high) / 2, EPSILON**0.5 * abs(best) + tolerance / 3
        if abs(best - middle) <= 2 * least - (high - low) / 2:
            return best
        above = below = limit = 0.0  # The parabola's vertex is at best + above / below.
        if abs(earlier_step) > least:
            one = (best - second) * (at_best - at_third)
            other = (best - third) * (at_best - at_second)
            above, below = (best - third) * other - (best - second) * one, 2 * (other - one)
            above, below = (-above, below) if below > 0 else (above, -below)
            limit, earlier_step = earlier_step, step
        is_inside = below * (low - best) < above < below * (high - best)
        if is_inside and abs(above) < abs(below * limit / 2):
            step = above / below
            if min(best + step - low, high - best - step) < 2 * least:
                step = least if best < middle else -least
        else:
            earlier_step = (high if best < middle else low) - best
            step = _GOLDEN * earlier_step
        trial = best + (step if abs(step) >= least else least if step > 0 else -least)
        at_trial = yield trial
        if at_trial <= at_best:
            low, high = (low, best) if trial < best else (best, high)
            third, second, best = second, best, trial
            at_third, at_second, at_best = at_second, at_best, at_trial
            continue
        low, high = (trial, high) if trial < best else (low, trial)
        if at_trial <= at_second or second == best:
            third, second, at_third, at_second = second, trial, at_second, at_trial
        elif at_trial <= at_third or third in (best, second):
            third, at_third = trial, at_trial
