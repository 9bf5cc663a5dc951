"""Rows nested in subdomains and domains, as in the two-fold and three-fold models."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.covariance.area_effect import AreaEffect
from pysae.engine.covariance.blocks import Autoregressive
from pysae.engine.covariance.diagonal import Diagonal
from pysae.engine.covariance.protocol import Covariance
from pysae.engine.covariance.space import Parameter
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.base.structure import AreaStructure, Effect, serial_link
from pysae.inputs.area import AreaData
from pysae.inputs.codes import (
    Codes,
    area_argument,
    code_column,
    combined,
    period_numbers,
    require_distinct,
)
from pysae.inputs.columns import source_name
from pysae.inputs.table import Table


@dataclass(frozen=True)
class Nested(AreaStructure):
    """Rows nested in domains and perhaps subdomains, with a random effect at each level."""

    codes: dict[str, Codes]
    """The rows' codes under "dom", then "subdom" and "time" where the model has them."""
    sources: dict[str, str]
    """For each key of `codes`, the name of the column that held them."""
    autoregressive: bool

    @property
    def title(self) -> str:
        name = "Three-fold" if "subdom" in self.codes else "Two-fold"
        if self.autoregressive:
            return f"{name} Fay-Herriot model with AR(1) time effects"
        return f"{name} Fay-Herriot model"

    def levels(self) -> list[Array]:
        """Each row's group at each level above the rows, from the top down."""
        levels = [self.codes["dom"].positions]
        if "subdom" in self.codes:
            levels.append(combined(levels[0], self.codes["subdom"].positions))
        return levels

    @property
    def integrating_function(self) -> str:
        return f"mseFH{len(self.levels()) + 1}"

    def covariance(self, noise: Array) -> Covariance:
        groups = [Groups(level, int(level.max()) + 1) for level in self.levels()]
        lowest = f"sigma2{len(groups) + 1}"
        covariance: Covariance = Diagonal(noise, lowest)
        if self.autoregressive:
            times = period_numbers(self.codes["time"])
            covariance = Autoregressive(noise, groups[-1], times, (lowest, "rho"))
        for depth in reversed(range(len(groups))):
            covariance = AreaEffect(covariance, groups[depth], Parameter(f"sigma2{depth + 1}"))
        return covariance

    def effects(self, rows: int) -> list[Effect]:
        levels = self.levels()
        link = (
            serial_link(levels[-1], period_numbers(self.codes["time"]))
            if self.autoregressive
            else None
        )
        return [*map(Effect, levels), Effect(np.arange(rows), link)]

    def domains(self, index: pd.Index) -> Codes:
        return replace(
            self.codes["dom"], labels=self.codes["dom"].labels.rename(self.sources["dom"])
        )

    def keys(self) -> dict[str, Any]:
        return {self.sources[name]: codes.values for name, codes in self.codes.items()}

    def period_key(self) -> str | None:
        return self.sources.get("time")

    def cells(self) -> Array | None:
        if "time" not in self.codes:
            return None
        return combined(self.levels()[-1], self.codes["time"].positions)

    def extended(self, table: Table, index: pd.Index) -> AreaStructure:
        codes = {
            name: known.extended(code_column(self.sources[name], name, table, len(index)))
            for name, known in self.codes.items()
        }
        return replace(self, codes=codes)


def top_level(dom: Any, area: Any) -> dict[str, Any]:
    """The top level's codes, under the name of the argument that gave them."""
    name, codes = area_argument(area, "dom", dom)
    if codes is None:
        raise InputError("area or dom is required: give a column name or a vector.")
    return {name: codes}


def nested_structure(
    levels: dict[str, Any], time: Any, autoregressive: bool, table: Table, data: AreaData
) -> Nested:
    if autoregressive and time is None:
        raise InputError("model='AR1' needs time=, the column of periods.")
    arguments = levels if time is None else levels | {"time": time}
    roles = {name: "dom" if name == "area" else name for name in arguments}
    codes = {
        roles[name]: Codes.of(code_column(value, name, table, len(data.index)))
        for name, value in arguments.items()
    }
    sources = {roles[name]: source_name(value, name) for name, value in arguments.items()}
    area_structure = Nested(codes, sources, autoregressive)
    if (cells := area_structure.cells()) is not None:
        require_distinct(cells, codes, "Keep one direct estimate for each cell.")
    seen = slice(None) if data.observed is None else data.observed
    counts = [
        1,
        *(np.count_nonzero(np.bincount(level[seen])) for level in area_structure.levels()),
        data.count,
    ]
    names = list(levels)
    for depth, (above, below) in enumerate(itertools.pairwise(counts)):
        if above == below:
            raise _unidentified(names, depth)
    return area_structure


def _unidentified(names: list[str], depth: int) -> InputError:
    simpler = "eblupFH2" if len(names) == 2 else "eblupFH"
    if depth == 0:
        cause = f"{names[0]} has a single value with direct estimates"
    else:
        inner = names[depth] if depth < len(names) else "direct estimate"
        cause = f"no {names[depth - 1]} has more than one {inner}"
    level = names[min(depth, len(names) - 1)]
    return InputError(
        f"The data cannot identify the variance of the level {level}: {cause}. "
        f"Drop that level and use {simpler}."
    )
