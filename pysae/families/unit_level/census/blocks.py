"""Some whole domains of a census, in memory: their indicators, predicted or true.

A true population has normal errors, or in the wild bootstrap the survey's residuals with random
signs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batch_lengths, batch_size, batches
from pysae.engine.numerics.streams import Stream
from pysae.families.unit_level.census.fitting import Parameters
from pysae.families.unit_level.census.indicators import Estimands, Welfare
from pysae.families.unit_level.census.quadrature import expected_indicators
from pysae.inputs.codes import combined

_ROUNDING = 1e-12
"""Fitted values that differ by less than this fraction of the largest are tied."""
_RARE = 0.002
"""With a lesser share of tied pairs, sharing residuals adds at most 1e-4 to a rate's MSE."""
_POOL = 200
"""This many residuals give the errors' spread to about 5%."""

_FLOATS = 2**21
"""Simulated populations are held in batches of about this many values."""


@dataclass(frozen=True, eq=False)
class WildErrors:
    """A census unit takes the residual whose fitted value is nearest to its own mean, as in emdi.

    Categorical covariates give a whole cell of the census one mean, and so one residual, whose
    chance size does not average out. So where fitted values are often tied, each unit draws its
    own from a pool: the residuals at the nearest fitted value and about 100 on either side.
    """

    fitted: Array
    """The distinct fitted values, in order."""
    sizes: Array
    """The absolute residuals, in that order. Without pools, one for each fitted value."""
    pools: tuple[Array, Array] | None
    """For each fitted value, where its pool begins in `sizes`, and its length."""

    @classmethod
    def of(cls, fitted: Array, sizes: Array, domains: Array) -> "WildErrors":
        """The pools of errors, from each row's fitted value, absolute residual and domain."""
        ties = _ranks(fitted)
        if not are_often_tied(ties, domains):
            distinct, first = np.unique(fitted, return_index=True)
            return cls(distinct, sizes[first], None)
        order, counts = np.lexsort((sizes, ties)), np.bincount(ties)
        ends = counts.cumsum()
        starts, reach = ends - counts, np.maximum(_POOL - counts, 0) // 2
        # A neighbouring tie joins whole.
        low = starts[ties[order][np.maximum(starts - reach, 0)]]
        high = ends[ties[order][np.minimum(ends + reach, ties.size) - 1]]
        return cls(fitted[order][starts], sizes[order], (low, high - low))

    def draw(self, means: Array, stream: Stream) -> Array:
        """An error for each mean. Without pools, only the signs use the stream."""
        chosen = np.searchsorted((self.fitted[1:] + self.fitted[:-1]) / 2, means)
        if self.pools is not None:
            starts, lengths = (column[chosen] for column in self.pools)
            uniform = ndtr(stream.standard_normal(means.shape))
            chosen = starts + np.minimum((uniform * lengths).astype(int), lengths - 1)
        return self.sizes[chosen] * signs(means.size, stream)


def are_often_tied(kinds: Array, domains: Array) -> bool:
    """Whether two units of a domain are not rarely of one kind. Both are codes from 0."""
    return pairs(np.bincount(combined(domains, kinds))) > _RARE * pairs(np.bincount(domains))


def _ranks(fitted: Array) -> Array:
    """Each value's place among the distinct ones, from 0."""
    ordered = np.sort(fitted)
    is_first = np.diff(ordered, prepend=-np.inf) > _ROUNDING * np.abs(fitted).max()
    return np.searchsorted(ordered[is_first], fitted, side="right") - 1


def signs(count: int, stream: Stream) -> Array:
    return 2.0 * stream.indices(2, (count,)) - 1


def pairs(sizes: Array) -> float:
    """The number of pairs within groups of these sizes."""
    return float((sizes * (sizes - 1.0)).sum() / 2)


@dataclass(frozen=True)
class Truth:
    """What generates one bootstrap population. The effects are those that its sample has too."""

    parameters: Parameters
    effects: Array
    """For the sampled domains, with a last entry that is not used."""
    cluster_effects: Array | None = None
    wild: WildErrors | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """Some whole domains of a census, whose units come one domain after another."""

    x: Array
    """(p, N)."""
    sizes: Array
    places: Array
    """Each domain's place among the sampled ones, or -1."""
    weights: Array | None
    clusters: tuple[Array, Array] | None
    """Each unit's cluster from 0, and each cluster's place among the sampled ones or -1."""
    areas: Array | None
    """Each unit's area of publication, counted from 0, where that is not its domain."""

    @cached_property
    def members(self) -> list[slice | Array]:
        """The units of each area."""
        if self.areas is None:
            ends = self.sizes.cumsum().tolist()
            return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
        return list(
            np.split(np.argsort(self.areas, kind="stable"), np.bincount(self.areas).cumsum()[:-1])
        )

    def linear(self, beta: Array) -> Array:
        # Not through BLAS, whose rounding could depend on a worker's number of threads.
        return np.einsum("p,pn->n", beta, self.x)

    def _error_sd(self, fit: Parameters) -> float:
        """A unit whose cluster is not known has the clusters' variance on top of its own."""
        unplaced = (fit.subvar or 0.0) if self.clusters is None else 0.0
        return float(np.sqrt(fit.errorvar + unplaced))

    def measure(self, welfare: Array, estimands: Estimands, threshold: float) -> Array:
        """The (M, areas, indicators) values of (M, N) populations, which it may reorder."""
        found = []
        for units in self.members:
            y, weights = welfare[:, units], None if self.weights is None else self.weights[units]
            found.append(estimands.measure(Welfare(y, weights, threshold)))
        return np.stack(found, 1)

    def predict(
        self, fits: list[Parameters], estimands: Estimands, thresholds: Array, stream: Stream
    ) -> Array:
        """The (fits, areas, indicators) expectations, given each fit's sample."""
        if estimands.draws is None:
            return np.stack(
                [self._integrated(fits, thresholds, d) for d in range(len(self.sizes))], 1
            )
        pairs = zip(fits, thresholds.tolist(), strict=True)
        return np.array(
            [self._simulated(fit, estimands, threshold, stream) for fit, threshold in pairs]
        )

    def _integrated(self, fits: list[Parameters], thresholds: Array, domain: int) -> Array:
        units, place, found = self.members[domain], self.places[domain], []
        x, weights = self.x[:, units], None if self.weights is None else self.weights[units]
        for batch in batches(len(fits), batch_size(x.shape[1], _FLOATS)):
            some = fits[batch]
            linear = np.einsum("bp,pn->bn", np.array([fit.beta for fit in some]), x)
            linear += np.array([[fit.effects[place]] for fit in some])
            effect_sd = np.sqrt([fit.effect_variances[place] for fit in some])
            error_sd, backs = (
                np.array([self._error_sd(fit) for fit in some]),
                [fit.transformation for fit in some],
            )
            found.append(
                expected_indicators(linear, weights, effect_sd, error_sd, backs, thresholds[batch])
            )
        return np.concatenate(found)

    def _simulated(
        self, fit: Parameters, estimands: Estimands, threshold: float, stream: Stream
    ) -> Array:
        """As in emdi, a round draws all errors, then unsampled and sampled domains' effects."""
        assert estimands.draws is not None
        linear, count = self.linear(fit.beta), self.x.shape[1]
        turn = count + np.argsort(np.argsort(self.places >= 0, kind="stable"))
        batch, total = batch_size(count, _FLOATS), 0.0
        for rounds in batch_lengths(estimands.draws, batch):
            draws = stream.standard_normal((rounds, count + turn.size))
            effects = (
                fit.effects[self.places]
                + np.sqrt(fit.effect_variances[self.places]) * draws[:, turn]
            )
            values = effects.repeat(self.sizes, 1)
            if self.clusters is not None:
                values += self._cluster_effects(fit, values, stream)
            values += linear
            values += self._error_sd(fit) * draws[:, :count]
            total += self.measure(fit.transformation.back(values), estimands, threshold).sum(0)
        return np.asarray(total / estimands.draws)

    def _cluster_effects(self, fit: Parameters, domain_effects: Array, stream: Stream) -> Array:
        assert (
            self.clusters
            and fit.cluster_shrinkage is not None
            and fit.cluster_residuals is not None
        )
        own, places = self.clusters
        gamma = fit.cluster_shrinkage[places]
        draws = stream.standard_normal((len(domain_effects), places.size))
        effects = gamma * fit.cluster_residuals[places] + np.sqrt(fit.subvar * (1 - gamma)) * draws
        return effects[:, own] - gamma[own] * domain_effects

    def population(self, truth: Truth, stream: Stream) -> Array:
        """One (1, N) population, whose unsampled domains and clusters draw their effects."""
        fit = truth.parameters
        effects = _known_or_drawn(truth.effects, self.places, fit.refvar, stream)
        values = self.linear(fit.beta) + effects.repeat(self.sizes)
        if self.clusters is not None and truth.cluster_effects is not None:
            own, places = self.clusters
            values += _known_or_drawn(truth.cluster_effects, places, fit.subvar or 0.0, stream)[own]
        if truth.wild is None:
            values += self._error_sd(fit) * stream.standard_normal(values.shape)
        else:
            values += truth.wild.draw(values, stream)
        return fit.transformation.back(values[None])


def _known_or_drawn(known: Array, places: Array, variance: float, stream: Stream) -> Array:
    return np.where(
        places >= 0, known[places], np.sqrt(variance) * stream.standard_normal(places.shape)
    )
