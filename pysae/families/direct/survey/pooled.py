"""Pooled sampling variances for a design, and warnings about design variances that need them."""

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics import cells, pooling
from pysae.engine.statistics.survey import DomainMeans
from pysae.errors import InputError, MseWarning, warn
from pysae.families.direct.survey.design import Design
from pysae.inputs import messages

POOL = 'Use variance="pooled", which borrows the variance\'s components from the other domains.'

_FEW_CLUSTERS = 5
"""With fewer clusters a design variance has a coefficient of variation above 80%."""
_IMPLAUSIBLE_GAIN = 4.0
"""No design is believed to beat simple random sampling by this factor, on few clusters' word."""
_MANY_CLUSTERS = 30
_FEW_SHARED_DF = 10


def pooled_variances(
    means: DomainMeans, own: Array, design: Design, scale: pooling.Scale | None = None
) -> pooling.Pooled:
    """The pooled variances of domain means whose design variances are `own`.

    For another statistic, `means.residual` holds its influence values over the records' shares,
    and `scale` says how their variance follows the estimate. By default the responses decide.
    """
    with np.errstate(all="ignore"):
        found = _cells(means, design)
        multipliers = _multipliers(means, found, design)
        if not multipliers.actual.any():  # A census has no sampling variance to pool.
            return pooling.Pooled(own, means.effective_sizes(own), 0.0)
        pooled = pooling.pooled_variances(means, own, found, multipliers, scale or _scale(means))
    if pooled.shared_df == 0:
        raise InputError(
            'variance="pooled" needs domains with two or more clusters, to measure how clusters '
            "differ, and there is none. Merge the domains into larger ones."
        )
    if np.isnan(pooled.variances).all():
        raise InputError(
            'y does not vary within any domain, so variance="pooled" has no variance to borrow. '
            "Check that y is measured on the records, and not on their domains. For a rate, check "
            "the condition or the line: some domain must have records on both sides of it."
        )
    if pooled.shared_df < _FEW_SHARED_DF:
        warn(
            MseWarning,
            f"The pooled variances rest on {pooled.shared_df:.1f} degrees of freedom between "
            "clusters within domains, so they are rough. Give the whole survey, or merge domains.",
        )
    return pooled


def warn_of_few_clusters(
    labels: pd.Index, means: DomainMeans, variances: Array, design: Design
) -> None:
    """Warn of positive design variances that rest on too few clusters to be believed."""
    with np.errstate(all="ignore"):
        found = _cells(means, design)
        clusters = found.total(found.share > 0)
        # A total's variance includes that of the domain's size, and has no such bias.
        doubtful = (variances > 0) & (clusters < _MANY_CLUSTERS) & (not means.is_total)
        if not doubtful.any():
            return
        # Independent records would give this variance, with the weights and population corrections.
        multipliers = _multipliers(means, found, design)
        independent = means.spread * multipliers.actual[1]
    # Where every cluster was taken, none of the variance lies between them.
    doubtful &= multipliers.actual[0] > 0
    few = doubtful & (clusters > 1) & (clusters < _FEW_CLUSTERS) & (clusters < means.n)
    if few.any():
        warn(
            MseWarning,
            f"The domains {messages.listing(labels[few])} have fewer than {_FEW_CLUSTERS} "
            "clusters, too few for variances of their own. Their vardir is unsteady and often "
            f"far too small, smoothed or not, which shortens a model's intervals. {POOL}",
        )
    sizes = means.spread / np.where(doubtful, variances, np.nan)
    implausible = (independent > _IMPLAUSIBLE_GAIN * variances) & (
        sizes > _IMPLAUSIBLE_GAIN * means.n
    )
    if implausible.any():
        worst = np.argmax(np.where(implausible, sizes / np.maximum(means.n, 1), 0.0))
        warn(
            MseWarning,
            f"The domains {messages.listing(labels[implausible])} have an implausible n_eff, such "
            f"as {sizes[worst]:,.0f} from the {means.n[worst]} records of {labels[worst]}. Their "
            f"few clusters may agree by chance, which makes vardir far too small. {POOL}",
        )


@np.errstate(all="ignore")
def in_one_replicated_cluster(means: DomainMeans, design: Design) -> Array:
    """The mask of the domains whose records the replicates all weight down together."""
    found = _cells(means, design)
    is_resampled = _multipliers(means, found, design).actual[0] > 0
    return np.asarray((found.total(found.share > 0) == 1) & is_resampled)


def _cells(means: DomainMeans, design: Design) -> cells.Cells:
    if design.replicates is None:
        cluster = design.stages[0].cluster[means.rows]
    else:
        cluster = cells.replicate_clusters(design.weights, design.replicates.weights)[means.rows]
    pairs = cluster * np.int64(len(means.n)) + means.domain
    return cells.Cells.of(means, cluster, pd.factorize(pairs)[0])


def _multipliers(means: DomainMeans, found: cells.Cells, design: Design) -> cells.Multipliers:
    repeated = design.replicates
    if repeated is None:
        return cells.staged_multipliers(means, found, design.stages, design.lonely_psu)
    return cells.replicate_multipliers(
        means, found, design.weights, repeated.weights, repeated.factors
    )


def _scale(means: DomainMeans) -> pooling.Scale:
    """Whether the responses are 0 or 1, never negative, or neither, but for rounding."""
    y = (means.residual + means.mean[means.domain])[means.share > 0]
    if (np.abs(y * (1 - y)) < 1e-12).all():
        return "rate"
    return "amount" if y.min() >= -1e-12 * y.max() else "any"
