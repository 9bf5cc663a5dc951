"""Estimators that rest on the sampling design: direct, synthetic and composite."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.declaration import Example, estimator
from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.survey import horvitz_thompson, sample_means
from pysae.errors import DataWarning, InputError, MseWarning, warn
from pysae.families.direct.survey import in_estimators
from pysae.families.direct.survey.records import Survey
from pysae.inputs import columns, messages, options
from pysae.inputs.accepted import (
    Column,
    DataTable,
    DomainValues,
)
from pysae.inputs.codes import Codes, code_column, locate
from pysae.inputs.domain_tables import DomainTable, domain_table, require_room, size_table
from pysae.inputs.table import Table
from pysae.parity.r_reference import Arguments, RCounterpart, design_based_counterpart

_DOCS = {
    "y": "Each unit's value, as a column name or a vector. Incomplete units are left out, with a "
    "warning.",
    "dom": "Each unit's domain code, as a column name or a vector.",
    "sweight": "Each unit's sampling weight, the inverse of its inclusion probability. With a "
    "Survey it is None, and the weights are the Survey's times its size.",
    "domsize": "A table of domain codes and population sizes.",
}
_DIRECT = Example(
    "simsurvey --y y --dom dom --sweight w --domsize simdomains:dom,size", "y", {"y": 1}
)
_SYNTHETIC = Example(
    "simsurvey --y y --sweight w --ps kind --domsizebyps simdomains:dom,a,b,c", "y", {"y": 1}
)
_COMPOSITE = Example(
    "simsurvey --dom dom --sweight w --domsize simdomains:dom,size "
    "--direct simdomains:dom,direct --synthetic simdomains:dom,synthetic",
    "w",
    {"direct": 1, "synthetic": 1},
)


def r_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    """The call in R's sae, which gets a Survey's weights and nothing else of its design."""
    survey = Table(arguments.get("data")).survey
    if survey is None:
        return design_based_counterpart(function, arguments)
    given = {**arguments, "sweight": _weights_of(survey, optional=function == "direct")}
    if function != "direct":
        return design_based_counterpart(function, given)
    call = design_based_counterpart(function, given | {"replace": given.get("domsize") is None})
    return dataclasses.replace(
        call,
        tolerances={"SD": None, "CV": None, **call.tolerances},
        notes=("sae has no design variances, so SD and CV are not compared.",),
    )


def _weights_of(survey: Survey, optional: bool) -> Array | None:
    """A Survey's weights of people; or None if it has none and they are `optional`."""
    if optional and not in_estimators.is_weighted(survey):
        return None
    return in_estimators.weights_of_people(survey)


@estimator(example=_DIRECT, r_counterpart=r_counterpart, shared_docs=_DOCS, marks="Direct")
def direct(
    y: Column,
    dom: Column,
    sweight: Column | None = None,
    domsize: DomainValues | None = None,
    data: DataTable | Survey | None = None,
    replace: bool = False,
) -> pd.DataFrame:
    """Direct estimates of means.

    With weights this is Horvitz and Thompson's estimator, and without them the sample mean. Of a
    `Survey`, SD follows the whole design, and domsize counts people if it has a size.

    Args:
        sweight: Each unit's sampling weight, the inverse of its inclusion probability. Without
            weights the sample is taken as simple random within domains.
        domsize: A table of domain codes and population sizes. Only simple random sampling with
            replacement can do without it.
        replace: Whether the sample was drawn with replacement.

    Returns:
        A frame of Domain, SampSize, Direct, SD, and CV in percent, in the order of the codes. A
        domain of domsize without a sample gets a row of missing values.

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import direct
        >>> direct([1, 3, 5], ["a", "a", "b"], replace=True)
          Domain  SampSize  Direct   SD    CV
        0      a         2     2.0  1.0  50.0
        1      b         1     5.0  NaN   NaN
    """
    replace = options.flag(replace, "replace")
    survey = Table(data).survey
    if survey is not None:
        in_estimators.refuse_second_design(sweight=sweight, replace=replace or None)
        sweight, replace = _weights_of(survey, optional=True), domsize is None
    if domsize is None and (sweight is not None or not replace):
        raise InputError(
            "domsize is required, unless replace=True and there is no sweight."
            if survey is None
            else "domsize is required for a Survey with weights. direct_estimates needs none."
        )
    numeric = {"y": y} if sweight is None else {"y": y, "sweight": sweight}
    codes, values, kept = _complete_units(dom, "dom", numeric, data)
    found, sizes = Codes.of(codes), None
    labels, positions = found.labels, found.positions
    if domsize is not None:
        table = size_table(domsize, "domsize")
        sampled = table.require(labels, "dom")
        order = sampled if len(labels) == len(table.codes) else _sorted(table)
        labels = labels if len(labels) == len(table.codes) else table.codes[order]
        positions, sizes = np.argsort(order)[sampled][positions], table.values[order, 0]
    domains = Groups(positions, len(labels))
    if sizes is not None and not replace:
        require_room(domains.sizes, sizes, labels, "domsize")
    if survey is not None:
        divisors = None if sweight is None else sizes
        means, variances = _under_design(survey, values["y"], kept, domains, labels, divisors)
    elif sweight is None:
        means, variances = sample_means(values["y"], domains, None if replace else sizes)
    else:
        assert sizes is not None
        means, variances = horvitz_thompson(values["y"], values["sweight"], domains, sizes, replace)
    if (variances < 0).any():
        warn(
            DataWarning,
            f"The domains {messages.listing(labels[variances < 0])} have no SD, because weights "
            "below 1 make their variance negative. Weights must be inverse inclusion "
            "probabilities.",
        )
    is_alone = (domains.sizes == 1) & (variances == 0)
    if sizes is not None and (is_alone := is_alone & (sizes > 1)).any():
        warn(
            MseWarning,
            f"The domains {messages.listing(labels[is_alone])} have one sampled unit, which cannot "
            "give a variance. Their SD of 0 is R's, and is not their precision: predict their "
            "variances with smooth_variance, or merge those domains with others.",
        )
    deviations = np.sqrt(variances)
    return pd.DataFrame(
        {
            "Domain": labels,
            "SampSize": domains.sizes,
            "Direct": means,
            "SD": deviations,
            "CV": 100 * deviations / means,
        }
    )


def _under_design(
    survey: Survey, y: Array, kept: Array, domains: Groups, labels: pd.Index, sizes: Array | None
) -> tuple[Array, Array]:
    """The domains' totals over their `sizes`, or with None their means; and the variances."""
    if sizes is None:
        means, variances = in_estimators.direct_means(survey, y, kept, domains.codes, len(labels))
    else:
        totals, spread = in_estimators.direct_totals(survey, y, kept, domains.codes, len(labels))
        means, variances = np.where(domains.sizes > 0, totals / sizes, np.nan), spread / sizes**2
    if (lacking := np.isnan(variances) & (domains.sizes > 0)).any():
        warn(
            MseWarning,
            f"The domains {messages.listing(labels[lacking])} have too few clusters for an SD. "
            'Call direct_estimates with the Survey and variance="pooled".',
        )
    return means, np.where(domains.sizes > 0, variances, np.nan)


@estimator(
    example=_SYNTHETIC,
    r_counterpart=r_counterpart,
    shared_docs=_DOCS,
    marks="PsSynthetic",
)
def pssynt(
    y: Column,
    sweight: Column | None,
    ps: Column,
    domsizebyps: DomainValues,
    data: DataTable | Survey | None = None,
) -> pd.DataFrame:
    """Post-stratified synthetic estimates.

    Each domain gets its own mix of the post-strata's overall means.

    Args:
        ps: Each unit's post-stratum, as a column name or a vector.
        domsizebyps: A table of domain codes, then a column of population counts for each
            post-stratum, named by its code.

    Returns:
        A frame of Domain and PsSynthetic, in the order of the codes.

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, pssynt
        >>> counts = data("simdomains")[["dom", "a", "b", "c"]]
        >>> list(pssynt("y", "w", "kind", counts, data=data("simsurvey")).columns)
        ['Domain', 'PsSynthetic']
    """
    sweight = _required_weights(sweight, data)
    codes, values, _ = _complete_units(ps, "ps", {"y": y, "sweight": sweight}, data)
    table = domain_table(domsizebyps, "domsizebyps")
    names = pd.Index(table.columns)
    if names.has_duplicates or (table.values < 0).any():
        raise InputError(
            "domsizebyps needs one column for each post-stratum, and no negative counts."
        )
    strata = locate(codes, names)
    if (strata < 0).any():
        message = (
            f"The post-strata {messages.listing(codes[strata < 0].unique())} of ps are not among "
            f"the columns {messages.listing(names)} of domsizebyps"
        )
        if (strata < 0).all():
            raise InputError(f"{message}. Name each column by its post-stratum's code.")
        warn(DataWarning, f"{message}, so their units are left out.")
    known = Groups(strata[strata >= 0], len(names))
    totals, sizes = known.sum((values["y"] * values["sweight"])[strata >= 0]), table.values.sum(0)
    if (empty := (known.sizes == 0) & (sizes > 0)).any():
        warn(
            DataWarning,
            f"The post-strata {messages.listing(names[empty])} have no sampled unit. As in R their "
            "mean is taken as 0, which biases the estimates: merge them with others.",
        )
    order = _sorted(table)
    estimates = table.values @ np.where(sizes > 0, totals / sizes, 0.0) / table.values.sum(1)
    return pd.DataFrame({"Domain": table.codes[order], "PsSynthetic": estimates[order]})


@estimator(
    example=_COMPOSITE,
    r_counterpart=r_counterpart,
    shared_docs=_DOCS,
    marks="CompWeight",
)
def ssd(
    dom: Column,
    sweight: Column | None,
    domsize: DomainValues,
    direct: DomainValues,
    synthetic: DomainValues,
    delta: float = 1,
    data: DataTable | Survey | None = None,
) -> pd.DataFrame:
    """Composites of direct and synthetic estimates.

    The weight of a domain's direct estimate depends on the size of its sample.

    Args:
        direct: A table of the same domain codes and their direct estimates.
        synthetic: A table of the same domain codes and their synthetic estimates.
        delta: The direct estimate gets all the weight once a domain's sampling weights sum to
            delta times its size, and a proportional share below that.

    Returns:
        A frame of Domain, ssd, and CompWeight, the weight of the direct estimate, in the order of
        the codes.

    Raises:
        {input_error}

    References:
        {sae_methodology}

    Example:
        >>> from pysae import data, ssd
        >>> known = data("simdomains").set_index("dom")
        >>> survey = data("simsurvey")
        >>> table = ssd("dom", "w", known["size"], known.direct, known.synthetic, data=survey)
        >>> list(table.columns)
        ['Domain', 'ssd', 'CompWeight']
    """
    threshold = options.real(delta, "delta", 0, closed=True)
    sweight = _required_weights(sweight, data)
    codes, values, _ = _complete_units(dom, "dom", {"sweight": sweight}, data)
    sizes, estimates = size_table(domsize, "domsize"), []
    for name, given in (("direct", direct), ("synthetic", synthetic)):
        table = domain_table(_without_sample_sizes(given), name, 1, complete=False)
        sizes.require(table.codes, name)
        estimates.append(table.values[table.require(sizes.codes, "domsize"), 0])
    estimated = Groups(sizes.require(codes, "dom"), len(sizes.codes)).sum(values["sweight"])
    needed = threshold * sizes.values[:, 0]
    weights = np.divide(estimated, needed, out=np.ones_like(needed), where=estimated < needed)
    composite = np.where(weights > 0, weights * estimates[0], 0.0) + np.where(
        weights < 1, (1 - weights) * estimates[1], 0.0
    )
    order = _sorted(sizes)
    return pd.DataFrame(
        {"Domain": sizes.codes[order], "ssd": composite[order], "CompWeight": weights[order]}
    )


def _required_weights(sweight: Column | None, data: DataTable | Survey | None) -> Column:
    if isinstance(data, Survey):
        in_estimators.refuse_second_design(sweight=sweight)
        if not in_estimators.is_weighted(data):
            raise InputError("This estimator needs sampling weights. Give them to Survey.")
        return in_estimators.weights_of_people(data)
    if sweight is None:
        raise InputError("sweight is required, unless data is a Survey with weights.")
    return sweight


def _sorted(table: DomainTable) -> Array:
    return np.argsort(Codes.of(table.codes).positions)


def _complete_units(
    codes: Column, name: str, numeric: dict[str, Column], data: DataTable | Survey | None
) -> tuple[pd.Index, dict[str, Array], Array]:
    """The complete units' codes and numbers, and the mask of those units."""
    table = Table(data)
    found = code_column(codes, name, table, complete=False)
    values = {key: columns.numbers(value, key, table, len(found)) for key, value in numeric.items()}
    dropped, index = found.isna() | np.isnan(list(values.values())).any(0), table.labels(len(found))
    columns.report_dropped(dropped, index)
    for key, column in values.items():
        columns.require_finite(column, key, index, "Correct those values.", ~dropped)
    if "sweight" in values and (negative := values["sweight"] < 0).any():
        warn(
            DataWarning,
            f"sweight is negative in {messages.rows(negative, index)}. It is used as given.",
        )
    return found[~dropped], {key: column[~dropped] for key, column in values.items()}, ~dropped


def _without_sample_sizes(given: Any) -> Any:
    """An argument for R, without the sample sizes if it is a table that `direct` returned.

    R reads that table by position, and would take them for the estimates.
    """
    if {"Direct", "SampSize"} <= set(getattr(given, "columns", ())):
        return given[["Domain", "Direct"]]
    return given
