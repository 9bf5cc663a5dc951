"""Direct estimates of domain means from the records of a complex survey."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from pysae.core.declaration import Example, estimator
from pysae.core.usage import Option
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics import survey
from pysae.errors import DataWarning, InputError, MseWarning, warn
from pysae.families.direct.survey import design
from pysae.families.direct.survey.design import is_acs, replicate_factors, replicate_weights
from pysae.families.direct.survey.r_reference import r_counterpart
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


@estimator(example=_EXAMPLE, r_counterpart=r_counterpart, flags=_DESIGN_FLAGS)
def direct_estimates(
    y: Column,
    dom: Column,
    *,
    weights: Column | None = None,
    strata: Column | None = None,
    cluster: Column | Sequence[Column] | None = None,
    fpc: Column | Sequence[Column] | None = None,
    replicates: str | Sequence[str] | DataTable | np.ndarray | None = None,
    data: DataTable | None = None,
    lonely_psu: Literal["fail", "remove", "certainty", "adjust", "average"] = "fail",
    na_rm: bool = False,
    type: Literal[
        "BRR", "Fay", "JK1", "JK2", "JKn", "bootstrap", "ACS", "successive-difference", "other"
    ]
    | None = None,
    scale: float | None = None,
    rscales: Numbers | None = None,
    rho: float | None = None,
    mse: bool | None = None,
) -> pd.DataFrame:
    """Domain means and proportions under a survey design.

    The estimates and variances equal `svyby` with `svymean` in R's survey. Give every
    record of the survey, since a domain's variance depends on the clusters that it is absent from.

    Args:
        y: Each record's response: a column, a vector, or an expression such as "income < 1000".
            A logical or 0/1 response gives proportions.
        dom: Each record's domain code, as a column name or a vector.
        weights: Each record's sampling weight, as a column name or a vector. By default those
            that fpc implies, or else equal ones.
        strata: Each record's stratum, as a column name or a vector. By default there is one.
        cluster: Each record's primary sampling unit, or a list with a column for each stage. Codes
            may repeat between strata. By default each record is a cluster.
        fpc: The number of clusters in the population of each record's stratum, or the sampling
            fraction if no value is above 1; or a list with a column for each stage. By default
            the first stage is taken as drawn with replacement.
        replicates: Replicate weights, in place of strata, cluster and fpc: a regular expression
            that matches their columns, a list of names, or a table. They are whole weights, not
            multipliers.
        lonely_psu: What a stratum with one cluster adds to a variance. "fail" refuses it; with
            "remove" or "certainty" it adds nothing; "adjust" measures it from the domain's mean at
            the first stage, and adds nothing at a later one; "average" gives it the average of the
            domain's other strata.
        na_rm: Whether records with a missing y or dom are left out of the domains. They still
            count in the design, so this is also how to estimate for a subpopulation.
        type: The kind of replicates, which they need: "BRR", "Fay", "JK1", "JK2", "JKn",
            "bootstrap", "ACS", "successive-difference" or "other".
        scale: The factor of the replicates' sum of squares, for "JK1", "JKn", "bootstrap" and
            "other". By default the type's own.
        rscales: A further factor for each replicate, for the same types. "JKn" needs it.
        rho: Fay's coefficient, from 0 to below 1, which type "Fay" needs.
        mse: Whether replicates are measured from the estimate, and not from their own mean. By
            default they are for type "ACS" only.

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
    options.choice(lonely_psu, "lonely_psu", design.LONELY_PSU)
    mse, table = None if mse is None else options.flag(mse, "mse"), Table(data)
    values, domains, rows = _records(y, dom, options.flag(na_rm, "na_rm"), table)
    index, labels = table.labels(len(values)), domains.labels
    if replicates is None:
        _refuse("replicates", type=type, scale=scale, rscales=rscales, rho=rho, mse=mse or None)
        stages = design.sampling_stages(strata, cluster, fpc, lonely_psu, table, index)
    else:
        lonely = None if lonely_psu == "fail" else lonely_psu
        unused = {"strata": strata, "cluster": cluster, "fpc": fpc, "lonely_psu": lonely}
        _refuse("a design without replicates", **unused)
    if weights is not None or replicates is not None:
        full = design.sampling_weights(weights, table, index)
    else:
        full = np.ones(len(values)) if fpc is None else design.implied_weights(stages)
    means = survey.domain_means(values, full, domains.positions, len(labels), rows)
    empty = means.n == 0
    if replicates is None:
        variances = survey.linearised_variances(means, stages, lonely_psu)
        alone = survey.in_one_cluster(means, stages[0]) & ~survey.wholly_observed(means, stages[:1])
        exempt = empty | survey.wholly_observed(means, stages)
    else:
        repeated = replicate_weights(replicates, full, table, index)
        factors = replicate_factors(len(repeated), type, scale, rscales, rho)
        shifts = survey.replicate_shifts(means, repeated)
        from_estimate = is_acs(type) if mse is None else mse
        variances = survey.replicate_variances(means, shifts, factors, from_estimate)
        warn_of_lost_replicates(labels, np.isnan(shifts).any(0) & (variances > 0))
        alone, exempt = means.n == 1, empty
    warn_of_empty_domains(labels, empty)
    warn_of_variances(labels, variances, alone, exempt)
    return pd.DataFrame(
        {
            "domain": labels,
            "n": means.n,
            "direct": means.mean,
            "vardir": variances,
            "n_eff": means.effective_sizes(variances),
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


def _refuse(purpose: str, **arguments: object) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise InputError(
            f"{', '.join(given)} can be used only with {purpose}. Describe the design either by "
            "strata, cluster, fpc and lonely_psu, or by replicates, type, scale, rscales, rho and "
            "mse."
        )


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
