"""The census of poverty_map: its levels, and its parts that any worker can read."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.unit_level.base.inputs import covariates
from pysae.families.unit_level.census.columns import Reading
from pysae.families.unit_level.census.parts import Part, packed_file, packed_frame
from pysae.families.unit_level.census.sample import Sample, require_complete
from pysae.inputs import messages
from pysae.inputs.codes import Codes, as_labels, locate
from pysae.inputs.files.dataset import ParquetSource
from pysae.inputs.table import Table
from pysae.inputs.values import to_numbers, to_value

NAME = "census"
WHOLE = "all"
_REMEDY = "Fill them in, or remove those units."


@dataclass(frozen=True)
class MapReading(Reading):
    """Reads rows as the design, then the columns of numbers, then the places of codes."""

    numbers: tuple[str, ...] = ()
    count: str | None = None
    coded: tuple[tuple[str, pd.Index], ...] = ()

    def matrix(self, frame: pd.DataFrame) -> Array:
        require_complete(frame[list(self.columns)], NAME, _REMEDY)
        rows = [super().matrix(frame), *(self._checked(frame, name) for name in self.numbers)]
        for name, codes in self.coded:
            positions, distinct = pd.factorize(frame[name])
            rows.append(locate(pd.Index(distinct), codes)[positions])
        return np.vstack(rows)

    def _checked(self, frame: pd.DataFrame, name: str) -> Array:
        label = f"The column {name!r} of {NAME}"
        values = to_numbers(to_value(frame[name], label), label)
        wanted, is_good = "a positive number", values > 0
        if name == self.count:
            wanted, is_good = "a whole number from 0", (values >= 0) & (values == values.round())
        if (bad := ~(is_good & np.isfinite(values))).any():
            raise InputError(
                f"{label} is not {wanted} in {messages.rows(bad, frame.index)}. Correct those rows."
            )
        return values


@dataclass(frozen=True, eq=False)
class Units:
    """The n units of one of the model's areas. A cell of the census is repeated by its count."""

    area: int
    place: int
    """The area's place among the sampled ones, or -1."""
    x: Array
    """(p, n)."""
    people: Array
    lines: dict[str, Array]
    domains: Array
    """(levels, n): each unit's domain at each level, as a place among the domains of all levels."""
    clusters: Array | None
    """Each unit's cluster, from 0, if the census has their codes."""
    sampled_clusters: Array
    """The place of each unit's cluster among the sampled ones, or -1."""


@dataclass(frozen=True, eq=False)
class CensusLayout:
    """What turns a part of the census into units."""

    reading: MapReading
    size: str | None
    lines: tuple[str, ...]
    starts: Array
    """Where each level's domains begin among those of all levels."""
    places: Array
    cluster_places: list[dict[int, int]] | None
    is_shared: Array
    """For each domain of each level, whether it has units in several of the model's areas."""

    def units(self, part: Part) -> Iterator[Units]:
        for area, rows in zip(part.targets, part.designs(), strict=True):
            width, names = len(self.reading.design.names), self.reading.numbers
            if self.reading.count is not None:
                rows = rows.repeat(rows[width + names.index(self.reading.count)].astype(int), 1)
            if count := rows.shape[1]:
                numbers = dict(zip(names, rows[width:], strict=False))
                codes = list(rows[width + len(names) :].astype(int))
                clusters, sampled = None, np.full(count, -1)
                if self.cluster_places is not None:
                    distinct, clusters = np.unique(codes.pop(), return_inverse=True)
                    known = self.cluster_places[self.places[area]] if self.places[area] >= 0 else {}
                    places = [known.get(code, -1) for code in distinct.tolist()]
                    sampled = np.array(places)[clusters]
                domains = np.array([np.full(count, area), *codes, np.zeros(count, dtype=int)])
                yield Units(
                    area,
                    int(self.places[area]),
                    rows[:width],
                    np.ones(count) if self.size is None else numbers[self.size],
                    {name: numbers[name] for name in self.lines},
                    domains + self.starts[:, None],
                    clusters,
                    sampled,
                )


@dataclass(frozen=True, eq=False)
class MapCensus:
    levels: dict[str, pd.Index]
    """The codes of the model's areas, then of the other levels, and last of the whole."""
    parts: list[Part]
    layout: CensusLayout


def read_map_census(
    given: Any,
    area: str,
    sample: Sample,
    *,
    levels: Sequence[str] = (),
    lines: Sequence[float | str] = (),
    size: str | None = None,
    count: str | None = None,
    cluster: str | None = None,
) -> MapCensus:
    """Find the codes of a table or of Parquet files, and split it into parts of whole areas."""
    levels = [name for name in dict.fromkeys(levels) if name != area]
    if WHOLE in (area, *levels):
        raise InputError(f"{WHOLE!r} is the level of the whole census. Rename that column.")
    line_columns = tuple(line for line in lines if isinstance(line, str))
    numbers = tuple(name for name in (size, count, *line_columns) if name is not None)
    coded = levels if cluster is None or sample.clusters is None else [*levels, cluster]
    design = sample.data.design
    columns = tuple(dict.fromkeys([*covariates(design), *numbers, *coded, area]))
    source = census_source(given, columns, sample.kinds | dict.fromkeys(numbers, "number"))
    crossing = _crossing(source, list(dict.fromkeys([area, *coded])))
    codes = {name: Codes.of(as_labels(crossing[name], name)) for name in crossing}
    areas, sampled = codes[area].labels, sample.data.domains.labels
    if (lacking := locate(sampled, areas) < 0).any():
        raise InputError(
            f"The survey has the areas {messages.listing(sampled[lacking])}, which the {NAME} "
            f"lacks. Its codes are like {messages.listing(areas, 3)}. Correct them, or drop those "
            "records."
        )
    known = tuple((name, codes[name].labels) for name in coded)
    reading = MapReading(design, columns, True, NAME, numbers, count, known)
    if isinstance(source, pd.DataFrame):
        parts, _, _ = packed_frame(source, area, reading, areas)
    else:
        parts, _, _ = packed_file(list(source.pieces()), area, reading, areas)
    labels = {name: codes[name].labels for name in (area, *levels)} | {WHOLE: pd.Index([WHOLE])}
    is_shared = [_is_shared(codes[name], codes[area]) for name in (area, *levels)]
    layout = CensusLayout(
        reading,
        size,
        line_columns,
        np.cumsum([0, *map(len, is_shared)]),
        locate(areas, sampled),
        sample.cluster_places(known[-1][1]) if len(coded) > len(levels) else None,
        np.concatenate([*is_shared, [True]]),
    )
    return MapCensus(labels, parts, layout)


def census_source(
    given: Any, columns: Sequence[str], kinds: dict[str, str]
) -> ParquetSource | pd.DataFrame:
    is_path = isinstance(given, str | os.PathLike)
    source = ParquetSource(Path(given), kinds) if is_path else Table(given, NAME)
    if isinstance(source, Table):
        found = {name: source.raw(name) for name in columns}
        frame = pd.DataFrame({k: getattr(v, "array", v) for k, v in found.items()}, copy=False)
        frame.index = source.labels(len(frame))
        return frame
    if absent := [name for name in columns if name not in source.names]:
        raise InputError(
            f"{NAME} has no column {absent[0]!r}. "
            f"{messages.suggestion(absent[0], source.names, 'columns')}"
        )
    return source


def _crossing(source: ParquetSource | pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The distinct combinations of these columns' codes."""
    frames: Iterator[pd.DataFrame]
    if isinstance(source, pd.DataFrame):
        frames = (source.iloc[start : start + 10**6] for start in range(0, len(source), 10**6))
    else:
        frames = (frame for piece in source.pieces() for frame in piece.batches(names))
    found = []
    for frame in frames:
        require_complete(frame[names], NAME, _REMEDY)
        found.append(frame[names].drop_duplicates())
    if not sum(map(len, found)):
        raise InputError(f"{NAME} has no rows.")
    crossing = pd.concat(found).drop_duplicates()
    if isinstance(source, ParquetSource):
        for name in set(names) - set(source.stored):
            # A folder's name is text, but town=7 was written from a number.
            if (text := crossing[name].astype(str)).str.fullmatch("0|[1-9][0-9]{0,17}").all():
                crossing[name] = text.astype("int64")
    return crossing


def _is_shared(level: Codes, areas: Codes) -> Array:
    pairs = np.unique(np.stack([level.positions, areas.positions]), axis=1)
    return np.bincount(pairs[0]) > 1
