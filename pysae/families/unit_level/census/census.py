"""The census of ebp, in parts that any worker can read and turn into blocks."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.unit_level.base.inputs import covariates
from pysae.families.unit_level.census.blocks import Block
from pysae.families.unit_level.census.columns import Reading
from pysae.families.unit_level.census.parts import Part, packed_file, packed_frame
from pysae.families.unit_level.census.sample import Sample, complete_rows, require_complete
from pysae.inputs import messages
from pysae.inputs.codes import Codes, as_labels, locate
from pysae.inputs.files.dataset import ParquetSource
from pysae.inputs.table import Table
from pysae.inputs.values import to_numbers, to_value

NAME = "pop_data"


@dataclass(frozen=True)
class UnitReading(Reading):
    """Reads rows as the design, then the weights, then the places of other columns' codes."""

    weights: str | None = None
    coded: tuple[tuple[str, pd.Index], ...] = ()

    def matrix(self, frame: pd.DataFrame) -> Array:
        require_complete(frame[list(self.columns)], NAME, "Remove those units from the files.")
        rows = [super().matrix(frame)]
        if self.weights is not None:
            label = f"pop_weights ({self.weights})"
            weights = to_numbers(to_value(frame[self.weights], label), label)
            if (bad := ~(np.isfinite(weights) & (weights > 0))).any():
                raise InputError(
                    f"{label} is not a positive number in {messages.rows(bad, frame.index)}."
                )
            rows.append(weights[None])
        for name, codes in self.coded:
            positions, distinct = pd.factorize(frame[name])
            rows.append(locate(pd.Index(distinct), codes)[positions][None])
        return rows[0] if len(rows) == 1 else np.vstack(rows)


@dataclass(frozen=True, eq=False)
class BlockMaker:
    """What turns a domain's rows of `UnitReading` into a block."""

    width: int
    has_weights: bool
    places: Array
    """Each census domain's place among the sampled ones, or -1."""
    cluster_places: list[dict[int, int]] | None
    """For each sampled domain, the place among the sampled clusters of each cluster code's."""

    def block(self, domains: list[int], rows: list[Array]) -> Block:
        whole = rows[0] if len(rows) == 1 else np.hstack(rows)
        optional = list(whole[self.width :])
        weights = optional.pop(0) if self.has_weights else None
        sizes, clusters = np.array([one.shape[1] for one in rows]), None
        if self.cluster_places is not None:
            owners = (
                self.places[domains].repeat(sizes),
                np.repeat(domains, sizes),
                optional.pop(0).astype(int),
            )
            distinct, own = np.unique(np.stack(owners), axis=1, return_inverse=True)
            known = [*self.cluster_places, {}]
            places = [known[place].get(code, -1) for place, _, code in distinct.T.tolist()]
            clusters = own.ravel(), np.array(places)
        areas = optional.pop(0).astype(int) if optional else None
        return Block(whole[: self.width], sizes, self.places[domains], weights, clusters, areas)

    def blocks(self, part: Part) -> Iterator[tuple[int, Block]]:
        """A block for each domain."""
        for domain, rows in zip(part.targets, part.designs(), strict=True):
            yield domain, self.block([domain], [rows])


@dataclass(frozen=True, eq=False)
class Profile:
    """Sums and means of the census, by domain. A row has as many people as its pop_weights."""

    rows: Array
    people: Array
    mean_size_by_person: Array
    """The mean of pop_weights over people: the size of the average person's household."""
    moments_by_row: Array
    """(domains, 2, p) means over rows of the design's columns and of their squares."""
    moments_by_person: Array
    """The same means over people."""

    @classmethod
    def of(cls, block: Block) -> "Profile":
        def total(values: Array) -> Array:
            return np.add.reduceat(values, block.sizes.cumsum() - block.sizes, axis=-1)

        def moments(weights: Array) -> Array:
            sums = [total(block.x**power * weights) for power in (1, 2)]
            return np.moveaxis(sums / total(weights), 2, 0)

        by_row = moments(np.ones(block.x.shape[1]))
        if block.weights is None:
            return cls(block.sizes, block.sizes, np.ones(block.sizes.size), by_row, by_row)
        people = total(block.weights)
        size = total(block.weights**2) / people
        return cls(block.sizes, people, size, by_row, moments(block.weights))

    @classmethod
    def joined(cls, parts: Sequence["Profile"]) -> "Profile":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(field) for field in fields))

    @property
    def mean_size_by_row(self) -> Array:
        return self.people / self.rows

    def take(self, domains: Array) -> "Profile":
        return Profile(*(field[domains] for field in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Census:
    domains: pd.Index
    """In the order of their codes."""
    sizes: Array
    parts: list[Part]
    block_maker: BlockMaker
    area_codes: pd.Index | None
    """The distinct codes of aggregate_to."""

    @property
    def sampled(self) -> Array:
        """The place of each of the survey's domains, in the survey's order."""
        places = self.block_maker.places
        return np.argsort(places)[np.count_nonzero(places < 0) :]

    def whole(self) -> tuple[Block, pd.Index]:
        """The whole census in memory, and its areas, which as in emdi are in their units' order."""
        rows = [one for part in self.parts for one in part.designs()]
        block = self.block_maker.block(list(range(len(self.domains))), rows)
        if block.areas is None or self.area_codes is None:
            return block, self.domains
        areas, order = pd.factorize(block.areas)
        return replace(block, areas=areas), self.area_codes[order]


def read_census(
    given: Any,
    domains: str,
    sample: Sample,
    weights: str | None,
    clusters: str | None,
    areas: str | None,
    na_rm: bool,
) -> Census:
    """The census in parts. If it has no column `clusters`, its units' clusters are unknown."""
    design, opened = sample.data.design, _opened(given, sample, weights)
    if clusters is not None and clusters not in (
        opened if isinstance(opened, Table) else opened.names
    ):
        clusters = None
    coded = [name for name in (clusters, areas) if name is not None]
    columns = tuple(
        dict.fromkeys([*covariates(design), *([weights] if weights else []), *coded, domains])
    )
    source: ParquetSource | pd.DataFrame
    if isinstance(opened, ParquetSource):
        source = opened
        if absent := [name for name in columns if name not in source.names]:
            raise InputError(
                f"{NAME} has no column {absent[0]!r}. "
                f"{messages.suggestion(absent[0], source.names, 'columns')}"
            )
    else:
        source = complete_rows(opened, columns, na_rm)
    codes = Codes.of(_distinct(source, domains)).labels
    if (lacking := locate(sample.data.domains.labels, codes) < 0).any():
        raise InputError(
            f"smp_data has the domains {messages.listing(sample.data.domains.labels[lacking])}, "
            f"which {NAME} lacks. Its codes are like {messages.listing(codes, 3)}. Correct them, "
            "or drop those units."
        )
    known = tuple((name, _distinct(source, name)) for name in coded)
    reading = UnitReading(design, columns, True, NAME, weights, known)
    if isinstance(source, pd.DataFrame):
        parts, sizes, _ = packed_frame(source, domains, reading, codes)
    else:
        parts, sizes, _ = packed_file(list(source.pieces()), domains, reading, codes)
    cluster_places = None if clusters is None else sample.cluster_places(known[0][1])
    block_maker = BlockMaker(
        len(design.names),
        weights is not None,
        locate(codes, sample.data.domains.labels),
        cluster_places,
    )
    return Census(codes, sizes, parts, block_maker, known[-1][1] if areas else None)


def _opened(given: Any, sample: Sample, weights: str | None) -> ParquetSource | Table:
    if isinstance(given, str | os.PathLike):
        return ParquetSource(Path(given), sample.kinds | ({weights: "number"} if weights else {}))
    return Table(given, NAME)


def _distinct(source: ParquetSource | pd.DataFrame, name: str) -> pd.Index:
    if isinstance(source, pd.DataFrame):
        return as_labels(source[name].drop_duplicates(), name).unique()
    found = [
        frame[name].drop_duplicates()
        for piece in source.pieces()
        for frame in piece.batches([name])
    ]
    if not found:
        raise InputError(f"{NAME} has no rows.")
    codes = as_labels(pd.concat(found).drop_duplicates(), name).unique()
    if codes.hasnans:
        raise InputError(
            f"{NAME} has missing values in {name!r}. Remove those units from the files."
        )
    # A folder's name is text, but town=7 was written from a number.
    if name not in source.stored and codes.astype(str).str.fullmatch("0|[1-9][0-9]{0,17}").all():
        return pd.Index(codes.astype(str).astype("int64"))
    return codes
