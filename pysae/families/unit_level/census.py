"""A census of unsampled units, in memory or in Parquet files, split into parts by domain."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.unit_level.empirical_best import Part
from pysae.inputs import messages
from pysae.inputs.codes import locate, require_codes
from pysae.inputs.domain_tables import as_frame, check_positions
from pysae.inputs.files.parquet import ParquetSource, Piece
from pysae.inputs.formula.design import Design
from pysae.inputs.formula.syntax import names_in
from pysae.inputs.table import LOOSE_NAMES, Table
from pysae.inputs.values import to_numbers, to_value

MEMORY_PART_ROWS = 50_000
FILE_PART_ROWS = 1_000_000
"""Small domains are read together up to this many units, so that a file is not scanned for each."""
_NAME = "Xnonsample"


@dataclass(frozen=True)
class Reading:
    """How a census's columns become the model's: through the formula, or by position."""

    design: Design
    columns: tuple[Any, ...]
    by_name: bool

    def matrix(self, frame: pd.DataFrame) -> Array:
        """(p, units)."""
        if self.by_name:
            return self.design.matrix(Table(frame, _NAME))[0]
        x = np.ones((len(self.design.names), len(frame)))
        for row, name in zip(x[len(x) - len(self.columns) :], self.columns, strict=True):
            label = f"The column {name!r} of {_NAME}"
            row[:] = to_numbers(to_value(frame[name], label), label)
            if not np.isfinite(row.sum()):
                raise InputError(
                    f"{label} is missing or not finite in "
                    f"{messages.rows(~np.isfinite(row), frame.index)}."
                )
        return x


def _layout(
    names: list[Any], dom: str | None, design: Design, may_lack_codes: bool
) -> tuple[Any, Reading]:
    """The column of domain codes, or None if there is none, and the way to read the others."""
    terms = design.terms
    used = [name for term in terms.terms for i in term for name in names_in(terms.variables[i])]
    needed = [name for name in dict.fromkeys(used) if name in design.sources]
    width = len(design.names) - terms.intercept
    by_name = all(name in names for name in needed)
    code = dom if dom in names else names[0]
    if dom not in names and (code in needed if by_name else may_lack_codes and len(names) == width):
        if not may_lack_codes:
            raise InputError(
                f"{_NAME} needs the domain codes, in its first column or under the name that dom "
                "has."
            )
        code = None
    rest = [name for name in names if name != code]
    if by_name and design.response in rest:
        warn(
            DataWarning,
            f"{_NAME} has the response {design.response!r}. It must hold only the units that are "
            "not in the sample, or the sampled ones count twice.",
        )
    if not by_name and len(rest) != width:
        absent = [name for name in needed if name not in names]
        raise InputError(
            f"{_NAME} lacks the formula's {messages.listing(absent)}. It needs the domain codes, "
            f"then either those columns or, by position, the {width} numeric columns "
            f"{messages.listing(design.names[terms.intercept :])}. It has {len(rest)}."
        )
    if not by_name:
        check_positions(rest, design.names[terms.intercept :], design, _NAME)
    return code, Reading(design, tuple(needed if by_name else rest), by_name)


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
    pieces: Sequence[Piece]
    """The row groups that hold any of the targets' units."""
    reading: Reading

    def designs(self) -> Iterator[Array]:
        designs = [np.empty((len(self.reading.design.names), size)) for size in self.sizes]
        filled = np.zeros(len(designs), dtype=int)
        for piece in self.pieces:
            for codes, frame in piece.batches(self.reading.columns):
                owners = _owners(codes, self.codes)
                rows = _by_owner(owners)
                if not rows.size:
                    continue
                counts = np.bincount(owners[rows], minlength=len(designs))
                blocks = np.split(
                    self.reading.matrix(frame.take(rows)), counts.cumsum()[:-1], axis=1
                )
                for i in np.flatnonzero(counts).tolist():
                    designs[i][:, filled[i] : filled[i] + counts[i]] = blocks[i]
                filled += counts
        if (filled != self.sizes).any():
            raise InputError(f"The files of {_NAME} changed while they were being read.")
        return iter(designs)


def _owners(codes: pd.Series, targets: pd.Index) -> Array:
    """Each unit's place among the targets, or -1."""
    positions, distinct = pd.factorize(codes)
    if (positions < 0).any():
        require_codes(pd.Index(codes), f"The domain code in {_NAME}", codes.index)
    return locate(pd.Index(distinct), targets)[positions]


def _by_owner(owners: Array) -> Array:
    """The units of the targets, sorted by target and otherwise in their own order."""
    keys = (owners + 1).astype(np.min_scalar_type(owners.max(initial=0) + 1))
    return np.argsort(keys, kind="stable")[np.count_nonzero(keys == 0) :]


def census_parts(
    census: Any, dom: str | None, design: Design, targets: pd.Index
) -> tuple[list[Part], Array, pd.Index]:
    """The parts of the census, the number of units of each target, and the other domains' codes."""
    if isinstance(census, str | os.PathLike):
        return _file_parts(ParquetSource(Path(census)), dom, design, targets)
    frame = as_frame(census, _NAME)
    if frame.empty or frame.columns.has_duplicates:
        raise InputError(f"{_NAME} must have rows, and no two columns of one name.")
    if frame.attrs.get(LOOSE_NAMES):
        frame = frame.set_axis(Table(frame).spelled_as([*design.sources, dom or "."]), axis=1)
    code, reading = _layout(list(frame.columns), dom, design, may_lack_codes=False)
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
    source: ParquetSource, dom: str | None, design: Design, targets: pd.Index
) -> tuple[list[Part], Array, pd.Index]:
    code, reading = _layout(source.names, dom, design, may_lack_codes=source.is_folder)
    sizes, holders = np.zeros(len(targets), dtype=int), []
    others: dict[Any, None] = {}
    for piece in source.pieces(code):
        counts = np.zeros_like(sizes)
        for codes, _ in piece.batches(()):
            owners = _owners(codes, targets)
            others |= dict.fromkeys(codes[owners < 0].unique())
            counts += np.bincount(owners + 1, minlength=len(targets) + 1)[1:]
        sizes += counts
        holders.append((piece, set(np.flatnonzero(counts).tolist())))
    parts: list[Part] = [
        FilePart(
            run,
            sizes[run],
            targets[run],
            [p for p, held in holders if not held.isdisjoint(run)],
            reading,
        )
        for run in _packed(sizes, FILE_PART_ROWS)
    ]
    return parts, sizes, pd.Index(list(others))
