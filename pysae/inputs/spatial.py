"""Matching the rows of a table with the areas of a proximity matrix."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pysae.engine import spatial_mse
from pysae.engine.covariance.autoregressive import Autoregressive
from pysae.engine.covariance.diagonal import Diagonal, NoEffects
from pysae.engine.covariance.fields import Sar
from pysae.engine.covariance.protocol import Covariance
from pysae.engine.covariance.spatial import SpatialEffect
from pysae.engine.groups import Groups
from pysae.engine.likelihood import Gls
from pysae.engine.linalg import Array
from pysae.engine.mse import MseTerms
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages, options
from pysae.inputs.codes import (
    Codes,
    code_column,
    combined,
    locate,
    period_numbers,
    require_distinct,
)
from pysae.inputs.layout import Effect, Layout, serial_link, source_name
from pysae.inputs.neighbours import Proximity, proximity
from pysae.inputs.table import Table


@dataclass(frozen=True)
class Spatial(Layout):
    """Rows in areas that have neighbours, and for a panel also in periods."""

    separable: ClassVar[bool] = False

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

    def mse_terms(self, fit: Gls) -> MseTerms:
        return spatial_mse.analytic(fit) if self.periods is None else super().mse_terms(fit)

    def keys(self) -> dict[str, Any]:
        keys = {self.area_source: self.areas.values} if self.area_source else {}
        if self.time_source and self.periods:
            keys[self.time_source] = self.periods.values
        return keys

    def cells(self) -> Array:
        if self.periods is None:
            return self.areas.positions
        return combined(self.areas.positions, self.periods.positions)

    def extended(self, table: Table, index: pd.Index) -> Layout:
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


def spatial_layout(proxmat: Any, area: Any, table: Table, index: pd.Index) -> Spatial:
    """One row for each area."""
    near = proximity(proxmat)
    if area is not None:
        codes, source = (
            Codes.unsorted(code_column(area, "area", table, len(index))),
            source_name(area, "area"),
        )
    elif _index_holds_codes(index, near):
        codes, source = Codes.unsorted(index), ""
    else:
        return Spatial(*_by_position(near, np.arange(len(index)), len(index), table), None)
    require_distinct(codes.positions, {"area": codes}, "For several periods use eblupSTFH.")
    return Spatial(*_by_label(near, codes), source)


def panel_layout(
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
    if area is None:
        count, length = stated
        if time is not None or count is None or length is None:
            raise InputError("Give D and T, or name the columns of the panel with area= and time=.")
        if rows != count * length:
            raise InputError(
                f"The data have {rows:,} rows, and D * T = {count} * {length} = "
                f"{count * length:,}. For a panel with missing cells, name its columns with area= "
                "and time=."
            )
        field, areas = _by_position(near, np.arange(rows) // length, count, table)
        periods = Codes(np.arange(rows) % length, pd.RangeIndex(1, length + 1))
        layout = Spatial(field, areas, None, periods, None, autoregressive)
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
        field, areas = _by_label(near, codes)
        layout = Spatial(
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
    return layout


def _index_holds_codes(index: pd.Index, near: Proximity) -> bool:
    """Whether the data's index names its areas, rather than just numbering its rows."""
    if near.labels is None or isinstance(index, pd.MultiIndex):
        return False
    found = locate(index, near.labels) >= 0
    if index.name is None and index.dtype.kind in "iu":
        return bool(
            not isinstance(index, pd.RangeIndex)
            and found.all()
            and index.is_unique
            and len(index) == near.shape[0]
        )
    return bool(found.any() or not _counts_rows(near.labels))


def _counts_rows(labels: pd.Index) -> bool:
    return any(
        (locate(labels, pd.RangeIndex(start, start + len(labels))) >= 0).all() for start in (0, 1)
    )


def _by_position(near: Proximity, positions: Array, count: int, table: Table) -> tuple[Sar, Codes]:
    if near.shape[0] != count:
        raise InputError(
            f"proxmat has {near.shape[0]:,} areas and the data have {count:,}. They must be equal, "
            "unless proxmat is labelled and area= names the column of codes."
        )
    if near.labels is not None and isinstance(table.source, pd.DataFrame):
        for name, column in table.source.items():
            if column.nunique() == count:
                found = locate(pd.Index(column.dropna().unique()), near.labels)
                if (found >= 0).all() and (found != np.arange(count)).any():
                    warn(
                        DataWarning,
                        f"The column {name!r} holds proxmat's labels in another order. Areas were "
                        f"matched by position, as in R; pass area={name!r} to match them by label.",
                    )
                    break
    return _field(near, np.arange(count)), Codes(positions, near.names)


def _by_label(near: Proximity, codes: Codes) -> tuple[Sar, Codes]:
    if near.labels is None:
        near = replace(near, labels=_assumed_labels(near, codes))
    found = locate(codes.labels, near.names)
    unknown = codes.labels[found < 0]
    unsampled = np.setdiff1d(np.arange(near.shape[0]), found)
    if len(unknown) and (near.lists_islands or unsampled.size):
        other = f" proxmat has {messages.listing(near.names[unsampled])}, which the data lack."
        raise InputError(
            f"The data have the areas {messages.listing(unknown)}, which proxmat lacks."
            f"{other if unsampled.size else ''} Correct the codes, or list every area, islands "
            "included, in proximity(labels=...)."
        )
    if len(unknown):
        warn(
            DataWarning,
            f"The edge list does not mention {messages.listing(unknown)}: they are taken as "
            "islands.",
        )
        found[found < 0] = near.shape[0] + np.arange(len(unknown))
        near = near.with_islands(unknown)
    labels = codes.labels
    if unsampled.size:
        warn(
            DataWarning,
            f"proxmat has the areas {messages.listing(near.names[unsampled])}, which the data "
            "lack. They stay in the model as unsampled neighbours, and predict() estimates them.",
        )
        labels = labels.append(near.names[unsampled])
    return _field(near, np.concatenate([found, unsampled])), Codes(codes.positions, labels)


def _assumed_labels(near: Proximity, codes: Codes) -> pd.Index:
    """The areas behind an unlabelled matrix's rows: in the data's order if that is a clear one."""
    if near.shape[0] != len(codes.labels):
        raise InputError(
            f"proxmat has {near.shape[0]:,} areas without labels, and the data have "
            f"{len(codes.labels):,}. Label it with proximity(proxmat, labels=...)."
        )
    ordered = Codes.of(codes.labels).labels
    if ordered.equals(codes.labels):
        return ordered
    grouped = bool((np.diff(codes.positions) >= 0).all())
    warn(
        DataWarning,
        "proxmat has no labels and the data's areas are not sorted. Its rows are taken to be in "
        f"{'the order of the data, as in R' if grouped else 'the sorted order of the codes'}. "
        "To be sure, label it with proximity(proxmat, labels=...).",
    )
    return codes.labels if grouped else ordered


def _field(near: Proximity, order: Array) -> Sar:
    matrix = near.matrix
    if not matrix.nnz:
        raise InputError(
            "proxmat gives no area a neighbour, so there is no spatial correlation to estimate."
        )
    totals = np.asarray(matrix.sum(axis=1)).ravel()
    uneven = (np.abs(totals - 1) > 1e-3) & (np.diff(matrix.indptr) > 0)
    if uneven.any():
        warn(
            DataWarning,
            f"proxmat is not row-standardised: the weights in {messages.rows(uneven, near.labels)} "
            "do not sum to 1. It is used as given; proximity(proxmat, standardize=True) scales it.",
        )
    return Sar(matrix[order][:, order])
