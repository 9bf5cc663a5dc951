"""Some whole domains of a census, in memory: their indicators, predicted or true."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batch_lengths, batch_size, batches
from pysae.engine.numerics.streams import Stream
from pysae.families.unit_level.census.expectation import expected_indicators
from pysae.families.unit_level.census.fitting import Parameters
from pysae.families.unit_level.census.indicators import NAMES, Custom, ten_indicators
from pysae.families.unit_level.census.wild import WildErrors

_FLOATS = 2**21
"""Simulated populations are held in batches of about this many values."""


@dataclass(frozen=True)
class Estimands:
    customs: tuple[Custom, ...]
    rounds: int | None
    """The simulated populations behind an estimate, or None to integrate."""

    @property
    def names(self) -> tuple[str, ...]:
        return (*NAMES, *(custom.name for custom in self.customs))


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
    """Its units come one domain after another."""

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

    def measure(self, welfare: Array, estimands: Estimands, threshold: float) -> Array:
        """The (M, areas, indicators) values of (M, N) populations, which it may reorder."""
        found = []
        for units in self.members:
            y, weights = welfare[:, units], None if self.weights is None else self.weights[units]
            own = [custom.measure(y, weights, threshold) for custom in estimands.customs]
            # emdi's quantiles differ between units with and without weights.
            is_plain = weights is None or bool((weights == 1).all())
            found.append(
                np.column_stack([ten_indicators(y, None if is_plain else weights, threshold), *own])
            )
        return np.stack(found, 1)

    def predict(
        self, fits: list[Parameters], estimands: Estimands, thresholds: Array, stream: Stream
    ) -> Array:
        """The (fits, areas, indicators) expectations, given each fit's sample."""
        if estimands.rounds is None:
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
                np.sqrt([fit.errorvar for fit in some]),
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
        assert estimands.rounds is not None
        linear, count = self.linear(fit.beta), self.x.shape[1]
        turn = count + np.argsort(np.argsort(self.places >= 0, kind="stable"))
        batch, total = batch_size(count, _FLOATS), 0.0
        for rounds in batch_lengths(estimands.rounds, batch):
            draws = stream.standard_normal((rounds, count + turn.size))
            effects = (
                fit.effects[self.places]
                + np.sqrt(fit.effect_variances[self.places]) * draws[:, turn]
            )
            values = effects.repeat(self.sizes, 1)
            if self.clusters is not None:
                values += self._cluster_effects(fit, values, stream)
            values += linear
            values += np.sqrt(fit.errorvar) * draws[:, :count]
            total += self.measure(fit.transformation.back(values), estimands, threshold).sum(0)
        return np.asarray(total / estimands.rounds)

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
            values += np.sqrt(fit.errorvar) * stream.standard_normal(values.shape)
        else:
            values += truth.wild.draw(values, stream)
        return fit.transformation.back(values[None])


def _known_or_drawn(known: Array, places: Array, variance: float, stream: Stream) -> Array:
    return np.where(
        places >= 0, known[places], np.sqrt(variance) * stream.standard_normal(places.shape)
    )
