"""The likelihood by which sets of columns are compared: areas, and clusters or periods in them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array

_LOG_RANGE = (-12.0, 8.0)
"""Where a variance's logarithm is sought. The response is standardised."""


@dataclass(frozen=True, eq=False)
class NestedData:
    """q columns, of which the last is the response, reduced to the means of c cells.

    A cell is a cluster of units, or a row of an area model. Its mean has the error
    area effect + cell effect + sampling error, and the first two have unknown `variances`. For
    units, all variances are multiples of the units' own, which is profiled out. Survey weights
    multiply each level's terms of the log-likelihood, and are taken with Kish's effective sizes.
    """

    means: Array
    """(q, c)."""
    sampling: Array
    """(c,) the sampling variances."""
    weights: Array
    """(c,)."""
    areas: Groups
    """Of the cells."""
    deviations: Array | None = None
    """(q, n) each unit's distance from its cell's mean, times the root of its weight."""
    cells: Array | None = None
    """(n,) each unit's cell."""
    within: Array | None = None
    """(q, q) the Gram matrix of `deviations`."""

    @classmethod
    def of_units(cls, z: Array, weights: Array, cells: Groups, areas: Groups) -> "NestedData":
        """From (q, n) columns, and weights whose mean is 1."""
        totals = cells.sum(weights)
        means, sampling = cells.sum(z * weights) / totals, cells.sum(weights**2) / totals**2
        deviations = (z - cells.spread(means)) * np.sqrt(weights)
        within = deviations @ deviations.T
        return cls(means, sampling, totals * sampling, areas, deviations, cells.codes, within)

    def gram(self, variances: Array, kept: Array | None = None) -> Array:
        """Z' V^-1 Z, of all the areas or of those in the mask `kept`."""
        rows, of_areas, _ = self._whitened(variances)
        within = 0.0 if self.within is None else self.within
        if kept is not None:
            kept_cells = kept[self.areas.codes]
            rows, of_areas = rows[:, kept_cells], of_areas[:, kept]
            if self.deviations is not None:
                deviations = self.deviations[:, kept_cells[self.cells]]
                within = deviations @ deviations.T
        return np.asarray(within + rows @ rows.T + of_areas @ of_areas.T)

    def fit(self, columns: Array) -> tuple[float, Array]:
        """The least deviance of the model with these columns, and the variances that give it."""
        used = np.append(columns, -1)
        within = None if self.within is None else self.within[np.ix_(used, used)]
        model = replace(self, means=self.means[used], within=within)
        count = 2 if self.areas.sizes.max() > 1 else 1

        def variances(logs: Array) -> Array:
            return np.append(np.exp(logs), np.zeros(2 - count))

        def deviance(logs: Array) -> float:
            return model._deviance(variances(logs))

        if count == 1:
            found = optimize.minimize_scalar(lambda at: deviance(np.array([at])), bounds=_LOG_RANGE)
        else:
            found = optimize.minimize(
                deviance, [-2.0, -2.0], method="SLSQP", bounds=[_LOG_RANGE] * 2, tol=1e-4
            )
        return float(found.fun), variances(np.atleast_1d(found.x))

    def scale(self, squares: float) -> float:
        """What V is multiplied by, in a model with this generalised residual sum of squares."""
        return 1.0 if self.cells is None else max(squares, 1e-12) / len(self.cells)

    def area_weights(self) -> Array:
        """(areas,) what multiplies each area's term of the log-likelihood."""
        weighted = self.weights / self.sampling
        return self.areas.sum(weighted * self.weights) / self.areas.sum(weighted)

    def _deviance(self, variances: Array) -> float:
        rows, of_areas, log_determinant = self._whitened(variances)
        gram = rows @ rows.T + of_areas @ of_areas.T + (0 if self.within is None else self.within)
        squares = gram[-1, -1] - gram[-1, :-1] @ np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        if self.cells is None:
            return float(squares + log_determinant)
        return float(len(self.cells) * np.log(self.scale(squares)) + log_determinant)

    def _whitened(self, variances: Array) -> tuple[Array, Array, float]:
        """The cells about their areas' means, and those means, both whitened; and log |V|."""
        of_area, of_cell = variances
        weighted = self.weights / (self.sampling + of_cell)
        totals = self.areas.sum(weighted)
        means = self.areas.sum(self.means * weighted) / totals
        noise = self.areas.sum(weighted * self.weights) / totals**2
        rows = (self.means - self.areas.spread(means)) * np.sqrt(weighted)
        log_determinant = self.weights @ np.log1p(of_cell / self.sampling)
        log_determinant += self.area_weights() @ np.log1p(of_area / noise)
        return rows, means * np.sqrt(totals * noise / (noise + of_area)), float(log_determinant)
