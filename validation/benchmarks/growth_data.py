"""Simulated inputs whose size can be set along each axis."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from pysae.engine.numerics.linalg import Array

_AREAS_PER_REGION = 10


@dataclass(frozen=True)
class Inputs:
    """The defaults are the usual size. Tables are made on first use, and are always the same."""

    areas: int = 200
    units: int = 5000
    """In the survey. The census has four times as many, and at least 50 in each area."""
    covariates: int = 3
    levels: int = 5
    """Of the factor g, which also gives the strata."""
    periods: int = 4
    targets: int = 2
    neighbours: int = 6
    B: int = 50

    def tenfold(self, axis: str) -> "Inputs":
        return replace(self, **{axis: 10 * getattr(self, axis)})

    @property
    def numeric(self) -> list[str]:
        return [f"x{i + 1}" for i in range(self.covariates)]

    def formula(self, response: str = "y") -> str:
        return f"{response} ~ {' + '.join(self.numeric)} + g"

    @cached_property
    def proximity(self) -> sparse.csr_array:
        """Row-standardised links between each area and its nearest, made mutual."""
        places = np.random.default_rng(1).uniform(size=(self.areas, 2))
        nearest = KDTree(places).query(places, self.neighbours + 1)[1][:, 1:].ravel()
        own = np.arange(self.areas).repeat(self.neighbours)
        links = sparse.csr_array((np.ones(own.size), (own, nearest)), (self.areas, self.areas))
        links = links.maximum(links.T)
        return sparse.csr_array(links / links.sum(1)[:, None])

    @cached_property
    def area_table(self) -> pd.DataFrame:
        """Estimates y with variances v, and the same areas' events among n trials."""
        draws = np.random.default_rng(2)
        table = self._estimates(draws, draws.normal(size=self.areas))
        events = draws.binomial(100, 1 / (1 + np.exp((12 - table.y) / 3)))
        return table.assign(n=100, events=events, rate=events / 100, share=1 / self.areas)

    @cached_property
    def spatial_table(self) -> pd.DataFrame:
        draws = np.random.default_rng(3)
        return self._estimates(draws, self._spatial_effects(draws))

    @cached_property
    def panel(self) -> pd.DataFrame:
        """Areas by periods, with effects for regions, for neighbouring areas and over time."""
        draws = np.random.default_rng(4)
        over_time = draws.normal(size=(self.areas, self.periods))
        for period in range(1, self.periods):
            over_time[:, period] += 0.4 * over_time[:, period - 1]
        area, time = np.indices(over_time.shape).reshape(2, -1)
        region = area // _AREAS_PER_REGION
        effects = draws.normal(size=self.areas)[region] + self._spatial_effects(draws)[area]
        table = self._estimates(draws, effects + over_time.ravel())
        return table.assign(region=region, area=area, time=time)

    @cached_property
    def target_table(self) -> pd.DataFrame:
        """Correlated targets y1, y2, ... with variances v1, v2, ..., a tenth of them missing."""
        draws = np.random.default_rng(5)
        table, mean = self._design(draws, self.areas)
        mean += draws.normal(size=self.areas)
        columns: dict[str, Array] = {}
        for target in range(1, self.targets + 1):
            v = draws.lognormal(0, 0.5, self.areas)
            y = draws.normal(mean, np.sqrt(1 + v))
            # The first row of each level is kept, so that every coefficient has data.
            missing = (draws.uniform(size=self.areas) < 0.1) & table.g.duplicated()
            columns |= {f"y{target}": np.where(missing, np.nan, y), f"v{target}": v}
        return table.assign(**columns)

    @cached_property
    def survey(self) -> pd.DataFrame:
        """Units with a normal y, a log-normal income, a binary poor, weights w and clusters psu."""
        draws = np.random.default_rng(6)
        table, mean = self._units(draws, self.units)
        y = draws.normal(mean + draws.normal(0, 0.5, self.areas)[table.area])
        w, psu = draws.uniform(2, 6, self.units), draws.integers(20, size=self.units)
        return table.assign(y=y, income=np.exp(y / 3), poor=(y < 9).astype(int), w=w, psu=psu)

    @cached_property
    def census(self) -> pd.DataFrame:
        return self._units(np.random.default_rng(7), max(4 * self.units, 50 * self.areas))[0]

    @cached_property
    def population_sizes(self) -> pd.DataFrame:
        return self.census.groupby("area").size().reset_index(name="size")

    @cached_property
    def population_means(self) -> pd.DataFrame:
        """Of the design's columns."""
        columns = pd.get_dummies(self.census, prefix_sep="", drop_first=True, dtype=float)
        return columns.groupby("area").mean().reset_index()

    def _design(self, draws: np.random.Generator, rows: int) -> tuple[pd.DataFrame, Array]:
        """The covariates and the factor, and the mean that they give."""
        x = draws.normal(size=(rows, self.covariates))
        level = draws.permutation(rows) % self.levels
        names = np.array([f"{i:03}" for i in range(self.levels)])
        table = pd.DataFrame(x, columns=self.numeric).assign(g=names[level])
        return table, 10 + x.sum(1) / np.sqrt(self.covariates) + level / self.levels

    def _estimates(self, draws: np.random.Generator, effects: Array) -> pd.DataFrame:
        table, mean = self._design(draws, effects.size)
        v = draws.lognormal(0, 0.5, effects.size)
        return table.assign(y=draws.normal(mean + effects, np.sqrt(v)), v=v)

    def _units(self, draws: np.random.Generator, rows: int) -> tuple[pd.DataFrame, Array]:
        table, mean = self._design(draws, rows)
        return table.assign(area=draws.permutation(rows) % self.areas), mean

    def _spatial_effects(self, draws: np.random.Generator) -> Array:
        spread = sparse.csc_matrix(sparse.identity(self.areas) - 0.5 * self.proximity)
        return spsolve(spread, draws.normal(size=self.areas))
