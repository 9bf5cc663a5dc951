"""From a survey's records to direct estimates for the rows of an area model."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.families.bayesian.direct import Direct, require_range
from pysae.families.bayesian.layout import AreasAndPeriods
from pysae.families.direct.survey.design import Design
from pysae.families.direct.survey.domains import DomainEstimates, estimate_domains
from pysae.families.direct.survey.records import Survey
from pysae.families.direct.survey.statistic import Statistic
from pysae.inputs import columns, messages
from pysae.inputs.codes import Codes, code_column, locate
from pysae.inputs.table import Table


@dataclass(frozen=True, eq=False)
class Records:
    """A survey's design and response, without any of its other columns."""

    design: Design
    y: Array
    rows: Array
    """Each record's row of the table, or -1 if it has no response."""
    people: Array
    """The number of people in each record."""
    has_fpc: bool

    @classmethod
    def of(cls, survey: Survey, response: str, layout: AreasAndPeriods) -> "Records":
        if not isinstance(survey, Survey):
            raise InputError(
                f"survey must be a Survey, not {type(survey).__name__}. State the design with "
                "Survey(records, weights=..., strata=..., cluster=...)."
            )
        table, index = Table(survey, "survey"), survey._records.index
        y = np.array(columns.numbers(response, "response", table, len(index)), dtype=float)
        label, missing = f"The response {response}", np.isnan(y)
        columns.require_finite(y, label, index, "Correct it, or make it missing.", ~missing)
        if missing.all():
            raise InputError(f"{label} is missing in every record, so there is nothing to fit.")
        if np.ptp(y[~missing]) == 0:
            raise InputError(
                f"{label} is {y[~missing][0]:g} in every record, so it has no variance to pool. "
                "Check the column or the condition."
            )
        if missing.any():
            warn(
                DataWarning,
                f"{label} is missing in {messages.rows(missing, index)} of survey. Those records "
                "count in the design only. Adjust the weights if they differ from the rest.",
            )
        rows = np.full(len(y), -1)
        rows[~missing] = _rows_of_records(table, ~missing, layout)
        people = np.ones(len(y)) if survey._sizes is None else survey._sizes
        return cls(survey._design_of_people(), y, rows, people, survey._given["fpc"] is not None)

    def means(self, groups: Array) -> DomainEstimates:
        """The means, with pooled variances, of the groups that the rows are in."""
        domains = np.append(groups, -1)[self.rows]
        kept, count = np.flatnonzero(domains >= 0), int(groups.max()) + 1
        return estimate_domains(
            self.design, Statistic("mean"), self.y, domains, count, kept, "pooled"
        )


def _rows_of_records(table: Table, kept: Array, layout: AreasAndPeriods) -> Array:
    """The table's row for each kept record, by its area and period."""
    if layout.area_name is None:
        raise InputError("survey needs area, the column of codes that it shares with data.")
    of_records, of_rows = (
        _places(table, kept, layout.area_name, layout.areas),
        layout.areas.positions,
    )
    if layout.times is not None and layout.time_name is not None:
        count = len(layout.times.labels)
        of_records = of_records * count + _places(table, kept, layout.time_name, layout.times)
        of_rows = of_rows * count + layout.times.positions
    rows = pd.Index(of_rows).get_indexer(of_records)
    if (rows < 0).any():
        lacking = messages.rows(rows < 0, table.labels(len(kept))[kept])
        raise InputError(
            f"data has no row for the area and period of {lacking} "
            "of survey. Give data a row for each area in each period."
        )
    return rows


def _places(table: Table, kept: Array, name: str, codes: Codes) -> Array:
    values = code_column(name, name, table, len(kept))[kept]
    places = locate(values, codes.labels)
    if (places < 0).any():
        raise InputError(
            f"survey has {messages.listing(values[places < 0].unique())} in {name!r}, which data "
            "lacks. Correct the codes or add those rows, or make the response missing there."
        )
    return places


def direct_of_survey(
    records: Records, response: str, family: str | None, index: pd.Index
) -> Direct:
    """Each row's weighted mean with its pooled variance, and the family that suits the response."""
    kept = records.rows >= 0
    y, found = records.y[kept], records.means(np.arange(len(index)))
    is_binary = bool(np.isin(y, (0, 1)).all())
    source = f"Direct estimates of {response} from {kept.sum():,} records, with pooled variances."
    if family is None:
        family = "binomial" if is_binary else "gaussian"
        reason = "is 0 or 1" if is_binary else "has other values than 0 and 1"
        source += f' family="{family}" was chosen, as the response {reason}.'
    if family in ("binomial", "betabinomial") and not is_binary:
        raise InputError(
            f'family="{family}" needs a response of 0 or 1 in survey, and {response} has other '
            'values. Write a condition such as "income < 700 ~ x", or leave family out.'
        )
    values = np.clip(found.estimates, 0, 1) if is_binary else found.estimates
    require_range(values, family, f"The direct estimate of {response}", index)
    sizes = found.n_eff if is_binary else None
    if family == "poisson":
        # A Poisson rate's variance is rate / size, so the sizes take up the records' dispersion.
        sizes = found.n_eff * np.nansum(values) / np.nansum(found.variances * found.n_eff)
    units = np.bincount(records.rows[kept], records.people[kept], len(index))
    direct = Direct(family, values, found.variances, sizes, units, source=source)
    if family == "betabinomial":
        return replace(direct, clusters=_cluster_counts(records, values))
    return direct


def without_population_correction(direct: Direct, population: Array) -> Direct:
    """Effective sizes less the gain from an fpc, which a realised rate makes in its own way."""
    if direct.sizes is None or direct.units is None:
        return direct
    reduced = direct.sizes * (1 - direct.units / population)
    return replace(direct, sizes=np.maximum(reduced, np.minimum(direct.sizes, 1)))


def _cluster_counts(records: Records, rates: Array) -> tuple[Array, Array, Array]:
    """The row, count and size of each cluster's part of an area, such that the weights count.

    A cluster has its weighted rate, and Kish's effective size. Its deviation from the row's direct
    estimate is multiplied by its share of the row's weights over its share of the sizes. The
    counts then add up to the direct estimate, and vary as it does. With equal weights they are
    the records' own counts.
    """
    design = records.design
    if design.replicates is not None or len(design.stages[0].stratum) == len(design.weights):
        raise InputError(
            'family="betabinomial" needs the clusters. Name them in Survey(cluster=...), or take '
            'family="binomial", whose effective sizes allow for any design.'
        )
    kept = (records.rows >= 0) & (design.weights > 0)
    weights, pairs = design.weights[kept], design.stages[0].cluster[kept] * np.int64(len(rates))
    cells, codes = np.unique(pairs + records.rows[kept], return_inverse=True)
    rows, totals = cells % len(rates), np.bincount(codes, weights)
    means = np.bincount(codes, weights * records.y[kept]) / totals
    kish = totals**2 / np.bincount(codes, weights**2)
    size_shares = kish / np.bincount(rows, kish)[rows]
    ratios, direct = totals / np.bincount(rows, totals)[rows] / size_shares, rates[rows]
    moved = np.clip(direct + ratios * (means - direct), 0, 1)
    # What the clipping added to a row, or took from it, is spread over its clusters.
    reached = np.bincount(rows, size_shares * moved)[rows]
    with np.errstate(all="ignore"):
        lowered, raised = moved * direct / reached, 1 - (1 - moved) * (1 - direct) / (1 - reached)
    moved = np.select([reached > direct, reached < direct], [lowered, raised], moved)
    return rows, np.clip(moved, 0, 1) * kish, kish
