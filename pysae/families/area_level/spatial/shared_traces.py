"""Bootstrap refits of the spatial model that share the work which does not depend on the response.

Most of a step of Fisher scoring goes into the traces and the information, which depend on the
parameters alone. They are smooth, and the samples' iterates stay near the estimate, so a Chebyshev
series through a hundred or so exact values gives them to ten digits.

That is enough only for a path that settles. If one wanders, its whole batch is fitted again without
the series, because the last bit then decides where it ends.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from pysae.core.bootstrap import ParametricBootstrap, Refits, Tally
from pysae.engine.fitting.estimation import Control
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.fitting.scoring import follow
from pysae.engine.numerics.linalg import Array, inverse_root
from pysae.engine.numerics.parallel import batches
from pysae.families.area_level.base.resampling import GlsRefits
from pysae.families.area_level.spatial.paths import scoring_step

_STANDARD_ERRORS = 2.5
"""The series covers this many on each side of the estimate. Iterates outside get exact values."""
_WIDEST = 0.6
"""A wider box, in either coordinate, means data on which many paths wander."""
_SINGULARITIES = np.array([np.pi, 1.0])
"""About how far the terms' singularities lie from each coordinate's real axis."""
_ACCURACY = 1e-10
_SETTLED_STEPS = 20
_SETTLED_RHO = 0.99


def sharing_traces(
    bootstrap: ParametricBootstrap, fit: Gls, control: Control, samples: int
) -> ParametricBootstrap:
    """The bootstrap with interpolated traces, or unchanged if too few samples would share them."""
    if control.path is None or not _is_inside(fit.theta)[0]:
        return bootstrap
    errors = np.linalg.norm(inverse_root(fit.information())[0], axis=1)
    reach = _STANDARD_ERRORS * errors / _slopes(fit.theta)[0]
    if not ((reach > 0) & (reach < _WIDEST)).all():
        return bootstrap
    # Each added degree divides a Chebyshev series' error by exp(arcsinh(distance / reach)).
    sizes = np.ceil(-np.log(_ACCURACY) / np.arcsinh(_SINGULARITIES / reach)).astype(int)
    if sizes.prod() > 2 * samples:
        return bootstrap
    series = _Series.through(fit.problem, _coordinates(fit.theta)[0], reach, sizes)
    if not series.is_accurate():
        return bootstrap
    return replace(bootstrap, refit=partial(_refit, series, control, bootstrap.refit))


def _coordinates(theta: Array) -> Array:
    """The logarithm of the variance and the inverse hyperbolic tangent of rho."""
    return np.column_stack([np.log(theta[:, 0]), np.arctanh(theta[:, 1])])


def _slopes(theta: Array) -> Array:
    """The parameters' derivatives in their coordinates."""
    return np.column_stack([theta[:, 0], 1 - theta[:, 1] ** 2])


def _scales(theta: Array) -> Array:
    """The factors that turn the (B, 2, 3) terms in theta into terms in the coordinates.

    Those vary less, and so are easier to interpolate.
    """
    slopes = _slopes(theta)
    return slopes[:, :, None] * np.column_stack([slopes, np.ones(len(theta))])[:, None]


def _exact_terms(problem: Problem, theta: Array) -> Array:
    """The information, with the score's traces as a third column: (B, 2, 3)."""
    parts = []
    for batch in batches(len(theta), problem.batch):
        fit = problem.at(theta[batch])
        parts.append(np.concatenate([fit.information(), fit.score_traces()[..., None]], 2))
    return np.concatenate(parts)


@dataclass(frozen=True)
class _Series:
    """The scaled terms as a Chebyshev series, over a box of coordinates."""

    problem: Problem
    centre: Array
    reach: Array
    coefficients: Array
    """The Chebyshev coefficients: (degrees in the variance, degrees in rho, 2, 3)."""

    @classmethod
    def through(cls, problem: Problem, centre: Array, reach: Array, sizes: Array) -> "_Series":
        nodes = [chebyshev.chebpts1(size) for size in sizes]
        grid = centre + reach * np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, 2)
        theta = np.column_stack([np.exp(grid[:, 0]), np.tanh(grid[:, 1])])
        values = (_exact_terms(problem, theta) * _scales(theta)).reshape(*sizes, 2, 3)
        first, second = (np.linalg.inv(chebyshev.chebvander(x, x.size - 1)) for x in nodes)
        return cls(problem, centre, reach, np.einsum("ai,bj,ijkl->abkl", first, second, values))

    def is_accurate(self) -> bool:
        """Whether the last coefficients are small. Those that are left out are far smaller."""
        sizes = np.abs(self.coefficients)
        return bool(max(sizes[-1].max(), sizes[:, -1].max()) < 30 * _ACCURACY * sizes.max())

    def covers(self, theta: Array) -> Array:
        return (np.abs(_coordinates(theta) - self.centre) <= self.reach).all(1)

    def terms(self, theta: Array) -> Array:
        offsets = (_coordinates(theta) - self.centre) / self.reach
        first, second = offsets.T
        values = np.moveaxis(chebyshev.chebval2d(first, second, self.coefficients), -1, 0)
        values /= _scales(theta)
        outside = ~self.covers(theta)
        if outside.any():
            values[outside] = _exact_terms(self.problem, theta[outside])
        return values


def _update(series: _Series, fit: Gls) -> Array:
    """R's next iterates, or NaN where a step from the series leaves the parameters' interior."""
    terms = series.terms(fit.theta)
    score = 0.5 * (fit.marginal.quadratic_forms(fit.residuals) - terms[..., 2])
    new = scoring_step(fit.theta, score, terms[..., :2], in_own_units=False)
    strays = series.covers(fit.theta) & ~_is_inside(new)
    return np.where(strays[:, None], np.nan, new)


def _is_inside(theta: Array) -> Array:
    return (theta[:, 0] > 0) & (np.abs(theta[:, 1]) < _SETTLED_RHO)


def _refit(
    series: _Series,
    control: Control,
    refit_exactly: Callable[..., Refits],
    responses: Array,
    **how: bool,
) -> Refits:
    assert control.path is not None
    problem = replace(series.problem, y=responses)
    path = replace(control.path, update=partial(_update, series))
    found = follow(problem, path, min(control.max_iterations, _SETTLED_STEPS), control.precision)
    if not _is_inside(found.theta).all():
        return refit_exactly(responses, **how)
    fit = problem.at(found.theta)
    return GlsRefits(fit.eblup(), Tally(len(responses)), fit=fit)
