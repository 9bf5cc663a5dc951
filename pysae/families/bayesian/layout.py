"""Where each row of the table lies: its area, the area's neighbours, and its period."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, argument_renamed, warn
from pysae.inputs import columns, messages
from pysae.inputs.codes import Codes, code_column, combined, period_numbers, require_distinct
from pysae.inputs.table import Table

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True, eq=False)
class AreasAndPeriods:
    """The areas and periods of n rows."""

    index: pd.Index
    areas: Codes
    area_name: str | None
    """The column of the areas' codes, or None if the rows' labels stand for them."""
    times: Codes | None
    time_name: str | None
    periods: Array | None
    """(n,) the number of even steps from the first period."""

    @classmethod
    def of(cls, area: Any, time: Any, table: Table, index: pd.Index) -> "AreasAndPeriods":
        if area is None:
            if time is not None:
                raise InputError("time needs area, the column that says which rows are one area's.")
            return cls(index, Codes(np.arange(len(index)), index), None, None, None, None)
        areas = Codes.unsorted(code_column(area, "area", table, len(index)))
        area_name = columns.source_name(area, "area")
        if time is None:
            remedy = "Keep one row for each area, or name the column of the periods in time."
            require_distinct(areas.positions, {"area": areas}, remedy)
            return cls(index, areas, area_name, None, None, None)
        times = Codes.of(code_column(time, "time", table, len(index)))
        cells = combined(areas.positions, times.positions)
        require_distinct(cells, {"area": areas, "time": times}, "Keep one row for each.")
        steps = period_numbers(times)
        steps = steps - steps.min()
        periods = steps // max(np.gcd.reduce(steps), 1)
        return cls(index, areas, area_name, times, columns.source_name(time, "time"), periods)

    def keys(self) -> dict[str, pd.Index]:
        """The columns that identify a row in the result's table."""
        named = ((self.area_name, self.areas), (self.time_name, self.times))
        return {name: codes.values for name, codes in named if name and codes is not None}

    def area_codes(self) -> pd.Index | None:
        """Each row's code, if the rows are areas and were given codes."""
        if self.area_name is None or self.times is not None:
            return None
        return self.areas.values.to_flat_index().rename(self.area_name)


def neighbours(spatial: Any, layout: AreasAndPeriods, table: Table) -> "sparse.csr_array":
    """The symmetric matrix of neighbours: the layout's areas, then any others on the map."""
    from pysae.inputs import matching
    from pysae.inputs.neighbours import proximity

    with argument_renamed("proxmat", "spatial"):
        near = proximity(spatial)
        if layout.area_name is None and not matching.index_holds_codes(layout.index, near, table):
            matching.require_size(near, len(layout.index))
            order = layout.areas.positions
            matching.check_by_position(near, order, table)
        else:
            if layout.areas.labels.has_duplicates:
                raise InputError("The rows' labels repeat. Name the areas' codes in area.")
            near, order = matching.order_by_label(near, layout.areas, table, layout.area_name)
    if not near.matrix.nnz:
        raise InputError("spatial gives no area a neighbour. Correct it, or leave it out.")
    if len(others := near.names[order[len(layout.areas.labels) :]]):
        warn(
            DataWarning,
            f"spatial has the areas {messages.listing(others)}, which the data lack. They stay in "
            "the model as unsampled neighbours. Give them rows to have them estimated.",
        )
    weights = abs(near.matrix[order][:, order])
    return ((weights + weights.T) > 0).astype(float)
