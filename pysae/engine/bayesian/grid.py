"""Integration over the hyperparameters, on the probits of their priors.

Up to three of them get a lattice, which grows from the mode for as long as the density matters.
Four or five get a quasi-random design that is adapted to the posterior and weighted by it.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.special import logsumexp, softmax

from pysae.engine.bayesian.gaussian import Gaussian
from pysae.engine.bayesian.model import LatentLayout
from pysae.engine.bayesian.propagation import Points, cavity, log_prior, propagate, tilt
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.quadrature import standard_points

_LARGE = 1000
"""From this many rows the hyperparameters matter less to each row, and fewer points will do."""
_DROP = 6.0
"""The lattice grows around each point whose log-density is within this of the highest."""
_MOST_POINTS = 600


@dataclass(frozen=True)
class Grid:
    points: Points
    weights: Array
    log_evidence: float
    edge_mass: float
    """The weight on a lattice's unfinished edge, or on a design's heaviest point."""
    axes: Array | None
    """A lattice's steps, one in each row."""

    def refined(self) -> tuple[Array, Array]:
        """Finer probits and weights, for the quantiles of the hyperparameters themselves.

        Each cell of a lattice is divided, and a spline interpolates the log-density.
        """
        probits, size = self.points.probits, self.points.probits.shape[1]
        if self.axes is None:
            return probits, self.weights
        parts = {1: 41, 2: 9, 3: 3}[size]
        within = np.array(list(product((np.arange(parts) + 0.5) / parts - 0.5, repeat=size)))
        nodes = (probits - probits[0]) @ np.linalg.inv(self.axes)
        logs = np.maximum(self.points.log_density - self.points.log_density.max(), -4 * _DROP)
        fine = (nodes[self.weights > 1e-6, None] + within).reshape(-1, size)
        spline = RBFInterpolator(nodes, logs, kernel="cubic", degree=1)
        return probits[0] + fine @ self.axes, softmax(spline(fine))


def integrate(layout: LatentLayout) -> Grid:
    mode, root = _find_mode(layout)
    is_large = layout.observed.size >= _LARGE
    if len(root) > 3:
        return _design(layout, mode, root, 128 if is_large else 512)
    step = 1.5 if is_large else {1: 0.5, 2: 1.0, 3: 1.3}[len(root)]
    for _ in range(3):
        grid = _lattice(layout, mode, step * root, _DROP - 1.5 * is_large)
        if grid.edge_mass < 0.005:
            break
        mode, step = grid.points.take(np.array([grid.weights.argmax()])), 1.7 * step
    return grid


def _with_fixed_sites(layout: LatentLayout, at: Points, probits: Array) -> Array:
    """The log-density up to a constant, with the sites of one point. There its slope is exact."""
    parts = []
    for batch in layout.batches(len(probits)):
        parts.append(Gaussian(layout, probits[batch], at.precision, at.shift).log_evidence)
    logs = np.concatenate(parts) + log_prior(probits)
    if "rho" in layout.transforms:  # It acts through the likelihood, which the sites hide.
        rho = layout.hyperparameters(probits)["rho"]
        copies = at.take(np.zeros(len(rho), dtype=int))
        inside = copies.mean[:, layout.observed], copies.variance[:, layout.observed]
        logs += tilt(layout, rho, cavity(*inside, at.precision, at.shift), inside).log_mass.sum(-1)
    return np.nan_to_num(logs, nan=-1e300)


def _find_mode(layout: LatentLayout) -> tuple[Points, Array]:
    """The mode by Newton's method, and rows that each span a standard deviation around it."""
    size = len(layout.transforms)
    precision = layout.first_precision[None]
    at = propagate(layout, np.zeros((1, size)), precision, np.zeros_like(precision))
    root, reach = 0.3 * np.eye(size), 1.0
    for _ in range(40):
        height, slope, curvature = _derivatives(layout, at, 0.5 * root)
        values, vectors = np.linalg.eigh(-curvature)
        values = np.maximum(np.abs(values), 1)  # No wider than the prior.
        root = (vectors / np.sqrt(values)).T
        move = root.T @ (root @ slope)
        if move @ slope < 0.2:
            break
        move *= min(1, reach / np.linalg.norm(move))
        for shrink in (1, 0.4, 0.15, 0.05):
            trial = at.probits + shrink * move
            if _with_fixed_sites(layout, at, trial)[0] > height:
                break
        else:
            break
        reach *= 2 * shrink
        at = propagate(layout, trial, at.precision, at.shift)
    return at, root


def _derivatives(layout: LatentLayout, at: Points, steps: Array) -> tuple[float, Array, Array]:
    """The log-density, its gradient and its Hessian, by differences along the rows of `steps`."""
    size = len(steps)
    pairs = list(combinations(range(size), 2))
    moves = np.vstack([np.zeros(size), steps, -steps, *(steps[i] + steps[j] for i, j in pairs)])
    heights = _with_fixed_sites(layout, at, at.probits + moves)
    up, down, both = np.split(heights[1:] - heights[0], [size, 2 * size])
    curvature = np.diag(up + down)
    for (i, j), height in zip(pairs, both, strict=True):
        curvature[i, j] = curvature[j, i] = height - up[i] - up[j]
    back = np.linalg.inv(steps)
    return heights[0], back @ (up - down) / 2, back @ curvature @ back.T


def _lattice(layout: LatentLayout, mode: Points, axes: Array, drop: float) -> Grid:
    """Grow outwards in layers. Each new point starts from the sites of a neighbour."""
    size = len(axes)
    directions = np.vstack([np.eye(size, dtype=int), -np.eye(size, dtype=int)])
    layers, places = [mode], [(0,) * size]
    seen, top, edge = set(places), mode.log_density[0], 0
    while True:
        last, parents = layers[-1], {}
        for i in np.argsort(-last.log_density):
            if last.log_density[i] > top - drop:
                for place in map(tuple, places[i] + directions):
                    if place not in seen:
                        seen.add(place)
                        parents[place] = i
        if not parents:
            break
        if len(seen) > _MOST_POINTS:
            edge = len(places)
            break
        places, start = list(parents), last.take(np.array(list(parents.values())))
        probits = mode.probits + np.array(places) @ axes
        layers.append(propagate(layout, probits, start.precision, start.shift))
        top = np.nanmax([top, *layers[-1].log_density])
    points = Points.join(layers)
    points = points.take(np.isfinite(points.log_density))
    weights = softmax(points.log_density)
    log_evidence = logsumexp(points.log_density) + np.linalg.slogdet(axes)[1]
    return Grid(points, weights, float(log_evidence), weights[len(weights) - edge :].sum(), axes)


def _design(layout: LatentLayout, mode: Points, root: Array, count: int) -> Grid:
    """Importance sampling, with a proposal fitted to the last design until the weights are even."""
    centre, covariance = mode.probits[0], 1.5 * root.T @ root
    # The two small designs only fit the proposal: they have too few points to pass the test.
    for size in (count // 4, count // 4, count, count, count):
        grid = _weigh(layout, mode, centre, covariance, size)
        if 1 / (grid.weights @ grid.weights) > 0.4 * count:
            break
        # Flattened weights give steadier moments, and err towards a wider proposal.
        weights = grid.weights**0.7 / np.sum(grid.weights**0.7)
        centre = weights @ grid.points.probits
        deviations = grid.points.probits - centre
        covariance = (weights * deviations.T) @ deviations + 0.15 * covariance
    return grid


def _weigh(
    layout: LatentLayout, mode: Points, centre: Array, covariance: Array, count: int
) -> Grid:
    """Sobol's points with this centre and covariance, weighted by the posterior."""
    standard, log_spread = standard_points(count, len(centre))
    lower = np.linalg.cholesky(covariance)
    start = mode.take(np.zeros(count, dtype=int))
    points = propagate(layout, centre + standard @ lower.T, start.precision, start.shift)
    logs = points.log_density - log_spread
    usable = np.isfinite(logs)
    # The proposal's constant is estimated on the same points, from a standard normal's mass.
    constant = logsumexp(log_prior(standard) - log_spread) - np.linalg.slogdet(lower)[1]
    weights = softmax(logs[usable])
    log_evidence = float(logsumexp(logs[usable]) - constant)
    return Grid(points.take(usable), weights, log_evidence, float(weights.max()), None)
