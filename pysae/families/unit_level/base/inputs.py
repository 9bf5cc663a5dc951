"""The checked sample of a unit-level model, and the domains to estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.direct.survey import in_estimators
from pysae.families.direct.survey.records import Survey
from pysae.families.unit_level.base.nested_error import NestedError
from pysae.inputs import columns, messages, options
from pysae.inputs.area import Basis, orthonormal_basis
from pysae.inputs.codes import Codes, as_labels, code_column, locate
from pysae.inputs.columns import report_dropped
from pysae.inputs.formula.design import Design, model_frame
from pysae.inputs.formula.syntax import names_in
from pysae.inputs.table import Table


@dataclass(frozen=True)
class UnitData:
    """The complete rows of a sample."""

    index: pd.Index
    y: Array
    design: Design
    basis: Basis
    domains: Codes
    """In the order of their first rows, which is the order of R's draws."""
    model: NestedError
    kept: Array
    """Which of the table's rows these are."""


@dataclass(frozen=True)
class Selection:
    """The domains to estimate."""

    codes: pd.Index
    positions: Array
    """Their places among the sampled domains, or -1."""
    by_default: bool = False
    """Whether they are the sampled ones only because none were named."""


def unit_data(formula: str, dom: Any, method: Any, table: Table) -> UnitData:
    """Read and check the sample. Incomplete units are left out, with a warning."""
    options.choice(method, "method", ("REML", "ML"))
    codes = code_column(dom, "dom", table, complete=False)
    frame = model_frame(formula, table, incomplete=("dom", np.asarray(codes.isna())))
    report_dropped(~frame.kept, table.labels(len(codes)))
    columns.require_finite(
        frame.y, f"The response {frame.design.response}", frame.index, "Correct those values."
    )
    domains = Codes.unsorted(codes[frame.kept])
    if not 1 < len(domains.labels) < len(frame.y):
        cause = (
            "a single domain" if len(domains.labels) == 1 else "no domain with more than one unit"
        )
        raise InputError(
            f"The sample has {cause}, so the variances between and within domains cannot be told "
            "apart."
        )
    basis = orthonormal_basis(frame.x, frame.design.names, unit="units")
    model = NestedError(basis.x, Groups(domains.positions, len(domains.labels)), method)
    if np.trace(model.between(model.counts)) > len(domains.labels) - 1e-8:
        raise InputError(
            "The formula already fits each domain's mean, so no domain effect is left. Remove the "
            "domain from it."
        )
    return UnitData(frame.index, frame.y.copy(), frame.design, basis, domains, model, frame.kept)


def selection(selectdom: Any, data: UnitData) -> Selection:
    """The domains that selectdom names, or by default the sampled ones."""
    if selectdom is None:
        return Selection(data.domains.labels, np.arange(len(data.domains.labels)), by_default=True)
    codes = as_labels([selectdom] if np.isscalar(selectdom) else selectdom, "selectdom").unique()
    if codes.hasnans or codes.empty:
        raise InputError("selectdom must hold one or more domain codes, none of them missing.")
    return Selection(codes, locate(codes, data.domains.labels))


def report_coverage(chosen: Selection, described: Array, tables: str, note: str = "") -> None:
    """Warn about the domains without a population, and those without a sample."""
    if not described.any():
        raise InputError(
            f"None of the domains {messages.listing(chosen.codes)} is in {tables}. Check the codes "
            "in its first column."
        )
    if not described.all():
        warn(
            DataWarning,
            f"The domains {messages.listing(chosen.codes[~described])} are not in {tables}, so "
            f"they get no estimate.{note}",
        )
    if (unsampled := described & (chosen.positions < 0)).any():
        warn(
            DataWarning,
            f"The domains {messages.listing(chosen.codes[unsampled])} have no sampled unit, so "
            "their estimates are synthetic.",
        )


def report_left_out(chosen: Selection, others: pd.Index, table: str) -> None:
    """Warn about the population's domains that get no row, unless the user chose so."""
    if chosen.by_default and len(others):
        warn(
            DataWarning,
            f"{table} has the domains {messages.listing(others)}, which have no sampled unit. As "
            "in R they are left out; to estimate them too, list every domain in selectdom.",
        )


def at_targets(values: Array, positions: Array) -> Array:
    """(..., D) values of the sampled domains for the targets, with 0 where a position is -1."""
    return np.where(positions >= 0, values[..., positions], 0.0)


def or_missing(values: Array, positions: Array) -> Array:
    """(D,) values of the sampled domains for the targets, with NaN where a position is -1."""
    return np.where(positions >= 0, values[positions], np.nan)


def design_based_means(
    survey: Survey, data: UnitData, values: Array, positions: Array
) -> tuple[Array, Array]:
    """The targets' (I,) means of a value of each unit, and their variances, under the design."""
    domains = data.domains
    means, variances = in_estimators.direct_means(
        survey, values, data.kept, domains.positions, len(domains.labels)
    )
    return or_missing(means, positions), or_missing(variances, positions)


def covariates(design: Design) -> list[str]:
    """The columns that the formula's right-hand side reads."""
    terms = design.terms
    used = [name for term in terms.terms for i in term for name in names_in(terms.variables[i])]
    return [name for name in dict.fromkeys(used) if name in design.sources]
