"""Finite populations in clusters, and two-stage samples from them, for design-based studies.

Every population's units have the columns `region`, `area`, `stratum`, `cluster`, `members` (the
people in the unit), the amount `y`, `poor` (1 where y is below the line) and the covariates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

import pysae
from pysae.engine.numerics.linalg import Array
from validation.runner import package_data


@dataclass(frozen=True, eq=False)
class Population:
    """A census in which y is known too, with the design of its survey."""

    units: pd.DataFrame
    covariates: list[str]
    line: float
    clusters_drawn: int
    """Shared among the strata in proportion to their clusters."""
    units_drawn: int
    """From each drawn cluster, or all that it has."""
    neighbours: pd.DataFrame | None = None
    """A 0/1 matrix with the areas as its index and columns, if they have a map."""

    @cached_property
    def areas(self) -> pd.DataFrame:
        """By area: its `region`, its `people`, and their means of y, poor and the covariates."""
        units, names = self.units, ["y", "poor", *self.covariates]
        people = units.members.groupby(units.area).sum()
        totals = units[names].mul(units.members, axis=0).groupby(units.area).sum()
        region = units.region.groupby(units.area).first()
        return totals.div(people, axis=0).assign(people=people, region=region)

    def sample(self, draws: np.random.Generator, informative: bool = False) -> pysae.Survey:
        """Clusters at random within strata, and then units at random within clusters.

        With `informative`, a cluster whose mean y is below the median gives twice as many units
        and the others half as many, so that only the weights make the sample represent its area.
        """
        units, clusters = self.units, self._clusters
        in_stratum = clusters.groupby("stratum").stratum.transform("size")
        quota = np.maximum(2, np.round(self.clusters_drawn * in_stratum / len(clusters)))
        take = pd.Series(self.units_drawn, clusters.index)
        if informative:
            take = (2 * take).where(clusters.y < clusters.y.median(), max(2, self.units_drawn // 2))
        frame = pd.DataFrame(
            {
                "weight": in_stratum / quota * np.maximum(clusters.units / take, 1),
                "stratum_clusters": in_stratum,
                "cluster_units": clusters.units,
            }
        )[_random_ranks(clusters.stratum, draws) <= quota]
        listed = units[units.cluster.isin(frame.index)]
        records = listed[_random_ranks(listed.cluster, draws) <= listed.cluster.map(take)]
        return pysae.Survey(
            records.join(frame, on="cluster").rename_axis("unit").reset_index(),
            weights="weight",
            strata="stratum",
            cluster=["cluster", "unit"],
            fpc=["stratum_clusters", "cluster_units"],
            size="members",
        )

    @cached_property
    def _clusters(self) -> pd.DataFrame:
        return self.units.groupby("cluster").agg(
            stratum=("stratum", "first"), units=("y", "size"), y=("y", "mean")
        )


def _random_ranks(groups: pd.Series, draws: np.random.Generator) -> pd.Series:
    return pd.Series(draws.random(len(groups)), groups.index).groupby(groups).rank()


def schools() -> Population:
    """California's schools in districts and counties: `apipop` in R's survey. y is the score.

    A few districts span counties. The regions are runs of ten counties in alphabetical order.
    """
    source = package_data("api", "survey", "apipop")
    units = pd.DataFrame(
        {
            "region": source.cnum // 10,
            "area": source.cnum,
            "cluster": source.dnum,
            "y": source.api00,
            "meals": source.meals,
            "ell": source.ell,
        }
    )
    return _unstratified(units, ["meals", "ell"], line=565, clusters=200, take=6)


def pupils() -> Population:
    """Pupils in schools and authorities: `Chem97` in R's mlmRev. y is the chemistry score, 0 to 10.

    The regions are runs of twenty authorities in the order of their codes.
    """
    source = package_data("Chem97", "mlmRev")
    area = source.lea.astype(int)
    units = pd.DataFrame(
        {
            "region": area // 20,
            "area": area,
            "cluster": source.school.astype(int),
            "y": source.score,
            "gcse": source.gcsescore,
            "female": source.gender == "F",
        }
    )
    return _unstratified(units, ["gcse", "female"], line=4, clusters=300, take=8)


def _unstratified(
    units: pd.DataFrame, covariates: list[str], line: float, clusters: int, take: int
) -> Population:
    units = units.dropna().astype(dict.fromkeys(["y", *covariates], float)).reset_index(drop=True)
    units = units.assign(stratum=0, members=1, poor=(units.y < line).astype(float))
    return Population(units, covariates, line, clusters, take)


def country(seed: int = 0) -> Population:
    """A simulated census of households, in 144 districts on a square grid and 9 regions.

    y is income per person. Its logarithm has effects of the district, which neighbours partly
    share, of the cluster and of the household. The line is 60% of the households' median, and the
    strata are the regions. Most sampled districts get one or two clusters.
    """
    draws, side = np.random.default_rng([seed, 144]), 12
    row, column = np.divmod(np.arange(side**2), side)
    adjacent = np.abs(row[:, None] - row) + np.abs(column[:, None] - column) == 1
    wealth, effect = _smooth_field(adjacent, draws), 0.12 * _smooth_field(adjacent, draws)
    clusters = np.round(8 + draws.lognormal(2.4, 1.0, side**2)).astype(int)
    district = np.repeat(np.arange(side**2), clusters)
    urban = draws.random(len(district)) < 1 / (1 + np.exp(0.8 - wealth[district]))
    cluster = np.repeat(np.arange(len(district)), draws.integers(20, 61, len(district)))
    area, count = district[cluster], len(cluster)
    units = pd.DataFrame(
        {
            "region": (row // 4 * 3 + column // 4)[area],
            "area": area,
            "cluster": cluster,
            "members": 1 + draws.poisson(3 - 0.8 * urban[cluster]),
            "urban": urban[cluster].astype(float),
            "schooling": draws.binomial(14, 1 / (1 + np.exp(-0.35 * wealth[area]))),
            "employed": (draws.random(count) < 0.6 + 0.1 * urban[cluster]).astype(float),
        }
    )
    explained = (
        0.25 * units.urban + 0.1 * units.schooling + 0.3 * units.employed - 0.06 * units.members
    )
    unexplained = effect[area] + draws.normal(0, 0.2, len(district))[cluster]
    income = np.exp(6 + explained + unexplained + draws.normal(0, 0.5, count))
    line = 0.6 * float(np.median(income))
    units = units.assign(stratum=units.region, y=income, poor=(income < line).astype(float))
    covariates = ["urban", "schooling", "employed"]
    return Population(units, covariates, line, 220, 12, pd.DataFrame(adjacent.astype(int)))


def _smooth_field(adjacent: Array, draws: np.random.Generator) -> Array:
    """Standardised draws of a simultaneous autoregression with a correlation of 0.7."""
    averaging = adjacent / adjacent.sum(1, keepdims=True)
    count = len(adjacent)
    field = np.linalg.solve(np.eye(count) - 0.7 * averaging, draws.normal(size=count))
    return np.asarray((field - field.mean()) / field.std())


POPULATIONS = {"Schools": schools, "Pupils": pupils, "Country": country}
