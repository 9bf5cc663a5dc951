"""Several targets for each area, stacked into one model with the targets of an area adjacent."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from pysae.engine.covariance.multivariate import Multivariate, correlation_floor
from pysae.engine.covariance.protocol import Covariance
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.numerics.linalg import Array, diagonal, outer
from pysae.engine.uncertainty.mse import MseTerms
from pysae.errors import DataWarning, InputError, warn
from pysae.families.area_level.base.structure import AreaStructure, Effect
from pysae.families.area_level.multivariate.mse import analytic
from pysae.inputs import columns, limits, messages
from pysae.inputs.area import AreaData, Basis, area_data, interleaved
from pysae.inputs.codes import Codes, area_codes
from pysae.inputs.containers import as_pandas
from pysae.inputs.table import Table

_FEWER_TARGETS = (
    "Fit groups of related targets separately, or use eblupFH2 if the targets are periods."
)


@dataclass(frozen=True)
class Targets(AreaStructure):
    """D independent areas with K correlated targets each, stacked area by area in D K rows."""

    names: tuple[str, ...]
    covariances: Array
    """(D, K, K) sampling covariances, with zeros on the diagonal and beside missing estimates."""
    codes: pd.Index | None = None
    """The D areas' codes, named after their column, if they were given."""

    @property
    def title(self) -> str:
        return "Multivariate Fay-Herriot model"

    @property
    def integrating_function(self) -> str:
        return "mseMFH"

    def covariance(self, noise: Array) -> Covariance:
        size = len(self.names)
        pairs = [f"rho({a}, {b})" for a, b in itertools.combinations(self.names, 2)]
        sampling = self.covariances + noise.reshape(-1, size, 1) * np.eye(size)
        return Multivariate(sampling, (*(f"sigma2({name})" for name in self.names), *pairs))

    def effects(self, rows: int) -> list[Effect]:
        return [Effect(np.arange(rows) // len(self.names), self.covariances)]

    def domains(self, index: pd.Index) -> Codes:
        labels = index if self.codes is None else self.codes
        return Codes(np.arange(len(index)).repeat(len(self.names)), labels)

    def area_codes(self) -> pd.Index | None:
        return self.codes

    def mse_terms(self, fit: Gls) -> MseTerms:
        return analytic(fit)[0]

    def keys(self) -> dict[str, Any]:
        targets = {"target": np.tile(np.array(self.names, dtype=object), len(self.covariances))}
        if self.codes is None:
            return targets
        name = "target_code" if self.codes.name == "target" else self.codes.name
        return {name: self.codes.repeat(len(self.names))} | targets

    def extended(self, table: Table, index: pd.Index) -> AreaStructure:
        if given := [n for n in self.names if n in table and np.any(pd.notna(table.raw(n)))]:
            warn(
                DataWarning,
                f"predict() does not use newdata's direct estimates of {messages.listing(given)}. "
                "To predict one target from another, add those rows to the data and refit.",
            )
        return replace(
            self, covariances=np.pad(self.covariances, ((0, len(index)), (0, 0), (0, 0)))
        )


def multivariate_data(
    formulas: Any, vardir: Any, covdir: Any, table: Table, area: Any = None
) -> tuple[AreaData, Targets]:
    if isinstance(formulas, str) or not isinstance(formulas, Sequence) or len(formulas) < 2:
        raise InputError("formulas must be a list with a formula for each of two or more targets.")
    if len(formulas) > limits.TARGETS:
        raise InputError(
            f"formulas has {len(formulas):,} targets, and the limit is {limits.TARGETS}, since "
            f"each pair has a parameter. {_FEWER_TARGETS}"
        )
    variances = _several(vardir, "vardir", len(formulas), "target")
    parts = [area_data(f, v, table) for f, v in zip(formulas, variances, strict=True)]
    names, index = tuple(part.designs[0].response for part in parts), parts[0].index
    if len(set(names)) < len(names):
        raise InputError(f"The formulas repeat a response: {messages.listing(names)}.")
    coefficients = sum(len(part.names) for part in parts)
    if len(names) * coefficients > limits.TARGETS_BY_COEFFICIENTS:
        raise InputError(
            f"formulas has {len(names)} targets with {coefficients:,} coefficients in all, and the "
            f"limit of their product is {limits.TARGETS_BY_COEFFICIENTS:,}. Drop covariates, or "
            f"use fewer targets. {_FEWER_TARGETS}"
        )
    for name, part in zip(names, parts, strict=True):
        columns.check_length(part.direct, name, len(index))
    direct = np.column_stack([part.direct for part in parts])
    variance, observed = np.column_stack([part.vardir for part in parts]), ~np.isnan(direct)
    covariances = _covariances(covdir, names, observed, table, index)
    # Beside a variance that is zero but for rounding, so are the covariances.
    is_zero = (variance == 0)[:, None] | (variance == 0)[:, :, None]
    negligible = 1e-6 * outer(np.sqrt(np.nanmax(variance, axis=0)))
    covariances = np.where(is_zero & (np.abs(covariances) < negligible), 0.0, covariances)
    sampling = covariances + np.nan_to_num(variance)[..., None] * np.eye(len(names))
    bad = (correlation_floor(sampling) < -1e-8) | (
        (covariances != 0) & ~outer(diagonal(sampling) > 0)
    ).any((1, 2))
    if bad.any():
        raise InputError(
            "The sampling covariance matrix is not positive semi-definite for the area in "
            f"{messages.rows(bad, index)}. Check that covdir holds covariances rather than "
            "correlations, and that none is larger than its two variances allow."
        )
    # Each target's columns take on its units, so that X' V^-1 X is well scaled.
    units = [float(np.nanstd(part.direct)) or 1.0 for part in parts]
    basis = Basis(
        interleaved([part.basis.x * unit for part, unit in zip(parts, units, strict=True)]),
        block_diag(*[part.basis.transform * unit for part, unit in zip(parts, units, strict=True)]),
    )
    data = AreaData(
        index,
        direct.ravel(),
        variance.ravel(),
        None if observed.all() else observed.ravel(),
        tuple(part.designs[0] for part in parts),
        tuple(
            f"{name}: {term}"
            for name, part in zip(names, parts, strict=True)
            for term in part.names
        ),
        basis,
    )
    return data, Targets(names, covariances, area_codes(area, table, len(index)))


def _several(argument: Any, name: str, count: int, what: str) -> list[Any]:
    """One column argument for each target or pair, from a list, a frame or a 2-D array."""
    argument = as_pandas(argument)
    if isinstance(argument, pd.DataFrame):
        items = [column for _, column in argument.items()]
    elif isinstance(argument, np.ndarray) and argument.ndim == 2:
        items = list(argument.T)
    elif isinstance(argument, list | tuple) and not all(
        isinstance(item, int | float) for item in argument
    ):
        items = list(argument)
    else:
        items = [argument]
    if len(items) != count:
        raise InputError(
            f"{name} must give a column for each {what}: {count} are needed, and it has "
            f"{len(items)}."
        )
    return items


def _covariances(
    covdir: Any, names: tuple[str, ...], observed: Array, table: Table, index: pd.Index
) -> Array:
    pairs = list(itertools.combinations(range(len(names)), 2))
    given: dict[tuple[int, int], Any] = {}
    if isinstance(covdir, Mapping):
        known = {frozenset((names[i], names[j])): (i, j) for i, j in pairs}
        for key, column in covdir.items():
            pair = known.get(frozenset(key)) if isinstance(key, tuple) else None
            if pair is None or pair in given:
                raise InputError(
                    f"covdir's key {key!r} must be a new pair of the targets "
                    f"{messages.listing(names)}."
                )
            given[pair] = column
    elif covdir is not None:
        given = dict(
            zip(pairs, _several(covdir, "covdir", len(pairs), "pair of targets"), strict=True)
        )
    result = np.zeros((len(index), len(names), len(names)))
    for i, j in pairs:
        both = observed[:, i] & observed[:, j]
        if not both.any():
            raise InputError(
                f"No area has both {names[i]} and {names[j]}, so the data cannot identify their "
                "correlation. Fit them in separate models."
            )
        if (i, j) in given:
            values = columns.numbers(given[i, j], "covdir", table, len(index))
            remedy = "It is needed wherever both estimates are; use 0 for independent samples."
            columns.require_finite(
                values, columns.describe(given[i, j], "covdir"), index, remedy, both
            )
            result[:, i, j] = result[:, j, i] = np.where(both, values, 0.0)
    return result
