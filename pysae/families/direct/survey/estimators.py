"""Direct estimates for domains, from the records of a complex survey."""

from collections.abc import Sequence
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
from pysae.families.direct.survey.domains import DomainEstimates, estimate_domains
from pysae.families.direct.survey.r_reference import r_counterpart
from pysae.families.direct.survey.records import Survey
from pysae.families.direct.survey.variables import read_records
from pysae.inputs import messages, options
from pysae.inputs.accepted import Column, DataTable, Numbers
from pysae.inputs.table import Table

_EXAMPLE = Example("simsurvey --y y --dom dom --weights w --strata kind", "y", {"y": 1})

_SMOOTH = "Predict their variances with smooth_variance, or merge those domains with others."


_FLAGS = {
    "dom": Option(
        "The column of the domains. Repeat it to cross several, or leave it out for the whole.",
        multiple=True,
    ),
    "line": Option("The poverty line: a number, or a column with each record's own."),
}


@estimator(example=_EXAMPLE, r_counterpart=r_counterpart, shared_docs=DESIGN_DOCS, flags=_FLAGS)
def direct_estimates(
    y: Column,
    dom: Column | Sequence[Column] | None = None,
    *,
    statistic: str = "mean",
    line: float | Column | None = None,
    denominator: Column | None = None,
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
    """Means, totals, ratios, quantiles, poverty and inequality by domain, under a survey design.

    The estimates and variances equal `svyby`'s in R's survey, unless pooled. Give every record of
    the survey, since a domain's variance depends on the clusters that it is absent from.

    Args:
        y: Each record's response: a column, a vector, or an expression such as "income < 1000".
            A logical or 0/1 response gives proportions.
        dom: Each record's domain code, as a column name or a vector. A list of columns crosses
            them. By default the whole population is the one domain, "all".
        statistic: In any letter case: "Mean", "Total", "Ratio", "Median", a percentile such as
            "Quantile_10" or "Quantile_97.5", "Head_Count" (the poverty rate), "Poor" (their
            number), "Poverty_Gap", "Poverty_Severity", "Gini" or "Theil". With a Survey's size,
            y is a value for each person, so divide a household's amount by its size.
        line: The poverty line, which the four poverty measures need: a number, or a column with
            each record's own. The poor are those strictly below it. It is taken as known.
        denominator: For "Ratio", the column or expression by whose total that of y is divided.
        na_rm: Whether records with a missing y, dom, line or denominator are left out of the
            domains. They still count in the design, so this is also how to estimate for a
            subpopulation.
        variance: "design" for each domain's own variance; or "pooled", which borrows the variances
            between and within clusters from all domains. Pool them for a model when domains have
            few clusters. The estimates are the same.

    Returns:
        A frame with a row for each domain, in the order of the codes: `domain`, or a column for
        each crossed one; `n`, the records with a positive weight; `direct`, the estimate;
        `vardir`, its variance; and `n_eff`, the size of an equally precise simple random sample,
        which is p(1 - p) / vardir for a proportion. A domain in one cluster, or with equal
        responses, has a design variance of exactly 0, except for a total, and a warning. Its n_eff
        is then Kish's, sum(w)^2 / sum(w^2), which allows for weights but not clusters. A Survey
        adds `clusters`, those of the first stage that hold the domain; `df`, the degrees of
        freedom; and `deff`, the design effect.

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
    chosen, values, domains, rows = read_records(
        y, dom, statistic, line, denominator, options.flag(na_rm, "na_rm"), table
    )
    given = {
        "weights": weights, "strata": strata, "cluster": cluster, "fpc": fpc,
        "replicates": replicates, "lonely_psu": lonely_psu, "type": type, "scale": scale,
        "rscales": rscales, "rho": rho, "mse": mse,
    }  # fmt: skip
    design, labels = _design(table, table.labels(len(values)), given), domains.labels
    options.choice(variance, "variance", ("design", "pooled"))
    found = estimate_domains(design, chosen, values, domains.positions, len(labels), rows, variance)
    _warn_of_estimates(labels, found, variance)
    result = domains.columns | {
        "n": found.linear.n,
        "direct": found.estimates,
        "vardir": found.variances,
        "n_eff": found.n_eff,
    }
    if table.survey is not None:
        clusters, df = found.clusters_and_df
        result |= {"clusters": clusters, "df": df, "deff": found.deff}
    return pd.DataFrame(result)


def _warn_of_estimates(labels: pd.Index, found: DomainEstimates, variance: str) -> None:
    means, stages = found.linear, found.design.stages
    empty, exempt = means.n == 0, np.isnan(found.estimates)
    if found.design.replicates is None:
        exempt |= survey.wholly_observed(means, stages)
    warn_of_empty_domains(labels, empty)
    if (undefined := np.isnan(found.estimates) & ~empty).any():
        warn(
            DataWarning,
            f"The domains {messages.listing(labels[undefined])} have no estimate: a ratio needs a "
            "denominator whose total is not 0, and the Gini and Theil a positive mean. Merge those "
            "domains with others.",
        )
    if variance == "pooled":
        # The other domains cannot tell how far apart this one's values lie.
        if (flat := (found.variances == 0) & (found.linear_variances > 0) & ~exempt).any():
            warn(
                MseWarning,
                f"The domains {messages.listing(labels[flat])} have equal responses around the "
                f"quantile, so their vardir of 0 is not their precision. {_SMOOTH}",
            )
    else:
        warn_of_lost_replicates(labels, found.lost)
        warn_of_variances(labels, found.variances, found.in_one_cluster, exempt)
        pooled.warn_of_few_clusters(labels, means, found.linear_variances, found.design)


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
            warn(
                MseWarning, f"The domains {messages.listing(labels[named])} {problem} {pooled.POOL}"
            )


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
            f"in survey those are left out, which understates vardir. {pooled.POOL}",
        )
