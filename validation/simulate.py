"""Simulated data for cases, tests and benchmarks.

Draws come from NumPy's frozen legacy generator and are rounded, so they are the same on every
machine and the recordings stay valid.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

from pysae.engine.numerics.linalg import Array


def rounded(values: Array) -> Array:
    """Six significant digits."""
    if values.size > 20_000:  # Too large to be recorded.
        return values
    return np.array([float(f"{value:.5e}") for value in values.tolist()])


def areas(
    count: int, seed: int, variance: float = 1.0, spread: float = 0.6, scale: float = 1.0
) -> pd.DataFrame:
    """Fay-Herriot data: y, x, z, a group g, and variances v whose logs have the given spread."""
    draws = np.random.RandomState(seed)
    x, z = draws.normal(size=count), draws.gamma(2.0, size=count)
    v = np.exp(draws.normal(0, spread, count))
    y = 3 + x - 0.5 * z + draws.normal(0, np.sqrt(variance + v))
    columns = {"y": y * scale, "x": x, "z": z, "v": v * scale**2}
    frame = pd.DataFrame({name: rounded(values) for name, values in columns.items()})
    return frame.assign(g=np.arange(count) % 3 + 1)


def _standardised(pairs: Array, count: int) -> sparse.csr_array:
    both = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)
    weights = 1 / np.bincount(both[:, 0], minlength=count)[both[:, 0]]
    return sparse.csr_array((weights, (both[:, 0], both[:, 1])), shape=(count, count))


def grid(rows: int, columns: int) -> sparse.csr_array:
    """Row-standardised neighbours across the edges of a grid's cells."""
    cell = np.arange(rows * columns).reshape(rows, columns)
    pairs = [np.column_stack([c[:-1].ravel(), c[1:].ravel()]) for c in (cell, cell.T)]
    return _standardised(np.vstack(pairs), cell.size)


def irregular(count: int, seed: int = 0, islands: int = 0) -> sparse.csr_array:
    """Row-standardised neighbours like a real map's, about six to an area, with islands last."""
    points = np.random.RandomState(seed).uniform(size=(count - islands, 2)) * [1.6, 1]
    corners = Delaunay(points).simplices
    pairs = np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]])
    lengths = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    return _standardised(pairs[lengths < 4 * np.median(lengths)], count)


def spatial(
    weights: sparse.csr_array,
    seed: int,
    variance: float = 1.0,
    rho: float = 0.5,
    spread: float = 0.6,
) -> pd.DataFrame:
    """Fay-Herriot data whose area effects follow a SAR process."""
    count = weights.shape[0]
    frame = areas(count, seed, 0.0, spread)
    return frame.assign(y=rounded(frame.y.to_numpy() + _sar_effects(weights, seed, variance, rho)))


def _sar_effects(weights: sparse.csr_array, seed: int, variance: float, rho: float) -> Array:
    shocks = np.random.RandomState(seed + 10**6).normal(0, np.sqrt(variance), weights.shape[0])
    return spsolve(sparse.csc_matrix(sparse.identity(shocks.size) - rho * weights), shocks)


def _ar_effects(series: int, periods: int, seed: int, variance: float, rho: float) -> Array:
    effects = np.random.RandomState(seed + 2 * 10**6).normal(
        0, np.sqrt(variance), (periods, series)
    )
    effects[0] /= np.sqrt(1 - rho**2)
    for period in range(1, periods):
        effects[period] += rho * effects[period - 1]
    return effects.T.ravel()


def panel(
    weights: sparse.csr_array,
    periods: int,
    seed: int,
    theta: tuple[float, ...] = (1.0, 0.5, 1.0, 0.4),
) -> pd.DataFrame:
    """Areas by periods, with SAR area effects and AR(1) time effects. theta is ordered as in R."""
    count = weights.shape[0]
    frame = areas(count * periods, seed, 0.0, 0.4)
    effects = np.repeat(_sar_effects(weights, seed, *theta[:2]), periods)
    effects += _ar_effects(count, periods, seed, *theta[2:])
    return frame.assign(
        y=rounded(frame.y.to_numpy() + effects),
        area=np.repeat(np.arange(1, count + 1), periods),
        time=np.tile(np.arange(1, periods + 1), count),
    )


def nested(
    domains: int,
    subdomains: int,
    periods: int,
    seed: int,
    theta: tuple[float, ...] = (1.0, 1.0, 1.0, 0.0),
) -> pd.DataFrame:
    """Three-fold data. theta holds the three variances from the top level down, then rho."""
    series = domains * subdomains
    frame, draws = areas(series * periods, seed, 0.0, 0.4), np.random.RandomState(seed + 10**6)
    effects = np.repeat(draws.normal(0, np.sqrt(theta[0]), domains), subdomains)
    effects = np.repeat(effects + draws.normal(0, np.sqrt(theta[1]), series), periods)
    effects += _ar_effects(series, periods, seed, *theta[2:])
    codes = np.indices((domains, subdomains, periods)).reshape(3, -1) + 1
    y = rounded(frame.y.to_numpy() + 0.5 * frame.z.to_numpy() + effects)
    return frame.assign(y=y, dom=codes[0], subdom=codes[1], time=codes[2])


def multivariate(
    count: int,
    seed: int,
    targets: int,
    variance: float = 2.0,
    rho: float = 0.6,
    missing: float = 0.15,
) -> pd.DataFrame:
    """Targets y1, y2, ... with variances v1, ... and covariances c12, ..., some of them missing."""
    draws = np.random.RandomState(seed)

    def correlated(correlation: float) -> Array:
        shared, own = draws.normal(size=(count, 1)), draws.normal(size=(count, targets))
        return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own

    columns = {"x": draws.normal(size=count), "z": draws.normal(size=count)}
    deviations = np.exp(draws.normal(0, 0.25, (count, targets)))
    y = 5 + np.sqrt(variance) * correlated(rho) + deviations * correlated(0.3)
    y[:, :2] += np.column_stack([columns["x"], columns["z"]])
    y[draws.uniform(size=y.shape) < missing] = np.nan
    for i in range(targets):
        columns |= {f"y{i + 1}": y[:, i], f"v{i + 1}": deviations[:, i] ** 2}
        columns |= {f"c{j + 1}{i + 1}": 0.3 * deviations[:, i] * deviations[:, j] for j in range(i)}
    return pd.DataFrame({name: rounded(values) for name, values in columns.items()})


def population(
    domains: int, seed: int, variance: float = 0.15, size: int = 60
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Log-normal incomes y with x and a category kind: a sample, and the units outside it.

    The first domain has one sampled unit and the last has none.
    """
    draws = np.random.RandomState(seed)
    dom = draws.permutation(
        np.repeat(np.arange(1, domains + 1), draws.randint(size // 2, 2 * size, domains))
    )
    x, kind = draws.normal(dom % 3 / 2), draws.randint(3, size=dom.size)
    effects = draws.normal(0, np.sqrt(variance), domains + 1)
    y = np.exp(2 + 0.3 * x + 0.2 * kind + effects[dom] + draws.normal(0, 0.5, dom.size))
    units = pd.DataFrame(
        {"dom": dom, "x": rounded(x), "kind": np.array(list("abc"))[kind], "y": rounded(y)}
    )
    quota = np.r_[0, 1, draws.randint(3, 14, domains - 2), 0]
    sampled = units.groupby("dom").cumcount() < quota[dom]
    return units[sampled].reset_index(drop=True), units[~sampled].reset_index(drop=True)
