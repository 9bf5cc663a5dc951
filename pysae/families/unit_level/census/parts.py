"""A census of unsampled units, in memory or in Parquet files, split into parts by domain."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.unit_level.census.columns import NAME, ExpectedColumns, Reading, census_columns
from pysae.inputs.codes import locate, require_codes
from pysae.inputs.domain_tables import as_frame
from pysae.inputs.files.dataset import FILE_NAME, ParquetSource, Piece
from pysae.inputs.table import LOOSE_NAMES, Table

MEMORY_PART_ROWS = 50_000
FILE_PART_ROWS = 1_000_000
"""Small domains are read together up to this many units, so that a file is not scanned for each."""


class Part(Protocol):
    """Some domains of a census, which whoever gets the part can read."""

    @property
    def targets(self) -> Sequence[int]:
        """The domains' places among the targets."""

    def designs(self) -> Iterator[Array]:
        """The (p, units) covariates of each one's unsampled units."""


def _packed(sizes: Array, limit: int) -> Iterator[list[int]]:
    """The targets that have units, in order, in runs of at most `limit` units or one domain."""
    run: list[int] = []
    total = 0
    for target in np.flatnonzero(sizes).tolist():
        if run and total + sizes[target] > limit:
            yield run
            run, total = [], 0
        run.append(target)
        total += sizes[target]
    if run:
        yield run


@dataclass(frozen=True)
class FramePart:
    targets: Sequence[int]
    sizes: Array
    frame: pd.DataFrame
    """The targets' units, one domain after another."""
    reading: Reading

    def designs(self) -> Iterator[Array]:
        return iter(np.split(self.reading.matrix(self.frame), self.sizes.cumsum()[:-1], axis=1))


@dataclass(frozen=True)
class FilePart:
    targets: Sequence[int]
    sizes: Array
    codes: pd.Index
    code_column: str
    pieces: Sequence[Piece]
    """The row groups that hold any of the targets' units."""
    reading: Reading

    def designs(self) -> Iterator[Array]:
        designs: list[Array] = []
        filled = np.zeros(len(self.sizes), dtype=int)
        for piece in self.pieces:
            for frame in piece.batches([*self.reading.columns, self.code_column]):
                owners = _owners(frame[self.code_column], self.codes)
                rows = _by_owner(owners)
                if not rows.size:
                    continue
                counts = np.bincount(owners[rows], minlength=len(self.sizes))
                blocks = np.split(
                    self.reading.matrix(frame.take(rows)), counts.cumsum()[:-1], axis=1
                )
                designs = designs or [np.empty((len(blocks[0]), size)) for size in self.sizes]
                for i in np.flatnonzero(counts).tolist():
                    designs[i][:, filled[i] : filled[i] + counts[i]] = blocks[i]
                filled += counts
        if (filled != self.sizes).any():
            raise InputError(f"The files of {NAME} changed while they were being read.")
        return iter(designs)


def _owners(codes: pd.Series, targets: pd.Index) -> Array:
    """Each unit's place among the targets, or -1."""
    positions, distinct = pd.factorize(codes)
    if (positions < 0).any():
        require_codes(pd.Index(codes), f"The domain code in {NAME}", codes.index)
    return locate(pd.Index(distinct), targets)[positions]


def _by_owner(owners: Array) -> Array:
    """The units of the targets, sorted by target and otherwise in their own order."""
    keys = (owners + 1).astype(np.min_scalar_type(owners.max(initial=0) + 1))
    return np.argsort(keys, kind="stable")[np.count_nonzero(keys == 0) :]


def census_parts(
    census: Any, expected: ExpectedColumns, targets: pd.Index
) -> tuple[list[Part], Array, pd.Index]:
    """The parts of the census, the number of units of each target, and the other domains' codes."""
    if isinstance(census, str | os.PathLike):
        return _file_parts(Path(census), expected, targets)
    frame = as_frame(census, NAME)
    indexes = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.assign(**{str(name): frame.index.get_level_values(name) for name in indexes})
    if frame.empty or frame.columns.has_duplicates:
        raise InputError(f"{NAME} must have rows, and no two columns of one name.")
    if frame.attrs.get(LOOSE_NAMES):
        frame = frame.set_axis(
            Table(frame).spelled_as([*expected.design.sources, expected.dom or "."]), axis=1
        )
    code, reading = census_columns(
        list(frame.columns),
        list(map(str, indexes)),
        expected,
        lambda name: pd.Index(frame[name].unique()),
    )
    return packed_frame(frame, code, reading, targets)


def packed_frame(
    frame: pd.DataFrame, code: Any, reading: Reading, targets: pd.Index
) -> tuple[list[Part], Array, pd.Index]:
    """The result of `census_parts` for a frame, whose column of codes and reading are known."""
    owners = _owners(frame[code], targets)
    others, frame = pd.Index(frame[code][owners < 0].unique()), frame[list(reading.columns)]
    rows = _by_owner(owners)
    sizes = np.bincount(owners + 1, minlength=len(targets) + 1)[1:]
    ends, parts = sizes.cumsum(), list[Part]()
    for run in _packed(sizes, MEMORY_PART_ROWS):
        own = rows[ends[run[0]] - sizes[run[0]] : ends[run[-1]]]
        in_place = bool((np.diff(own) == 1).all())
        units = frame.iloc[own[0] : own[-1] + 1] if in_place else frame.take(own)
        parts.append(FramePart(run, sizes[run], units, reading))
    return parts, sizes, others


def _file_parts(
    path: Path, expected: ExpectedColumns, targets: pd.Index
) -> tuple[list[Part], Array, pd.Index]:
    source = ParquetSource(path, expected.kinds)
    pieces = list(source.pieces())

    def distinct(name: str) -> pd.Index:
        found = [
            frame[name].drop_duplicates() for piece in pieces for frame in piece.batches([name])
        ]
        return pd.Index(pd.concat(found).unique() if found else [])

    by_file = [FILE_NAME] if source.is_folder else []
    code, reading = census_columns(
        source.names + by_file, source.index_names + by_file, expected, distinct
    )
    if not reading.by_name:  # Every column is then a number, folders' names included.
        pieces = list(ParquetSource(path, dict.fromkeys(reading.columns, "number")).pieces())
    return packed_file(pieces, code, reading, targets)


def packed_file(
    pieces: list[Piece], code: str, reading: Reading, targets: pd.Index
) -> tuple[list[Part], Array, pd.Index]:
    """The result of `census_parts` for the row groups of Parquet files."""
    sizes, holders = np.zeros(len(targets), dtype=int), []
    others: dict[Any, None] = {}
    for piece in pieces:
        counts = np.zeros_like(sizes)
        for frame in piece.batches([code]):
            owners = _owners(frame[code], targets)
            others |= dict.fromkeys(frame[code][owners < 0].unique())
            counts += np.bincount(owners + 1, minlength=len(targets) + 1)[1:]
        sizes += counts
        holders.append((piece, set(np.flatnonzero(counts).tolist())))
    parts: list[Part] = [
        FilePart(
            run,
            sizes[run],
            targets[run],
            code,
            [piece for piece, held in holders if not held.isdisjoint(run)],
            reading,
        )
        for run in _packed(sizes, FILE_PART_ROWS)
    ]
    return parts, sizes, pd.Index(list(others))
