"""The structure of the spatial models: rows in areas that have neighbours."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from pysae.engine.covariance.blocks import Autoregressive
from pysae.engine.covariance.diagonal import Diagonal, NoEffects
from pysae.engine.covariance.protocol import Covariance
from pysae.engine.covariance.sar import Sar
from pysae.engine.covariance.spatial import SpatialEffect, SpatialMarginal
from pysae.engine.fitting.estimation import VarianceEstimate
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.engine.uncertainty.mse import MseTerms
from pysae.errors import InputError
from pysae.families.area_level.base.structure import AreaStructure, Effect, serial_link
from pysae.families.area_level.spatial import mse as spatial_mse
from pysae.families.area_level.spatial.paths import last_variances
from pysae.inputs import matching, messages, options
from pysae.inputs.codes import (
    Codes,
    code_column,
    combined,
    period_numbers,
    require_distinct,
)
from pysae.inputs.columns import source_name
from pysae.inputs.neighbours import Proximity, proximity
from pysae.inputs.table import Table
from pysae.parity import tolerances


@dataclass(frozen=True)
class Spatial(AreaStructure):
    """Rows in areas that have neighbours, and for a panel also in periods."""

    separable: ClassVar[bool] = False
    r_tolerances: ClassVar[tolerances.Table] = tolerances.SPATIAL

    field: Sar
    areas: Codes
    """Positions in the field: the data's areas in order of appearance, then the unsampled ones."""
    area_source: str | None
    """The column with the areas' codes; "" for the index; None when matched by position."""
    periods: Codes | None = None
    time_source: str | None = None
    autoregressive: bool = False

    @property
    def title(self) -> str:
        return (
            "Spatial Fay-Herriot model"
            if self.periods is None
            else "Spatio-temporal Fay-Herriot model"
        )

    @property
    def integrating_function(self) -> str:
        return "mseSFH" if self.periods is None else "pbmseSTFH"

    def r_has_mse(self, estimate: VarianceEstimate) -> bool:
        return estimate.solver == "r" and estimate.theta[0] > 0

    def covariance(self, noise: Array) -> Covariance:
        areas = Groups(self.areas.positions, self.field.size)
        if self.periods is None:
            return SpatialEffect(NoEffects(noise), areas, self.field, ("refvar", "spatialcorr"))
        within: Covariance = Diagonal(noise, "sigma22")
        if self.autoregressive:
            within = Autoregressive(noise, areas, period_numbers(self.periods), ("sigma22", "rho2"))
        return SpatialEffect(within, areas, self.field, ("sigma21", "rho1"))

    def effects(self, rows: int) -> list[Effect]:
        weights = self.field.weights.sorted_indices().tocoo()
        spatial = Effect(self.areas.positions, np.stack([weights.row, weights.col, weights.data]))
        if self.periods is None:
            return [spatial]
        link = (
            serial_link(self.areas.positions, period_numbers(self.periods))
            if self.autoregressive
            else None
        )
        return [spatial, Effect(np.arange(rows), link)]

    def domains(self, index: pd.Index) -> Codes:
        if self.area_source is None and self.periods is None:
            return super().domains(index)
        return replace(self.areas, labels=self.areas.labels.rename(self.area_source or index.name))

    def neighbours(self) -> tuple[sparse.csr_array, Array]:
        return self.field.weights, self.areas.positions

    def mse_terms(self, fit: Gls) -> MseTerms:
        return spatial_mse.analytic(fit) if self.periods is None else super().mse_terms(fit)

    def curvature(self, fit: Gls, root: Array, vectors: Array) -> Array:
        if self.periods is not None:
            return super().curvature(fit, root, vectors)
        assert isinstance(fit.marginal, SpatialMarginal)
        return fit.marginal.curvature(root @ root.swapaxes(1, 2), vectors)

    def parameter_errors(self, problem: Problem, estimate: VarianceEstimate) -> Array | None:
        if self.periods is None:
            return None
        if estimate.path is None:
            return super().parameter_errors(problem, estimate)
        return np.sqrt(last_variances(problem, estimate.path[-2:-1])[0])

    def keys(self) -> dict[str, Any]:
        keys = {self.area_source: self.areas.values} if self.area_source else {}
        if self.time_source and self.periods:
            keys[self.time_source] = self.periods.values
        return keys

    def period_key(self) -> str | None:
        return self.time_source

    def unnamed_periods(self) -> Array | None:
        return None if self.periods is None or self.time_source else self.periods.positions

    def area_codes(self) -> pd.Index | None:
        if not self.area_source or self.periods is not None:
            return None
        return self.areas.values.to_flat_index().rename(self.area_source)

    def cells(self) -> Array:
        if self.periods is None:
            return self.areas.positions
        return combined(self.areas.positions, self.periods.positions)

    def extended(self, table: Table, index: pd.Index) -> AreaStructure:
        if self.area_source is None or (self.periods and not self.time_source):
            raise InputError(
                "predict() must know where the new rows lie. Fit with area= (and time= for a "
                "panel), and with a labelled proxmat that includes the unsampled areas."
            )
        new = (
            code_column(self.area_source, "area", table, len(index)) if self.area_source else index
        )
        areas = self.areas.extended(new)
        if len(areas.labels) > self.field.size:
            raise InputError(
                f"newdata has the areas {messages.listing(areas.labels[self.field.size :])}, which "
                "proxmat lacks. Add them to it, without neighbours if they have none, and refit."
            )
        periods = self.periods and self.periods.extended(
            code_column(self.time_source, "time", table, len(index))
        )
        return replace(self, areas=areas, periods=periods)


def spatial_structure(proxmat: Any, area: Any, table: Table, index: pd.Index) -> Spatial:
    """The structure of data with one row for each area, matched with the proximity matrix."""
    near = proximity(proxmat)
    codes, source = _area_codes(area, near, table, index)
    if codes is None:
        matching.require_size(near, len(index))
        return Spatial(*matching.by_position(near, np.arange(len(index)), table), None)
    require_distinct(codes.positions, {"area": codes}, "For several periods use eblupSTFH.")
    return Spatial(*matching.by_label(near, codes, table, source), source)


def _area_codes(
    area: Any, near: Proximity, table: Table, index: pd.Index
) -> tuple[Codes | None, str | None]:
    """The rows' areas if `area` or the index names them, and `Spatial.area_source`."""
    if area is not None:
        codes = code_column(area, "area", table, len(index))
        return Codes.unsorted(codes), source_name(area, "area")
    if matching.index_holds_codes(index, near, table):
        return Codes.unsorted(index), ""
    return None, None


def _in_blocks(
    near: Proximity, count: int, length: int, area: Any, table: Table, index: pd.Index
) -> tuple[Sar, Codes, str | None]:
    """The areas of a panel whose rows run through the periods of one area after another."""
    if len(index) != count * length:
        raise InputError(
            f"The data have {len(index):,} rows, and D * T = {count} * {length} = "
            f"{count * length:,}. For a panel with missing cells, name its columns with area= "
            "and time=."
        )
    matching.require_size(near, count)
    # An index that tells the rows apart names the cells of a panel, and not its areas.
    unnamed = area is None and index.nunique() != count
    codes, source = (None, None) if unnamed else _area_codes(area, near, table, index)
    if codes is None:
        positions = matching.consecutive_periods(count, length, table)
        return *matching.by_position(near, positions, table), None
    if (astray := codes.positions != np.arange(len(index)) // length).any():
        raise InputError(
            f"Each area needs {length} consecutive rows, which the codes in "
            f"{messages.rows(astray, index)} do not have. Sort the rows by area, then time."
        )
    return *matching.by_label(near, codes, table, source), source


def panel_structure(
    proxmat: Any,
    shape: tuple[Any, Any],
    area: Any,
    time: Any,
    autoregressive: bool,
    table: Table,
    index: pd.Index,
) -> Spatial:
    """Areas by periods: as R has them, area after area, or else named by `area` and `time`."""
    near, rows = proximity(proxmat), len(index)
    stated = [
        None if size is None else options.count(size, name)
        for size, name in zip(shape, "DT", strict=True)
    ]
    count, length = stated
    if time is None and count is not None and length is not None:
        field, areas, source = _in_blocks(near, count, length, area, table, index)
        periods = Codes(np.arange(rows) % length, pd.RangeIndex(1, length + 1))
        area_structure = Spatial(field, areas, source, periods, None, autoregressive)
    elif area is None:
        raise InputError("Give D and T, or name the columns of the panel with area= and time=.")
    else:
        codes = Codes.unsorted(code_column(area, "area", table, rows))
        periods = Codes.of(code_column(time, "time", table, rows))
        for name, size, found in zip("DT", stated, (codes, periods), strict=True):
            if size not in (None, len(found.labels)) and (name, size) != ("D", near.shape[0]):
                raise InputError(
                    f"{name}={size}, but the data have {len(found.labels):,}. Leave {name} out."
                )
        cells = combined(codes.positions, periods.positions)
        require_distinct(
            cells, {"area": codes, "time": periods}, "Keep one estimate for each cell."
        )
        field, areas = matching.by_label(near, codes, table, source_name(area, "area"))
        area_structure = Spatial(
            field,
            areas,
            source_name(area, "area"),
            periods,
            source_name(time, "time"),
            autoregressive,
        )
    if np.bincount(areas.positions).max() < 2:
        raise InputError(
            "No area has two periods, so time effects cannot be told from area effects. Use "
            "eblupSFH."
        )
    return area_structure
