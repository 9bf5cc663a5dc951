"""Joint draws of eta.

A draw picks a point of the grid and starts from the normal approximation there. Hamiltonian moves
then restore the skew. They follow the normal part exactly, as a rotation, and are kicked by the
rest: the log-likelihood less the log of the sites (split HMC, Shahbaba et al. 2014).
"""

import numpy as np

from pysae.engine.bayesian.gaussian import Gaussian
from pysae.engine.bayesian.grid import Grid
from pysae.engine.bayesian.likelihoods import Normal
from pysae.engine.bayesian.model import LatentLayout
from pysae.engine.bayesian.propagation import Points
from pysae.engine.numerics.linalg import Array

_MOVES = 3
_FLOATS = 300_000
"""The size of a batch of draws."""


def joint_draws(layout: LatentLayout, grid: Grid, count: int, rng: np.random.Generator) -> Array:
    """(count, n) draws in random order. The points get their shares by systematic sampling."""
    ticks = (rng.permutation(count) + rng.random()) / max(count, 1)
    chosen = np.minimum(np.searchsorted(grid.weights.cumsum(), ticks), len(grid.weights) - 1)
    draws = np.empty((count, layout.cells.size))
    for k in np.unique(chosen):
        sampler = _Sampler(layout, grid.points.take(np.array([k])))
        places = np.flatnonzero(chosen == k)
        batches = min(places.size, 1 + places.size * layout.offset.size // _FLOATS)
        for batch in np.array_split(places, batches):
            draws[batch] = sampler.draw(batch.size, rng)
    return draws


class _Sampler:
    """The posterior at one point. Positions are deviations from the normal approximation's mean."""

    def __init__(self, layout: LatentLayout, point: Points) -> None:
        self.layout, self.point = layout, point
        self.gaussian = Gaussian(layout, point.probits, point.precision, point.shift)
        self.sd = np.sqrt(point.variance[0, layout.observed])
        self.steps = max(3, round(0.7 * layout.observed.size**0.25))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        position = self.gaussian.deviations(count, rng)
        if not isinstance(self.layout.likelihood, Normal):
            for _ in range(_MOVES):
                position = self._move(position, rng)
        return self.layout.origin + self.point.mean + position

    def _remainder(self, position: Array) -> tuple[Array, Array]:
        """The log of the likelihood over the sites, and the force that it exerts.

        Any force that depends on the position alone leaves the moves exact. This one is a
        difference quotient, bounded so that a steep likelihood cannot throw a draw far away.
        """
        layout, point, seen = self.layout, self.point, self.layout.observed
        x = (point.mean + position)[:, seen]
        step, rho = 0.01 * self.sd, self.gaussian.values["rho"]
        here, ahead = (
            layout.likelihood.log_density(layout.origin[seen] + at, rho)
            - at * (point.shift - point.precision * at / 2)
            for at in (x, x + step)
        )
        force = np.zeros_like(position)
        force[:, seen] = np.clip((ahead - here) / step, -6 / self.sd, 6 / self.sd)
        return here.sum(-1), force

    def _move(self, start: Array, rng: np.random.Generator) -> Array:
        """A quarter of a turn, which Metropolis's rule accepts or rejects."""
        angle = np.pi / 2 / self.steps
        position, velocity = start, self.gaussian.deviations(len(start), rng)
        gain = np.zeros(len(start))
        for step in range(self.steps + 1):
            remainder, force = self._remainder(position)
            if step == 0:
                gain -= remainder
            force *= angle / 2 if step in (0, self.steps) else angle
            kick = self.gaussian.covariance_times(force)
            gain -= (force * (velocity + kick / 2)).sum(-1)  # The rise in kinetic energy.
            velocity += kick
            if step < self.steps:
                position, velocity = (
                    np.cos(angle) * position + np.sin(angle) * velocity,
                    np.cos(angle) * velocity - np.sin(angle) * position,
                )
        accepted = gain + remainder > -rng.exponential(size=len(start))
        return np.where(accepted[:, None], position, start)
