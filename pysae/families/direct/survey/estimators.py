"""Direct estimates of domain means from the records of a complex survey."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from pysae.core.declaration import Example, estimator
from pysae.core.usage import Option
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics import survey
from pysae.errors import DataWarning, InputError, MseWarning, warn
from pysae.families.direct.survey import pooled
from pysae.families.direct.survey.design import (
    DESIGN_DOCS,
    ByStage,
    Design,
    LonelyPsu,
    ReplicateColumns,
    ReplicateType,
    checked_design,
)
from pysae.families.direct.survey.r_reference import r_counterpart
from pysae.families.direct.survey.records import Survey
from pysae.inputs import columns, messages, options
from pysae.inputs.accepted import Column, DataTable, Numbers
from pysae.inputs.codes import Codes, code_column
from pysae.inputs.table import Table

_EXAMPLE = Example("simsurvey --y y --dom dom --weights w --strata kind", "y", {"y": 1})

_SMOOTH = "Predict their variances with smooth_variance, or merge those domains with others."


_DESIGN_FLAGS = {
    "cluster": Option("The column of the clusters. Repeat it for each stage.", multiple=True),
    "fpc": Option(
        "The column of each stratum's number of clusters in the population, or of its sampling "
        "fraction. Repeat it for each stage.",
        multiple=True,
    ),
    "rscales": Option("A factor for every replicate, or repeat it for each.", float, multiple=True),
}


@estimator(
    example=_EXAMPLE, r_counterpart=r_counterpart, shared_docs=DESIGN_DOCS, flags=_DESIGN_FLAGS
)
def direct_estimates(
    y: Column,
    dom: Column,
    *,
    weights: Column | None = None,
    strata: Column | None = None,
    cluster: ByStage | None = None,
    fpc: ByStage | None = None,
    replicates: ReplicateColumns | None = None,
    data: DataTable | Survey | None = None,
    lonely_psu: LonelyPsu = "fail",
    na_rm: bool = False,
    type: ReplicateType | None = None,
    scale: float | None = None,
    rscales: Numbers | None = None,
    rho: float | None = None,
    mse: bool | None = None,
    variance: Literal["design", "pooled"] = "design",
) -> pd.DataFrame:
    """Domain means and proportions under a survey design.

    The estimates and variances equal `svyby` with `svymean` in R's survey. Give every
    record of the survey, since a domain's variance depends on the clusters that it is absent from.

    Args:
        y: Each record's response: a column, a vector, or an expression such as "income < 1000".
            A logical or 0/1 response gives proportions.
        dom: Each record's domain code, as a column name or a vector.
        na_rm: Whether records with a missing y or dom are left out of the domains. They still
            count in the design, so this is also how to estimate for a subpopulation.
        variance: "design" gives each domain the variance of its own clusters. "pooled" borrows
            the variances between and within clusters from all domains, as far as a domain has
            few clusters. Use it for a model's sampling variances.

    Returns:
        A frame with a row for each domain, in the order of the codes: `domain`; `n`, its records
        with a positive weight; `direct`, their weighted mean; `vardir`, its variance; and `n_eff`,
        the weighted variance of y over vardir, which is p(1 - p) / vardir for a proportion. A
        domain in one cluster, or with equal responses, has a vardir of exactly 0 and a warning.
        Its n_eff is then Kish's, sum(w)^2 / sum(w^2), which allows for weights but not clusters.

    Raises:
        {input_error}

    References:
        Lumley, T. survey: Analysis of Complex Survey Samples. R package, version 4.5.

    Example:
        >>> from pysae import direct_estimates
        >>> records = {"income": [8, 15, 9, 7, 20, 6], "area": list("aaabbb"), "w": [1, 2, 1] * 2}
        >>> direct_estimates("income < 10", "area", weights="w", data=records).round(4)
          domain  n  direct  vardir   n_eff
        0      a  3     0.5  0.1125  2.2222
        1      b  3     0.5  0.1125  2.2222
    """
    table = Table(data)
    values, domains, rows = _records(y, dom, options.flag(na_rm, "na_rm"), table)
    given = {
        "weights": weights, "strata": strata, "cluster": cluster, "fpc": fpc,
        "replicates": replicates, "lonely_psu": lonely_psu, "type": type, "scale": scale,
        "rscales": rscales, "rho": rho, "mse": mse,
    }  # fmt: skip
    design, labels = _design(table, table.labels(len(values)), given), domains.labels
    means = survey.domain_means(values, design.weights, domains.positions, len(labels), rows)
    empty, stages = means.n == 0, design.stages
    if design.replicates is None:
        variances = survey.linearised_variances(means, stages, design.lonely_psu)
        alone = survey.in_one_cluster(means, stages[0]) & ~survey.wholly_observed(means, stages[:1])
        exempt = empty | survey.wholly_observed(means, stages)
    else:
        repeated = design.replicates
        shifts = survey.replicate_shifts(means, repeated.weights)
        variances = survey.replicate_variances(
            means, shifts, repeated.factors, repeated.from_estimate
        )
        warn_of_lost_replicates(labels, np.isnan(shifts).any(0) & (variances > 0))
        alone, exempt = means.n == 1, empty
    warn_of_empty_domains(labels, empty)
    if options.choice(variance, "variance", ("design", "pooled")) == "pooled":
        found = pooled.pooled_variances(means, variances, design)
        variances, sizes = found.variances, found.effective_sizes
    else:
        warn_of_variances(labels, variances, alone, exempt)
        sizes = means.effective_sizes(variances)
    return pd.DataFrame(
        {
            "domain": labels,
            "n": means.n,
            "direct": means.mean,
            "vardir": variances,
            "n_eff": sizes,
        }
    )


def _records(y: Column, dom: Column, na_rm: bool, table: Table) -> tuple[Array, Codes, Array]:
    """The responses, the domains, and the positions of the records that have both."""
    codes = code_column(dom, "dom", table, complete=False)
    values = columns.numbers(y, "y", table, len(codes))
    if not len(codes):
        raise InputError("data has no rows.")
    index, complete = table.labels(len(codes)), np.ones(len(codes), dtype=bool)
    for name, given, missing in (("y", y, np.isnan(values)), ("dom", dom, codes.isna())):
        if missing.any() and not na_rm:
            raise InputError(
                f"{columns.describe(given, name)} is missing (NA) in "
                f"{messages.rows(missing, index)}. Fill in those values, or set na_rm to leave "
                "those records out of the domains and keep them in the design."
            )
        complete &= ~missing
    if not complete.any():
        raise InputError("Every row has a missing y or dom, so none is left.")
    label = columns.describe(y, "y")
    columns.require_finite(values, label, index, "Correct those values.", complete)
    # Codes.of numbers only the records that have a code.
    has_code = ~codes.isna()
    found, positions = Codes.of(codes[has_code]), np.full(len(codes), -1)
    positions[has_code] = found.positions
    return values, Codes(positions, found.labels), np.flatnonzero(complete)


def _design(table: Table, index: pd.Index, given: dict[str, Any]) -> Design:
    """The design of the `Survey`, or else the one that the call's own arguments state."""
    if table.survey is None:
        return checked_design(table, index, given)
    stated = [name for name, value in given.items() if value is not None and name != "lonely_psu"]
    if given["lonely_psu"] != "fail":
        stated.append("lonely_psu")
    if stated:
        raise InputError(
            f"data is a Survey, which has its own design. Give {', '.join(stated)} to Survey."
        )
    return table.survey._design_of_people()


def warn_of_variances(labels: pd.Index, variances: Array, alone: Array, exempt: Array) -> None:
    """Warn of the domains whose variance is not usable.

    `alone` marks the domains in one cluster, and `exempt` those that need no variance.
    """
    problems = {
        "lie in one cluster, which cannot give a variance. Their vardir of 0 is survey's, and is "
        "not their precision.": alone & (variances == 0),
        "lie in one cluster, so their vardir lacks the variation between clusters.": alone
        & (variances > 0),
        "have a vardir of 0, which is not their precision: their responses, or the means of their "
        "clusters or replicates, do not vary.": ~alone & (variances == 0),
        "have no vardir, because none of their strata or replicates gives one.": np.isnan(
            variances
        ),
    }
    for problem, domains in problems.items():
        if (named := domains & ~exempt).any():
            warn(MseWarning, f"The domains {messages.listing(labels[named])} {problem} {_SMOOTH}")


def warn_of_empty_domains(labels: pd.Index, empty: Array) -> None:
    if empty.any():
        warn(
            DataWarning,
            f"The domains {messages.listing(labels[empty])} have no record with a response and a "
            "positive weight, so they have no estimate.",
        )


def warn_of_lost_replicates(labels: pd.Index, lost: Array) -> None:
    if lost.any():
        warn(
            MseWarning,
            f"The domains {messages.listing(labels[lost])} have no weight in some replicates. As "
            f"in survey those are left out, which understates vardir. {_SMOOTH}",
        )
