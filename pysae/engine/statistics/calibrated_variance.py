"""Design variances after calibration, without forming each domain's residuals.

A domain's scores u are zero outside it, but its residuals u - A b touch every record. The variance
is a quadratic form Q, so it is Q(u, u) - 2 b' Q(A, u) + b' Q(A, A) b. The matrix Q(A, A) serves
every domain, and the other two terms need only the domain's own records.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.calibration import (
    Calibration,
    Matrix,
    cross_products,
    explained_scores,
)
from pysae.engine.statistics.survey import DomainMeans, Stage

_CANCELLED = 1e-12
"""A variance below this share of the squares that it is the difference of is rounding error."""


def calibrated_variances(
    linear: DomainMeans,
    calibrations: Sequence[Calibration],
    stages: Sequence[Stage],
    lonely_psu: str,
) -> Array:
    """(domains,) variances of means, or of any statistic that has been put in their form."""
    scores = sparse.csr_array(
        (linear.share * linear.residual, (linear.rows, linear.domain)),
        shape=(len(stages[0].cluster), len(linear.n)),
    )
    basis, slopes = explained_scores(scores, calibrations)
    sums, factors = _quadratic_form(stages, lonely_psu)
    own, shared = sums @ scores, sums @ basis
    own_squares = own.multiply(own).T
    mixed = (shared.T @ own.multiply(factors[:, None])).toarray()
    explained = cross_products(shared, factors) @ slopes
    variances = own_squares @ factors + (slopes * (explained - 2 * mixed)).sum(0)
    size = own_squares @ abs(factors) + (shared.multiply(shared).T @ abs(factors)) @ slopes**2
    return linear.without_rounding(np.where(variances <= _CANCELLED * size, 0.0, variances))


def _quadratic_form(stages: Sequence[Stage], lonely_psu: str) -> tuple[Matrix, Array]:
    """Sparse (sums, records) S and (sums,) f, such that a total of z has the variance f'(S z)^2.

    A stratum's squares about its mean are those of its clusters' totals, less that of its own
    total over their number.
    """
    sums, factors = [], []
    reached = np.ones(len(stages[0].sampled))  # The chance that a stratum is in the sample.
    for stage in stages:
        unsampled = np.where(stage.is_census, 0.0, 1 - stage.fraction)
        factor = reached * unsampled * stage.sampled / np.maximum(stage.sampled - 1, 1)
        stratum = stage.stratum[stage.cluster]
        if lonely_psu == "adjust" and stage is stages[0] and stage.is_lonely.any():
            lone_sums, lone_factors = _about_grand_mean(stage, factor * stage.is_lonely)
            sums.append(lone_sums)
            factors.append(lone_factors)
        factor = np.where(stage.is_lonely, 0.0, factor)
        if lonely_psu == "average":
            factor = factor / np.mean(~stage.is_lonely)
        sums += [_members(stage.cluster), _members(stratum)]
        factors += [factor[stage.stratum], -factor / stage.sampled]
        reached = (reached * stage.fraction)[stage.stratum]
    return sparse.vstack(sums, format="csr"), np.concatenate(factors)


def _about_grand_mean(stage: Stage, factor: Array) -> tuple[Matrix, Array]:
    """The same for lone clusters' totals t about the mean m of all clusters.

    With F = sum(f) and a = sum(f t) / F, sum(f (t - m)^2) is sum(f t^2) - F a^2 + F (a - m)^2.
    """
    stratum, whole = stage.stratum[stage.cluster], factor.sum()
    average = factor[stratum] / whole
    means = sparse.csr_array(np.array([average, average - 1 / len(stage.stratum)]))
    return sparse.vstack([_members(stratum), means]), np.append(factor, [-whole, whole])


def _members(group: Array) -> Matrix:
    """Sparse (groups, records), with a 1 where a record is in a group."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
