"""A `Survey` in the hands of an estimator other than `direct_estimates`.

Its direct estimates follow the whole design. What its model cannot use is named in a warning.
"""

import copy
from typing import Any

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, MseWarning, warn
from pysae.families.direct.survey.domains import estimate_domains
from pysae.families.direct.survey.pooled import in_one_replicated_cluster
from pysae.families.direct.survey.records import Survey
from pysae.families.direct.survey.statistic import Statistic

AREA_LEVEL = (
    'call direct_estimates with the Survey and variance="pooled", and fit its table by mseFH with '
    'mse_type="integrated"'
)
"""The remedy that allows for every part of a design."""


def direct_means(
    survey: Survey, y: Array, kept: Array, domains: Array, count: int
) -> tuple[Array, Array]:
    """The (count,) means of y by domain, and their design variances.

    `y` and the positions `domains` are those of the records that the mask `kept` marks. The others
    still count in the design. A domain in one cluster has a variance of NaN, and not of 0.
    """
    return direct_statistic(survey, Statistic("mean"), y, kept, domains, count)


def direct_totals(
    survey: Survey, y: Array, kept: Array, domains: Array, count: int
) -> tuple[Array, Array]:
    """The totals of y by domain and their variances, from the arguments of `direct_means`."""
    return direct_statistic(survey, Statistic("total"), y, kept, domains, count)


def direct_statistic(
    survey: Survey, statistic: Statistic, y: Array, kept: Array, domains: Array, count: int
) -> tuple[Array, Array]:
    """Any statistic of y by domain and its variances, from the arguments of `direct_means`."""
    values, positions = np.full(len(kept), np.nan), np.full(len(kept), -1)
    values[kept], positions[kept] = y, domains
    design = survey._design_of_people()
    found = estimate_domains(design, statistic, values, positions, count, np.flatnonzero(kept))
    alone = found.in_one_cluster
    if design.replicates is not None and (is_zero := found.variances == 0).any():
        alone |= is_zero & in_one_replicated_cluster(found.linear, design)
    # A total varies with the cluster's being drawn at all, which a mean does not show.
    is_unknown = alone & (statistic.kind != "total")
    return found.estimates, np.where(is_unknown, np.nan, found.variances)


def refuse_second_design(**arguments: Any) -> None:
    """Refuse the design arguments of a call whose records came in a `Survey`."""
    if given := [name for name, value in arguments.items() if value is not None]:
        raise InputError(
            f"The records are a Survey, which has its own design. Leave out {' and '.join(given)}, "
            "and state the whole design in Survey."
        )


def is_weighted(survey: Survey) -> bool:
    """Whether the design has weights, stated or implied."""
    return survey._given["weights"] is not None or bool((survey._design.weights != 1).any())


def weights_of_people(survey: Survey) -> Array:
    """(records,) the sampling weights, times the records' sizes if they have any."""
    weights = survey._design.weights
    return weights if survey._sizes is None else weights * survey._sizes


def with_sizes(survey: Survey, sizes: Array) -> Survey:
    """The same survey, in which each record counts `sizes` times."""
    resized = copy.copy(survey)
    resized._sizes = sizes
    return resized


def has_clusters(survey: Survey) -> bool:
    """Whether records were drawn in groups. Replicate weights may stand for such groups."""
    design = survey._design
    return design.replicates is not None or len(design.stages[0].stratum) < len(design.weights)


def has_unequal_sizes(survey: Survey) -> bool:
    return survey._sizes is not None and _varies(survey._sizes)


def has_unequal_weights(survey: Survey) -> bool:
    return _varies(survey._design.weights)


def _varies(values: Array) -> bool:
    return not np.allclose(values, values[0], rtol=1e-9, atol=0)


def clusters_in_words(survey: Survey) -> str:
    if survey._design.replicates is None:
        return "clusters"
    return "replicate weights (which may stand for clusters)"


def unequal_parts(survey: Survey) -> list[str]:
    """The names of what makes some records count more than others."""
    present = {"weights": has_unequal_weights(survey), "size": has_unequal_sizes(survey)}
    return [name for name, is_present in present.items() if is_present]


def variance_parts(survey: Survey) -> list[str]:
    """The names of what makes variances differ from those of independent draws."""
    present = {
        "strata": survey._given["strata"] is not None,
        clusters_in_words(survey): has_clusters(survey),
        "fpc": survey._given["fpc"] is not None,
        "calibration": bool(survey._design.calibrations),
    }
    return [name for name, is_present in present.items() if is_present]


def warn_of_unmodelled_design(survey: Survey, counts_people: bool = False) -> None:
    """Name what a model of unweighted, independent units leaves out of the design."""
    unused = [name for name in unequal_parts(survey) if name != "size" or not counts_people]
    if unused:
        warn(
            DataWarning,
            f"The model counts every record once, so only the direct estimates use the Survey's "
            f"{' and '.join(unused)}. Its estimates are biased if the response depends on them "
            f"beyond the covariates. To allow for them, {AREA_LEVEL}.",
        )
    if has_clusters(survey):
        warn(
            MseWarning,
            f"Only the direct variances allow for the Survey's {clusters_in_words(survey)}. The "
            "model takes a domain's records as independent, so its MSEs are too small if a "
            f"cluster's records are alike. To allow for that, {AREA_LEVEL}.",
        )
