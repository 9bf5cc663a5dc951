"""Every area's deletion from a spatial model at one theta, for the cost of a few fits.

With the notation of `AreaEffect`, the data give area d the precision a, and leave its effect the
variance t. The area's block of V^-1 is then A^-1 - t w w', where w = A^-1 1, and deleting the area
is a low-rank update by that block. Scores, informations and g3 are derivatives along a line in V,
so the updates are written once, on Taylor series. Arrays are (D, T, ...): areas by their rows.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from pysae.engine.covariance.diagonal import NoEffects
from pysae.engine.covariance.spatial import SpatialEffect, SpatialMarginal
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.influence.series import Series, directions, gradients, half_hessians
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import (
    Array,
    apply,
    diagonal,
    inner,
    inverse,
    inverse_root,
    outer,
    transpose,
    unit_scales,
)
from pysae.engine.uncertainty import mse

_LEAST_UNEXPLAINED = 1e-5
"""Where 1 - a t is below this, the direct estimates are so exact that an update loses digits."""
_NUDGE = 2e-7


@dataclass(frozen=True)
class _Path:
    """The quantities behind the updates, as Taylor series along one direction in theta."""

    direction: Array
    effects: Series
    """The covariance of the effects within areas: (D, T, T)."""
    within: Series
    """A^-1: (D, T, T)."""
    weights: Series
    """w: (D, T, 1)."""
    precision: Series
    """a: (D, 1, 1)."""
    variance: Series
    """t: (D, 1, 1)."""
    v_block: Series
    """Of V^-1, with the identity's rows where there is no estimate: (D, T, T)."""
    p_block: Series
    """Of P, likewise."""
    py: Series
    """(D, T, 1)."""


class SpatialUpdates:
    """Low-rank updates that delete each area from a spatial model, at one theta.

    Results have a row for each area of the field. It is NaN if the update is not accurate.
    """

    def __init__(self, fit: Gls) -> None:
        covariance, marginal = fit.problem.covariance, fit.marginal
        assert isinstance(covariance, SpatialEffect) and isinstance(marginal, SpatialMarginal)
        self.fit, self.covariance, self.marginal = fit, covariance, marginal
        areas = covariance.areas
        self.places = np.empty(areas.codes.size, dtype=int)
        for rows in areas.by_size():
            self.places[rows] = np.arange(rows.shape[1])
        # The j-th probe marks the j-th row of every area, and so reads a column of every block.
        probes = (self.places == np.arange(areas.sizes.max())[:, None])[None].astype(float)
        self.effects = self._by_area(marginal.within.effects(probes)[0])
        self.within = self._by_area(marginal.within.solve(probes)[0])
        self.slopes = [self._by_area(slope) for slope in marginal.within.derivatives(probes)[0]]
        self.padding = np.eye(self.within.shape[1]) * (self.within == 0)
        self.field = self._field(marginal.precision[0])
        self.unexplained = 1 - marginal.precision[0] * self.field.g1()[0]

    def _by_area(self, values: Array) -> Array:
        """(m, n) to (D, T, m), with zeros where an area has fewer rows."""
        areas = self.covariance.areas
        blocks = np.zeros((areas.count, areas.sizes.max(), len(values)))
        blocks[areas.codes, self.places] = values.T
        return blocks

    def _field(self, precision: Array) -> SpatialMarginal:
        """The model of the area effects alone, given data of this (D,) precision."""
        seen, areas = precision > 0, Groups.singles(precision.size)
        noise = NoEffects(1 / np.where(seen, precision, precision.max()))
        model = SpatialEffect(noise, areas, self.covariance.field, ("variance", "rho"))
        return model.at(self.fit.theta[:, :2], seen[None])

    def _if_accurate(self, values: Array) -> Array:
        values[~(self.unexplained > _LEAST_UNEXPLAINED)] = np.nan
        return values

    def _path(self, direction: Array) -> _Path:
        slope = np.zeros_like(self.effects)
        for step, block in zip(direction[2:], self.slopes, strict=True):
            slope += step * block
        turn = -self.within @ slope
        within = Series(self.within, turn @ self.within, turn @ turn @ self.within)
        weights = within.map(lambda blocks: blocks.sum(2, keepdims=True))
        precision = weights.map(lambda blocks: blocks.sum(1, keepdims=True))
        variance = _variance(self.field, direction, precision)
        v_block = within - variance * (weights @ weights.T) + Series.line(self.padding)

        def turned(vectors: Array) -> Array:
            moved = np.tensordot(direction, self.marginal.derivatives(vectors[None])[0], 1)
            return -self.marginal.solve(moved[None])[0]

        fit, x = self.fit, self.fit.problem.x
        solved = np.vstack([fit.forms.vx[0], fit.py])
        once = turned(solved)
        both = Series(solved, once, turned(once))
        vx, vy = both.map(lambda rows: rows[:-1]), both.map(lambda rows: rows[-1:])
        qvx = vx.map(lambda rows: rows @ x.T).inverse() @ vx
        py = vy - vy.map(lambda rows: rows @ x.T) @ qvx
        p_block = v_block - vx.map(self._by_area) @ qvx.map(self._by_area).T
        effects = Series.line(self.effects, slope)
        return _Path(
            direction,
            effects,
            within,
            weights,
            precision,
            variance,
            v_block,
            p_block,
            py.map(self._by_area),
        )

    def coefficient_shifts(self) -> Array:
        """b - b_(d): (D, p)."""
        path = self._path(np.zeros(self.fit.theta.shape[1]))
        pull = self._by_area(self.fit.q[0] @ self.fit.forms.vx[0])
        shifts = transpose(pull) @ inverse(path.p_block.value) @ path.py.value
        return self._if_accurate(shifts[..., 0])

    def scores(self) -> Array:
        """The (D, k) scores without each area.

        A deletion multiplies |V| by the determinant of the area's block of V^-1, and lowers y'Py.
        """
        changes = []
        for direction in np.eye(self.fit.theta.shape[1]):
            path = self._path(direction)
            block = path.p_block if self.fit.problem.method == "REML" else path.v_block
            lost = path.py.T @ path.p_block.inverse() @ path.py
            changes.append(lost.first[:, 0, 0] - block.logdet_change().first)
        return self._if_accurate(self.fit.score() + np.column_stack(changes) / 2)

    def measures(self, rows: Array) -> tuple[Array, Array]:
        """The (D, k, k) informations, and the (D, 4) sums of g1, g2, g3 and the MSE.

        The sums are over the other areas' rows, with these (n,) weights.
        """
        fit, marked = self.fit, self._by_area(rows[None])
        # In standard errors, the mixed derivatives lose nothing by being found as differences.
        scales = unit_scales(fit.information("ML"))[0]
        size = len(scales)
        paths = map(self._path, directions(scales))
        first = next(paths)
        others = _OtherAreas(self, first, marked)
        along = [
            [path.v_block.logdet_change(), path.p_block.logdet_change(), *others.g1(path)]
            for path in itertools.chain([first], paths)
        ]
        v_logs, p_logs, g1, bent = zip(*along, strict=True)

        restricted = fit.information("REML") * outer(scales) - half_hessians(p_logs, size)
        root = inverse_root(restricted)
        spread = root @ transpose(root)
        g3 = -(spread * half_hessians(g1, size)).sum((1, 2))
        g2 = others.g2(first)
        total = g1[0].value + g2 - 2 * (spread * half_hessians(bent, size)).sum((1, 2))
        information = restricted
        if fit.problem.method == "ML":
            information = fit.information() * outer(scales) - half_hessians(v_logs, size)
            traces = fit.fixed_traces() * scales
            traces = traces + gradients(v_logs, size) - gradients(p_logs, size)
            total += inner(apply(spread, traces), gradients(g1, size)) / 2
        information = information / outer(np.where(scales > 0, scales, 1.0))
        return information, self._if_accurate(np.column_stack([g1[0].value, g2, g3, total]))


class _OtherAreas:
    """Sums over the marked rows outside each area, once that area is deleted.

    Row i of area j has g1 = g1_within + h_i^2 t_j. Deleting d adds T_jd^2 a_d / (1 - a_d t_d) to
    t_j, where T is the effects' conditional covariance. With H_j the sum of the marked h_i^2, the
    sum of H_j T_jd^2 over j is the slope of -t_d when the precisions move along H.
    """

    def __init__(self, updates: SpatialUpdates, path: _Path, marked: Array) -> None:
        self.updates, self.marked = updates, marked
        load, precision = self._load(path).value, path.precision.value
        # The more exact the data, the less the areas hold on each other, and the longer the step.
        nudge = _NUDGE / updates.unexplained.clip(_LEAST_UNEXPLAINED).mean()
        self.step = nudge / (load.max() * (path.variance.value.max() + 1 / precision.max()))
        self.nudged = updates._field((precision + self.step * load).ravel())

    def _exposure(self, path: _Path) -> Series:
        """h = 1 - G_within A^-1 1, the share of its area effect's error in each row: (D, T, 1)."""
        return Series.line(np.ones_like(self.marked)) - path.effects @ path.weights

    def _total(self, values: Series) -> Series:
        return values.map(lambda blocks: (blocks * self.marked).sum(1, keepdims=True))

    def _load(self, path: _Path) -> Series:
        """H_j, the sum of h_i^2 over the marked rows i of each area j: (D, 1, 1)."""
        exposure = self._exposure(path)
        return self._total(exposure * exposure)

    def _reach(self, path: _Path, load: Series, variance: Series, nudged: Series) -> Series:
        """The sum of H_j T_jd^2 / (1 - a_d t_d) over j other than d, from t and the nudged t."""
        one = Series.line(np.ones_like(variance.value))
        left = one - path.precision * variance
        nudged_left = one - (path.precision + load.scaled(self.step)) * nudged
        # t / (1 - a t) is the variance without the area's own data, on which its own H has no hold.
        fall = variance * left.inverse() - nudged * nudged_left.inverse()
        return left * fall.scaled(1 / self.step)

    def _nudged_variance(self, path: _Path, load: Series) -> Series:
        return _variance(self.nudged, path.direction, path.precision + load.scaled(self.step))

    def g1(self, path: _Path) -> tuple[Series, Series]:
        """Two (D,) series of the other areas' summed g1. The second adds g4 / 2 at order t^2."""
        effects, load = path.effects, self._load(path)
        inside = effects - effects @ path.within @ effects
        within = self._total(inside.map(lambda blocks: diagonal(blocks)[..., None]))

        def summed(variance: Series, nudged: Series) -> Series:
            others = (within + load * variance).map(lambda own: own.sum() - own)
            gained = path.precision * self._reach(path, load, variance, nudged)
            return (others + gained).map(np.ravel)

        variance, nudged = path.variance, self._nudged_variance(path, load)
        plain = summed(variance, nudged)
        if not isinstance(self.updates.covariance.within, NoEffects):  # A panel's MSE has no g4.
            return plain, plain
        return plain, summed(
            _bent(variance, self.updates.field, path.direction),
            _bent(nudged, self.nudged, path.direction),
        )

    def g2(self, path: _Path) -> Array:
        """The sum of g2 over the other areas, without each area d: (D,).

        Deleting d widens Q, and adds h_i T_jd shift_d to row i's unexplained design.
        """
        updates, fit = self.updates, self.updates.fit
        q, vx = fit.q[0], updates._by_area(fit.forms.vx[0])
        pull = vx @ q
        widening = inverse(path.p_block.value) @ pull

        def form(left: Array, right: Array) -> Array:
            """The sum of left_i' Q_(d) right_i over (D, m, p) vectors."""
            wider = (left @ transpose(pull)) * (right @ transpose(widening))
            return ((left @ q) * right).sum((1, 2)) + wider.sum((1, 2))

        design = updates._by_area(mse.unexplained_design(fit)[0])
        weighted = design * self.marked
        whole = np.tensordot(weighted, design, ((0, 1), (0, 1)))
        unmoved = (q * whole).sum() + (pull @ whole * widening).sum((1, 2)) - form(weighted, design)

        left, load = updates.unexplained[:, None, None], self._load(path)
        shift = vx.sum(1, keepdims=True) / left
        exposed = (weighted * self._exposure(path).value).sum(1)
        field = updates.marginal.field
        reached = fit.theta[0, 0] * field.solve(exposed.T[None])[0].T
        cross = reached[:, None] - path.variance.value * exposed[:, None]
        nudged = Series.line(self.nudged.g1().reshape(-1, 1, 1))
        squares = left * self._reach(path, load, path.variance, nudged).value
        return unmoved + form(shift, 2 * cross + squares * shift)


def _variance(field: SpatialMarginal, direction: Array, precision: Series) -> Series:
    """t, each area effect's conditional variance, as a Taylor series.

    The field's parameters move along `direction`, and the precisions a follow their own series.
    """
    slopes = precision.first.reshape(1, -1), precision.second.reshape(1, -1)
    changes = field.uncertainty_change(direction[None, :2], *slopes)
    return Series(field.g1(), *changes).map(lambda values: values.reshape(-1, 1, 1))


def _bent(variance: Series, field: SpatialMarginal, direction: Array) -> Series:
    g4 = field.g4(outer(direction[None])).reshape(-1, 1, 1)
    return Series(variance.value, variance.first, variance.second + g4 / 2)
