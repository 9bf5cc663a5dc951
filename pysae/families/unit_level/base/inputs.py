"""The checked sample of a unit-level model, and the domains to estimate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.unit_level.base.empirical_best import Estimands
from pysae.families.unit_level.base.indicators import BUILT_IN, Custom, Indicator
from pysae.families.unit_level.base.means import Populations, at_targets
from pysae.families.unit_level.base.nested_error import NestedError
from pysae.families.unit_level.base.transform import Transform
from pysae.inputs import columns, messages, options
from pysae.inputs.basis import Basis, orthonormal_basis
from pysae.inputs.codes import Codes, as_labels, code_column, locate
from pysae.inputs.columns import report_dropped
from pysae.inputs.domain_tables import check_positions, domain_table, require_room, size_table
from pysae.inputs.formula.design import Design, model_frame
from pysae.inputs.table import Table, folded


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


@dataclass(frozen=True)
class Selection:
    """The domains to estimate."""

    codes: pd.Index
    positions: Array
    """Their places among the sampled domains, or -1."""
    by_default: bool = False
    """Whether they are the sampled ones only because none were named."""


def unit_data(formula: str, dom: Any, method: Any, table: Table) -> UnitData:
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
    return UnitData(frame.index, frame.y.copy(), frame.design, basis, domains, model)


def selection(selectdom: Any, data: UnitData) -> Selection:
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


def populations(meanxpop: Any, popnsize: Any, data: UnitData, chosen: Selection) -> Populations:
    means, sizes = (
        domain_table(meanxpop, "meanxpop", complete=False),
        size_table(popnsize, "popnsize", complete=False),
    )
    names, x = data.design.names, means.rows(chosen.codes)
    wanted = names if len(means.columns) == len(names) else names[data.design.terms.intercept :]
    if len(means.columns) != len(wanted):
        raise InputError(
            "meanxpop needs the domain codes, then the population mean of each of "
            f"{messages.listing(wanted, 10)}: {len(wanted)} columns, where it has "
            f"{len(means.columns)}. For a factor give its levels' shares."
        )
    data.design.warn_of_dummies("meanxpop")
    have, need = ([folded(name) for name in side] for side in (means.columns, wanted))
    if len(set(need)) < len(need):
        have, need = list(means.columns), list(wanted)
    if sorted(have) == sorted(need) and have != need:
        warn(
            DataWarning,
            "meanxpop has the formula's columns in another order. They were matched by name; R "
            "goes by position.",
        )
        x = x[:, [have.index(name) for name in need]]
    else:
        check_positions(means.columns, wanted, data.design, "meanxpop")
    if len(wanted) < len(names):
        x = np.column_stack([np.ones(len(x)), x])
    elif data.design.terms.intercept and (np.abs(x[:, 0] - 1) > 1e-9).any():
        raise InputError(
            "meanxpop has one column too many. After the codes it needs the means of "
            f"{messages.listing(names[1:], 10)}."
        )
    size = sizes.rows(chosen.codes)[:, 0]
    described = ~np.isnan(x).any(1) & ~np.isnan(size) & (locate(chosen.codes, means.codes) >= 0)
    report_coverage(chosen, described, "meanxpop or popnsize")
    report_left_out(chosen, means.codes[locate(means.codes, chosen.codes) < 0], "meanxpop")
    require_room(at_targets(data.model.counts, chosen.positions), size, chosen.codes, "popnsize")
    return Populations(
        chosen.positions, data.basis.transform.T @ x.T, np.where(described, size, np.nan)
    )


def transformation(
    kind: Any, power: Any, constant: Any = 0, argument: str = "transform"
) -> Transform:
    box_cox = options.choice(kind, argument, ("BoxCox", "power")) == "BoxCox"
    return Transform(box_cox, options.real(power, "lambda_"), options.real(constant, "constant"))


def estimands(
    indicator: Any, draws: Any, transform: Transform, welfare: Array
) -> tuple[Estimands, tuple[str, ...] | None]:
    """What to estimate, with the indicators' names if they came as a list or a mapping."""
    if (least := float(welfare.min())) + transform.constant <= 0:
        raise InputError(
            f"The transformation needs positive values, and the least is {least:g}. Set constant "
            f"above {-least + 0:g}, for example constant={np.floor(-least) + 1:.0f}."
        )
    several = isinstance(indicator, Mapping | list | tuple)
    if isinstance(indicator, Mapping):
        functions = list(indicator.values())
    else:
        functions = list(indicator) if several else [indicator]
    if not functions or not all(map(callable, functions)):
        raise InputError(
            "indicator must be a function of a domain's welfare values, such as one from "
            "pysae.indicators, or a list or mapping of them."
        )
    indicators = tuple(map(_indicator, functions))
    names = (
        tuple(map(str, indicator))
        if isinstance(indicator, Mapping)
        else tuple(one.name for one in indicators)
    )
    if len({*names, "domain", "sampsize"}) < len(names) + 2:
        raise InputError(
            f"The indicators' names {messages.listing(names)} clash. Pass a mapping from names to "
            "indicators."
        )
    refused = [
        name
        for name, one in zip(names, indicators, strict=True)
        if not (isinstance(one, BUILT_IN) or one.is_exact(transform))
    ]
    if draws is None and refused:
        raise InputError(
            "MC=None works for the indicators in pysae.indicators, and not for "
            f"{messages.listing(refused)}. Give MC a number."
        )
    return Estimands(
        indicators, transform, None if draws is None else options.repeats(draws, "MC")
    ), names if several else None


def _indicator(function: Callable[[Array], Any]) -> Indicator:
    if isinstance(function, Indicator):
        return function
    if getattr(function, "__module__", None) == "pysae.indicators":
        raise InputError(f"indicators.{function.__name__} makes an indicator: call it first.")
    return Custom(function, getattr(function, "__name__", "indicator").strip("<>"))
