"""Stationary AR(1) effects over time, independent between series."""

import numpy as np

from pysae.engine.covariance.blocks import BlockCovariance
from pysae.engine.covariance.diagonal import variance_floor
from pysae.engine.covariance.space import Box, Parameter, correlation
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError

SERIES_CELLS = 250_000_000
"""The limit on the squared lengths of all series, each of which is held as dense matrices."""


class Autoregressive(BlockCovariance):
    """Cov(u_s, u_t) = variance rho^|s - t| / (1 - rho^2), for whole-number times with any gaps."""

    space: Box

    def __init__(self, noise: Array, series: Groups, times: Array, names: tuple[str, str]) -> None:
        if (cells := int(series.sizes @ series.sizes)) > SERIES_CELLS:
            raise InputError(
                f"AR(1) effects cannot hold series of up to {series.sizes.max():,} periods: their "
                f"squared lengths add up to {cells:,}, and the limit is {SERIES_CELLS:,}. Merge "
                "periods, keep the recent ones, or use independent time effects."
            )
        self.noise = noise
        self.times = times
        self.stacks = series.by_size(times)
        self._lags = []
        for rows in self.stacks:
            offsets = times[rows] - times[rows[:, :1]]
            if (offsets == offsets[0]).all():
                offsets = offsets[:1]
            lags = np.abs(offsets[:, :, None] - offsets[:, None])
            distinct = np.unique(lags)
            self._lags.append((distinct, distinct.searchsorted(lags)))
        spacing = int(np.gcd.reduce(np.concatenate([distinct for distinct, _ in self._lags]))) or 1
        self.space = Box(
            Parameter(names[0], variance_floor(noise)), correlation(names[1], names[0], spacing)
        )

    def blocks(self, theta: Array, stack: int) -> tuple[Array, Array]:
        lags, pattern = self._lags[stack]
        variance, rho = theta[:, :1], theta[:, 1:]
        shape = rho**lags / (1 - rho**2)
        slope = (lags * rho ** np.maximum(lags - 1, 0) + 2 * rho * shape) / (1 - rho**2)
        return (variance * shape).take(pattern, -1), np.stack([shape, variance * slope], 1).take(
            pattern, -1
        )

    def innovation_scales(self, theta: Array) -> Array:
        return np.full(self.noise.size, np.sqrt(theta[0]))

    def colour(self, theta: Array, innovations: Array) -> Array:
        rho = theta[1]
        effects = innovations / np.sqrt(1 - rho**2)
        for rows in self.stacks:
            for before, now in zip(rows.T[:-1], rows.T[1:], strict=True):
                carried = rho ** (self.times[now] - self.times[before])
                effects[:, now] = (
                    carried * effects[:, before] + np.sqrt(1 - carried**2) * effects[:, now]
                )
        return effects
