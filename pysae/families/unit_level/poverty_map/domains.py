"""One of the model's areas in memory: the sums of its domains, expected or in a true population.

A cell is a combination of all levels' codes, so cells add up to every level. To predict, the units
of a cell that have one line, one sampled cluster or none, and nearly one linear predictor form a
group. A group's responses are taken as normal with their exact mean and variance, so that integrals
are needed for each group and not for each unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from scipy import sparse
from scipy.special import ndtr

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import batch_size, batches
from pysae.engine.numerics.streams import Stream
from pysae.families.unit_level.census.blocks import Truth
from pysae.families.unit_level.census.fitting import Parameters
from pysae.families.unit_level.census.transformations import Transformation
from pysae.families.unit_level.poverty_map.census import Units
from pysae.families.unit_level.poverty_map.measures import BINS, Grid, Line, Measures

CLUSTER_SIZE = 100
"""The units in a cluster if the census lacks their codes: about an enumeration area."""
_TAIL = 5.5
"""The normal distribution is integrated over this many standard deviations on each side."""
_HERMITE, _LEGENDRE = hermegauss(12), leggauss(16)


@dataclass(frozen=True)
class Fitted:
    """A sample's fit, and the grid for histograms of its response."""

    parameters: Parameters
    grid: Grid

    @property
    def scale(self) -> tuple[Transformation, Grid]:
        return self.parameters.transformation, self.grid


def _starts(keys: Sequence[Array]) -> Array:
    """Where each run of equal keys begins."""
    changes = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return np.append(0, np.flatnonzero(changes) + 1)


def _linear(beta: Array, x: Array) -> Array:
    # Not through BLAS, whose rounding could depend on a worker's number of threads.
    return np.einsum("...p,pn->...n", beta, x)


class Area:
    """An area's units in an order that their values decide, whatever the census's order or form.

    A group spans `step` standard deviations of the error, under `fit`.
    """

    def __init__(self, units: Units, fit: Parameters, measures: Measures, step: float) -> None:
        self.measures, self.place = measures, units.place
        linear = _linear(fit.beta, units.x)
        steps = np.floor(linear / (step * np.sqrt(fit.errorvar)))
        keys = [*units.domains[1:-1], units.sampled_clusters, *units.lines.values(), steps]
        ties = [units.people] if units.clusters is None else [units.people, units.clusters]
        order = np.lexsort([linear, *ties, *keys[::-1]])
        self.x, self.linear = units.x.take(order, axis=1), linear[order]
        self.people, domains = units.people[order], units.domains[:, order]
        self.lines = {name: line[order] for name, line in units.lines.items()}
        self.groups, self.cells = _starts([key[order] for key in keys]), _starts(list(domains))
        sizes = np.diff(self.cells, append=order.size)
        self.cell_of = np.arange(sizes.size).repeat(sizes)
        self.group_people = np.add.reduceat(self.people, self.groups)
        self.domains, own = np.unique(domains[:, self.cells].ravel(), return_inverse=True)
        cells = np.tile(np.arange(sizes.size), len(domains))
        self.to_domains = sparse.csr_matrix((np.ones(own.size), (own, cells)))
        self.clusters = (
            self._made_up_clusters(sizes) if units.clusters is None else units.clusters[order]
        )
        sampled = units.sampled_clusters[order]
        self.group_clusters = sampled[self.groups]
        self.cluster_places = np.full(self.clusters.max() + 1, -1)
        self.cluster_places[self.clusters] = sampled

    def _made_up_clusters(self, sizes: Array) -> Array:
        """Each cell's units are dealt out in turn to its clusters, of about CLUSTER_SIZE."""
        counts = np.maximum(np.round(sizes / CLUSTER_SIZE), 1).astype(int)
        turns = np.arange(self.cell_of.size) % counts[self.cell_of]
        return (counts.cumsum() - counts)[self.cell_of] + turns

    def _by_domain(self, by_cell: Array) -> Array:
        """(M, domains, width) sums from (M, cells, width)."""
        summed = self.to_domains @ by_cell.swapaxes(0, 1).reshape(self.cells.size, -1)
        return summed.reshape(self.domains.size, len(by_cell), -1).swapaxes(0, 1)

    def _blank(self, count: int) -> Array:
        sums = np.zeros((count, self.cells.size, self.measures.width))
        sums[..., 0] = np.add.reduceat(self.people, self.cells)
        return sums

    def expected(self, fits: Sequence[Fitted]) -> Array:
        """The (fits, domains, width) expected sums, given each fit's sample."""
        parameters = [fit.parameters for fit in fits]
        mean, sd = self._responses(parameters)
        firsts, sums = self.groups.searchsorted(self.cells), self._blank(len(fits))
        transformations = [one.transformation for one in parameters]
        for j, (line, power) in enumerate(self.measures.totals, 1):
            if line is None:
                values = _expected_welfare(transformations, mean, sd)
            else:
                cut = self.measures.threshold(line, power)
                lines = self.lines[cut][self.groups] if isinstance(cut, str) else np.array([cut])
                values = _expected_gap(transformations, mean, sd, lines, power)
            sums[..., j] = np.add.reduceat(values * self.group_people, firsts, axis=1)
        if not self.measures.needs_histogram:
            return self._by_domain(sums)
        for b, fit in enumerate(fits):
            for some in batches(self.groups.size, batch_size(BINS)):
                below = ndtr((fit.grid.edges[1:-1] - mean[b, some, None]) / sd[b, some, None])
                people = np.diff(below, prepend=0, append=1) * self.group_people[some, None]
                cells, starts = np.unique(self.cell_of[self.groups[some]], return_index=True)
                sums[b, cells, -BINS:] += np.add.reduceat(people, starts)
        sums = self._by_domain(sums)
        sums[..., -BINS - 1] = self._variances_of_totals(parameters)
        return sums

    def _responses(self, fits: Sequence[Parameters]) -> tuple[Array, Array]:
        """The (fits, groups) mean and standard deviation of the response of a group's people."""
        linear = _linear(np.array([fit.beta for fit in fits]), self.x)
        weighted = linear * self.people
        mean = np.add.reduceat(weighted, self.groups, axis=1) / self.group_people
        weighted *= linear
        squares = np.add.reduceat(weighted, self.groups, axis=1) / self.group_people
        variance = np.maximum(squares - mean**2, 0)
        for b, fit in enumerate(fits):
            kept, own = _cluster_terms(fit, self.group_clusters)
            mean[b] += kept * fit.effects[self.place] + own
            variance[b] += (
                fit.errorvar + kept * (fit.subvar or 0) + kept**2 * fit.effect_variances[self.place]
            )
        return mean, np.sqrt(variance)

    def _variances_of_totals(self, fits: Sequence[Parameters]) -> Array:
        """The (fits, domains) variance, given the sample, of the total response of the people."""
        people = self.to_domains @ sparse.csr_matrix((self.people, (self.cell_of, self.clusters)))
        squares = self.to_domains @ np.add.reduceat(self.people**2, self.cells)
        cluster_squares, found = people.power(2), []
        for fit in fits:
            kept = _cluster_terms(fit, self.cluster_places)[0] * np.ones(self.cluster_places.size)
            found.append(
                fit.effect_variances[self.place] * (people @ kept) ** 2
                + (fit.subvar or 0) * (cluster_squares @ kept)
                + fit.errorvar * squares
            )
        return np.array(found)

    def true(self, truths: Sequence[Truth], fit: Fitted, stream: Stream) -> Array:
        """The (truths, domains, width) sums of populations, with the coefficients of `fit`."""
        y = np.array([self._population(truth, stream) for truth in truths])
        transformation, sums = fit.parameters.transformation, self._blank(len(y))
        if any(power for _, power in self.measures.totals):
            welfare = transformation.back(y)
        for j, (name, power) in enumerate(self.measures.totals, 1):
            if name is None:
                values = welfare * self.people
            else:
                line = self._line(self.measures.threshold(name, power))
                values = self.people * (y < transformation.forward(line))
                for _ in range(power):
                    np.multiply(values, 1 - welfare * (1 / line), out=values)
            sums[..., j] = np.add.reduceat(values, self.cells, axis=1)
        if self.measures.needs_histogram:
            for own, bins in zip(sums, fit.grid.bins(y) + self.cell_of * BINS, strict=True):
                own[:, -BINS:] = np.bincount(bins, self.people, len(own) * BINS).reshape(-1, BINS)
        return self._by_domain(sums)

    def _line(self, line: Line) -> Array:
        return self.lines[line] if isinstance(line, str) else np.array(line, dtype=float)

    def _population(self, truth: Truth, stream: Stream) -> Array:
        """The units' responses. What the survey reached has the effects that the survey has."""
        fit = truth.parameters
        y = stream.standard_normal(self.linear.shape)
        y *= np.sqrt(fit.errorvar)
        y += self.linear
        if self.place >= 0:
            y += truth.effects[self.place]
        else:
            y += np.sqrt(fit.refvar) * stream.standard_normal((1,))
        if truth.cluster_effects is not None:
            places = self.cluster_places
            fresh = np.sqrt(fit.subvar or 0) * stream.standard_normal(places.shape)
            y += np.where(places >= 0, truth.cluster_effects[places], fresh).take(self.clusters)
        return y


def _cluster_terms(fit: Parameters, places: Array) -> tuple[Array | float, Array | float]:
    """Given the area's effect u, the sum of both effects has the mean kept * u + own."""
    if fit.cluster_shrinkage is None or fit.cluster_residuals is None:
        return 1.0, 0.0
    shrinkage = fit.cluster_shrinkage[places]
    return 1 - shrinkage, shrinkage * fit.cluster_residuals[places]


def _back(transformations: Sequence[Transformation], y: Array) -> Array:
    return np.array([one.back(row) for one, row in zip(transformations, y, strict=True)])


def _expected_welfare(transformations: Sequence[Transformation], mean: Array, sd: Array) -> Array:
    """E[welfare] for (M, groups) normal responses, by Gauss-Hermite quadrature."""
    nodes, weights = _HERMITE
    welfare = _back(transformations, mean[:, None] + sd[:, None] * nodes[:, None])
    return np.einsum("mkg,k->mg", welfare, weights / weights.sum())


def _expected_gap(
    transformations: Sequence[Transformation], mean: Array, sd: Array, lines: Array, power: int
) -> Array:
    """E[(1 - welfare / line)^power; welfare < line], by Gauss-Legendre quadrature to the line."""
    top = (np.array([one.forward(lines) for one in transformations]) - mean) / sd
    if power == 0:
        return ndtr(top)
    if power == 1 and all(one.is_log for one in transformations):
        shifts = np.array([[one.shift] for one in transformations])
        partial_mean = np.exp(mean + sd**2 / 2) * ndtr(top - sd)
        return ((lines + shifts) * ndtr(top) - partial_mean) / lines
    nodes, weights = _LEGENDRE
    top = np.clip(top, -2 * _TAIL, _TAIL)
    half = (top - np.minimum(top - 2, -_TAIL)) / 2
    z = top[:, None] - half[:, None] * (nodes[:, None] + 1)
    gaps = 1 - _back(transformations, mean[:, None] + sd[:, None] * z) / lines
    density = np.exp(-0.5 * z * z)
    # The rule's own total stands for the chance of being poor, which cancels most of its error.
    total = np.einsum("mkg,k->mg", density, weights)
    return ndtr(top) * np.einsum("mkg,mkg,k->mg", gaps**power, density, weights) / total
