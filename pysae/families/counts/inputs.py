"""The checked counts, sizes and population of a binomial or Poisson model."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.counts.cells import DISTRIBUTIONS, Cells, CountStructure
from pysae.families.direct.survey import in_estimators
from pysae.families.direct.survey.records import Survey
from pysae.inputs import columns, messages, options
from pysae.inputs.area import observed_rows, orthonormal_basis
from pysae.inputs.codes import Codes, code_column, locate
from pysae.inputs.formula.design import Design, ModelFrame, model_frame
from pysae.inputs.table import Table, refuse_survey
from pysae.inputs.values import parse_number


@dataclass(frozen=True, eq=False)
class CountData:
    structure: CountStructure
    counts: Array
    """The counts in the order of the model's sample rows, and zero where there is none."""
    design: Design
    transform: Array
    """Turns coefficients on the model's basis into those of the formula."""
    index: pd.Index
    """The label of each row of the result."""
    codes: pd.Index | None
    """The domains' codes, or None if each row of the data is an area."""
    positions: Array | None
    """With codes, the domain of each row of the data, as a position among them."""
    direct: tuple[Array, Array] | None = None
    """For a `Survey`, each domain's rate and its variance under the design."""
    population_sizes: Array | None = None
    """Each domain's size, if a population table gave it. The sample's sizes are not that."""


def count_data(
    formula: str, size: Any, family: str, dom: Any, population: Any, table: Table
) -> CountData:
    distribution = DISTRIBUTIONS[options.choice(family, "family", tuple(DISTRIBUTIONS))]
    if table.survey is not None and dom is None:
        refuse_survey("Without dom, this model")
    frame = model_frame(formula, table)
    sizes = read_sizes(size, table, len(frame.y))
    observed = _check_counts(frame, sizes, columns.describe(size, "size"), family)
    x, transform = _basis(frame, observed)
    counts, trials = np.where(observed, frame.y, 0), np.where(observed, sizes, 0)

    direct = None
    if dom is None:
        if population is not None:
            raise InputError("population needs dom, the column of domain codes that both share.")
        areas = Groups.singles(counts.size)
        sample, cells = Cells(x, trials, areas), Cells(x, np.ones(counts.size), areas)
        index, labels, positions = frame.index, None, None
    else:
        codes = Codes.of(code_column(dom, "dom", table, counts.size))
        if population is None:
            labels, positions = codes.labels, codes.positions
            is_alone = np.bincount(positions)[positions] == 1  # Such a row needs no weight.
            cells = _population_cells(x, np.where(is_alone, 1, sizes), codes, frame.index, "data")
        else:
            labels, cells = _read_population(population, size, dom, frame.design, transform)
            positions = _places(codes, labels)
            _warn_of_unweighted_cells(cells, positions, labels)
        if table.survey is not None:
            direct = _design_based_rates(table.survey, counts, trials, positions, len(labels))
        sample, counts = _sample_cells(x, trials, counts, positions, len(labels))
        index = pd.RangeIndex(len(labels))
    _check_identified(sample, counts, family)
    structure = CountStructure(distribution, sample, cells)
    known = None if population is None else cells.domains.sum(cells.sizes)
    return CountData(
        structure, counts, frame.design, transform, index, labels, positions, direct, known
    )


def _design_based_rates(
    survey: Survey, counts: Array, trials: Array, positions: Array, domains: int
) -> tuple[Array, Array]:
    """Each domain's sum(w count) / sum(w trials) and its variance, with the design's warnings.

    Trials that equal the Survey's size are the record's people, who must not be counted twice.
    """
    kept, people = trials > 0, survey._sizes
    counts_people = people is None or np.array_equal(people[kept], trials[kept])
    in_estimators.warn_of_unmodelled_design(survey, counts_people)
    by_trials = in_estimators.with_sizes(survey, trials if counts_people else trials * people)
    rates = counts[kept] / trials[kept]
    return in_estimators.direct_means(by_trials, rates, kept, positions[kept], domains)


def _basis(frame: ModelFrame, observed: Array) -> tuple[Array, Array]:
    """Orthogonal columns of about unit size, which put the coefficients on the scale of sigma."""
    basis = orthonormal_basis(frame.x, frame.design.names, observed, "rows")
    length = np.sqrt(observed.sum())
    return basis.x * length, basis.transform * length


def read_sizes(size: Any, table: Table, rows: int) -> Array:
    """Each row's size, from a column or from one number for every row."""
    if isinstance(size, str) and size not in table and np.isfinite(parse_number(size)):
        size = parse_number(size)
    if isinstance(size, Real):
        return np.full(rows, options.real(size, "size", 0))
    return columns.numbers(size, "size", table, rows)


def _check_counts(frame: ModelFrame, sizes: Array, label: str, family: str) -> Array:
    """The mask of the rows that have a count, and a size above zero."""
    counts, index, response = frame.y, frame.index, f"The count {frame.design.response}"
    has_count = observed_rows(frame)
    columns.require_finite(sizes, label, index, "Every count needs its size.", has_count)
    for name, values in ((response, counts), (label, sizes)):
        if (values < 0).any():
            raise InputError(
                f"{name} is negative in {messages.rows(values < 0, index)}. If that marks a "
                "suppressed value, make it missing."
            )
    too_many = counts > sizes if family == "binomial" else (counts > 0) & (sizes == 0)
    if too_many.any():
        raise InputError(
            f"{response} is above its {label} in {messages.rows(too_many, index)}. The size is "
            'the number of trials, or with family="poisson" an exposure above zero.'
        )
    observed = ~np.isnan(counts) & (sizes > 0)
    if not counts[observed].any():
        raise InputError(f"{response} is zero in every row. With no events, no rate can be fitted.")
    if family == "binomial" and (counts == sizes)[observed].all():
        raise InputError(f"{response} equals its {label} in every row, so no rate can be fitted.")
    _warn_of_rates(counts[observed], sizes[observed], response, family)
    return observed


def _warn_of_rates(counts: Array, sizes: Array, response: str, family: str) -> None:
    """Fractions are right for effective counts, but are more often rates given by mistake."""
    if np.abs(counts - np.rint(counts)).max() < 1e-6:
        return
    is_effective = family == "binomial" and (sizes % 1 != 0).any() and counts.max() > 1
    if not is_effective:
        warn(
            DataWarning,
            f"{response} is not a whole number. It must be the number of events, and not a rate "
            "or a weighted total. For a survey's proportion p with an effective size n, write "
            "I(p * n).",
        )


def _read_population(
    population: Any, size: Any, dom: Any, design: Design, transform: Array
) -> tuple[pd.Index, Cells]:
    if not isinstance(dom, str) or not isinstance(size, str | Real):
        raise InputError("With population, dom and size must name columns that both tables have.")
    table = Table(population, "population")
    x, index = design.matrix(table)
    codes = Codes.of(code_column(dom, "dom", table, len(index)))
    sizes = read_sizes(size, table, len(index))
    return codes.labels, _population_cells(transform.T @ x, sizes, codes, index, "population")


def _population_cells(x: Array, sizes: Array, codes: Codes, index: pd.Index, name: str) -> Cells:
    columns.require_finite(sizes, f"size in {name}", index, "It weights the row in its domain.")
    if (sizes < 0).any():
        raise InputError(f"size in {name} is negative in {messages.rows(sizes < 0, index)}.")
    empty = np.bincount(codes.positions, sizes, len(codes.labels)) == 0
    if empty.any():
        raise InputError(
            f"size in {name} is zero throughout the domains {messages.listing(codes.labels[empty])}"
            ", so they have no rate. Remove them, or give a population in which they have a size."
        )
    order = np.argsort(codes.positions, kind="stable")
    return Cells(
        x.take(order, axis=1), sizes[order], Groups(codes.positions[order], len(codes.labels))
    )


def _places(codes: Codes, labels: pd.Index) -> Array:
    """Each sampled row's place among the population's domains."""
    places = locate(codes.labels, labels)
    if (places < 0).any():
        raise InputError(
            f"population lacks the sampled domains {messages.listing(codes.labels[places < 0])}. "
            "Check that both tables code the domains alike."
        )
    return places[codes.positions]


def _warn_of_unweighted_cells(population: Cells, positions: Array, labels: pd.Index) -> None:
    """A population of units has at least as many rows in each domain as its sample."""
    too_few = population.domains.sizes < np.bincount(positions, minlength=len(labels))
    if too_few.any() and np.ptp(population.sizes) == 0:
        named = messages.listing(labels[too_few])
        warn(
            DataWarning,
            f"population has fewer rows than data in the domains {named}, and all its rows count "
            "alike. If they are cells, let size name the column of their numbers of units, and "
            "give data that column too, with 1 for each unit.",
        )


def _sample_cells(
    x: Array, sizes: Array, counts: Array, positions: Array, domains: int
) -> tuple[Cells, Array]:
    """The sample's rows sorted by domain, with an empty row for each domain that has none."""
    absent = np.flatnonzero(np.bincount(positions, minlength=domains) == 0)
    positions = np.append(positions, absent)
    order = np.argsort(positions, kind="stable")
    x = x.take(order, axis=1, mode="clip")
    sizes, counts = (np.pad(values, (0, absent.size))[order] for values in (sizes, counts))
    return Cells(x, sizes, Groups(positions[order], domains)), counts


def _check_identified(sample: Cells, counts: Array, family: str) -> None:
    domains, observed = sample.domains, (sample.sizes > 0).astype(float)
    rows = domains.sum(observed)
    sampled = rows > 0
    between = (domains.sum(sample.x * observed)[:, sampled] ** 2 / rows[sampled]).sum()
    if between / rows.sum() > sampled.sum() - 1e-8:
        raise InputError(
            "The formula already fits each sampled domain's rate, so no domain effect is left. "
            "Remove the domain from it, or add domains."
        )
    totals = domains.sum(counts)
    if family == "binomial" and not ((totals > 0) & (totals < domains.sum(sample.sizes))).any():
        raise InputError(
            "Every domain has only events or none, so the variance between domains cannot be "
            "estimated. If the rows are units, name their domains in dom."
        )
