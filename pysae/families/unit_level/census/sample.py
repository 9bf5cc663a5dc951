"""The checked survey of ebp."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.unit_level.base.inputs import UnitData, unit_data
from pysae.families.unit_level.census.columns import ExpectedColumns
from pysae.inputs import columns, messages
from pysae.inputs.codes import Codes, code_column, combined, locate
from pysae.inputs.formula.syntax import names_in, parse
from pysae.inputs.table import Table


@dataclass(frozen=True, eq=False)
class Clusters:
    """A cluster is a code within a domain, so codes may repeat across domains."""

    units: Groups
    domains: Groups
    """Of the clusters."""
    codes: pd.Index


@dataclass(frozen=True, eq=False)
class Sample:
    data: UnitData
    frame: pd.DataFrame
    """The columns that were used, in the complete rows."""
    kinds: dict[str, str]
    weights: Array | None
    clusters: Clusters | None

    def weights_or_ones(self) -> Array:
        return np.ones(len(self.data.y)) if self.weights is None else self.weights

    def optional_column(self, table: Table, name: str | None) -> pd.Series | None:
        """The sample's rows of a column that the model does not need, if its table has one."""
        if name is None or name not in table:
            return None
        return _as_frame(table, [*self.frame.columns, name])[name][self.kept(table)]

    def kept(self, table: Table) -> Array:
        """Which rows of its table the sample has."""
        return _as_frame(table, list(self.frame.columns)).notna().all(axis=1).to_numpy()

    def cluster_places(self, census_codes: pd.Index) -> list[dict[int, int]]:
        """For each sampled domain, its clusters' places by their codes' places in the census."""
        assert self.clusters is not None
        codes = locate(self.clusters.codes, census_codes)
        if (codes < 0).any():
            warn(
                DataWarning,
                "pop_data lacks the survey's subdomains "
                f"{messages.listing(self.clusters.codes[codes < 0].unique())}, "
                "so their effects reach no census unit. Check that both tables code them alike.",
            )
        places: list[dict[int, int]] = [{} for _ in range(self.clusters.domains.count)]
        for place, (domain, code) in enumerate(
            zip(self.clusters.domains.codes, codes, strict=True)
        ):
            places[domain][int(code)] = place
        return places


def require_complete(frame: pd.DataFrame, name: str, remedy: str) -> None:
    if any(column.hasnans for _, column in frame.items()):
        missing = frame.isna()
        counts = [f"{column!r} ({count:,})" for column, count in missing.sum().items() if count]
        raise InputError(
            f"{name} has missing values in {', '.join(counts)}: {missing.any(axis=1).sum():,} rows "
            f"in all. {remedy}"
        )


def _as_frame(table: Table, names: Sequence[str]) -> pd.DataFrame:
    found = {name: table.raw(name) for name in dict.fromkeys(names)}
    arrays = {name: getattr(column, "array", column) for name, column in found.items()}
    frame = pd.DataFrame(arrays, copy=False)
    frame.index = table.labels(len(frame))
    return frame


def complete_rows(table: Table, names: Sequence[str], na_rm: bool) -> pd.DataFrame:
    """These columns as a frame. With `na_rm`, incomplete rows are left out."""
    frame = _as_frame(table, names)
    if na_rm and (dropped := frame.isna().any(axis=1).to_numpy()).any():
        warn(DataWarning, f"{dropped.sum():,} incomplete rows of {table.argument} were left out.")
        frame = frame[~dropped]
    require_complete(
        frame, table.argument, "Fill them in, or pass na_rm=True to leave those rows out."
    )
    if frame.empty:
        raise InputError(f"{table.argument} has no rows.")
    return frame


def read_sample(
    formula: str, table: Table, domains: str, weights: str | None, clusters: str | None, na_rm: bool
) -> Sample:
    if not isinstance(formula, str):
        raise InputError(f"fixed must be text such as 'y ~ x', not {type(formula).__name__}.")
    named = names_in(parse(formula))
    used = (
        table.names
        if "." in named
        else [n for n in named if n in table or n not in ("pi", "T", "F")]
    )
    optional = [name for name in (weights, clusters) if name is not None]
    frame = complete_rows(table, [*used, domains, *optional], na_rm).copy()
    own = Table(frame, table.argument)
    data = unit_data(formula, domains, "REML", own)
    if len(data.y) < len(frame):
        raise InputError(
            "The formula has no value in some complete rows of smp_data. Correct it, or drop them."
        )
    values = None
    if weights is not None:
        values = columns.numbers(weights, "weights", own)
        if (bad := ~(np.isfinite(values) & (values > 0))).any():
            raise InputError(
                f"weights ({weights}) is not a positive number in "
                f"{messages.rows(bad, frame.index)}."
            )
    kinds = ExpectedColumns.of(
        data.design, own, domains, data.domains.labels, data.domains.labels
    ).kinds
    nested = (
        None
        if clusters is None
        else nested_clusters(code_column(clusters, "subdomains", own), data.domains)
    )
    return Sample(data, frame, kinds, values, nested)


def nested_clusters(codes: pd.Index, domains: Codes) -> Clusters:
    pairs = combined(domains.positions, Codes.unsorted(codes).positions)
    _, first, own = np.unique(pairs, return_index=True, return_inverse=True)
    if not len(domains.labels) < first.size < own.size:
        raise InputError(
            "subdomains needs a domain with several sampled clusters, and a cluster with several "
            "sampled units. Otherwise its variance cannot be told from the others."
        )
    return Clusters(
        Groups(own, first.size), Groups(domains.positions[first], len(domains.labels)), codes[first]
    )
