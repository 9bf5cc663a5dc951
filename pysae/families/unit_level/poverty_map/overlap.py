"""How the census's levels overlap, and what its areas are made of."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Plan
from pysae.core.levels import nests
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.parallel import run_tasks
from pysae.errors import InputError
from pysae.families.unit_level.census.blocks import Block
from pysae.families.unit_level.census.census import Profile
from pysae.families.unit_level.census.parts import Part
from pysae.families.unit_level.poverty_map.census import CensusLayout, MapCensus
from pysae.inputs import messages
from pysae.inputs.codes import combined, locate


@dataclass(frozen=True, eq=False)
class Overlap:
    """The domains that have people, level by level. A cell is a part that no level splits."""

    levels: dict[str, pd.Index]
    kept: Array
    """The places of these domains among the census's, some of whose counts may all be zero."""
    cells: Array
    """(levels, cells) each cell's place among the domains of all levels."""
    people: Array
    """(cells,)"""
    profile: Profile
    """Of the model's areas."""

    @classmethod
    def of(cls, census: MapCensus, plan: Plan) -> "Overlap":
        tasks = ((part, census.layout) for part in census.parts)
        areas = [one for some in run_tasks(_describe_part, tasks, plan.workers) for one in some]
        if not areas:
            raise InputError("The census has no households. Check its column of counts.")
        cells, people, profiles = zip(*sorted(areas, key=lambda one: one[0][0, 0]), strict=True)
        kept, places = np.unique(np.hstack(cells), return_inverse=True)
        levels = {
            name: codes[np.isin(start + np.arange(len(codes)), kept)]
            for start, (name, codes) in zip(
                census.layout.starts, census.levels.items(), strict=True
            )
        }
        places = places.reshape(len(levels), -1)
        return cls(levels, kept, places, np.concatenate(people), Profile.joined(profiles))

    def place_of_areas(self, codes: pd.Index) -> Array:
        """Where the survey's areas are among the census's."""
        places = locate(codes, next(iter(self.levels.values())))
        if (places < 0).any():
            raise InputError(
                f"The census counts no household in {messages.listing(codes[places < 0])}, where "
                "the survey has some. Correct the counts."
            )
        return places

    def of_each_area(self, level: str) -> Array | None:
        """Each area's place among the level's codes, or None if the level splits an area."""
        own, areas = self.cells[list(self.levels).index(level)], self.cells[0]
        if not nests(areas, own):
            return None
        return np.asarray(own[np.unique(areas, return_index=True)[1]] - own.min())


def _describe_part(part: Part, layout: CensusLayout) -> list[tuple[Array, Array, Profile]]:
    """Each area's cells, their people, and its covariates' moments."""
    found = []
    for units in layout.units(part):
        cell = np.zeros(units.people.size, dtype=int)
        for domains in units.domains[1:-1]:
            cell = pd.factorize(combined(cell, domains))[0]
        member = np.zeros(cell.max() + 1, dtype=int)
        member[cell] = np.arange(cell.size)
        block = Block(
            units.x, np.array([cell.size]), np.array([units.place]), units.people, None, None
        )
        found.append((units.domains[:, member], np.bincount(cell, units.people), Profile.of(block)))
    return found
