"""What ebp makes of a `Survey`: its model's weights, and the design of its direct estimates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pysae.engine.numerics.linalg import Array
from pysae.errors import DataWarning, InputError, MseWarning, warn
from pysae.families.direct.survey import in_estimators
from pysae.families.direct.survey.records import Survey
from pysae.families.unit_level.census.sample import Sample
from pysae.inputs import messages
from pysae.inputs.codes import combined


def with_design_weights(sample: Sample, survey: Survey, kept: Array) -> Sample:
    """The sample with the survey's weights, if it has any. `kept` marks the sample's records."""
    if not in_estimators.is_weighted(survey):
        return sample
    weights = survey._design.weights[kept]
    if (weights <= 0).any():
        raise InputError(
            f"The Survey's weights are not positive in "
            f"{messages.rows(weights <= 0, sample.frame.index)}, and ebp needs them to be. Make "
            "the response missing in those rows, and pass na_rm=True."
        )
    return replace(sample, weights=weights)


def counting_as(survey: Survey, kept: Array, people: Array) -> Survey:
    """The survey in which the kept records have the weights `people`."""
    sizes = np.ones(len(kept))
    sizes[kept] = people / survey._design.weights[kept]
    return in_estimators.with_sizes(survey, sizes)


def warn_of_unmodelled_design(
    survey: Survey, sample: Sample, kept: Array, given: Mapping[str, Any]
) -> None:
    """Name the parts of the design that the model of this call of ebp lacks."""
    if in_estimators.has_clusters(survey) and not _models_clusters(survey, sample, kept):
        warn(
            MseWarning,
            f"The Survey has {in_estimators.clusters_in_words(survey)} that the model lacks, so "
            "its MSEs are too small if a cluster's records are alike. Name the clusters' column "
            "in subdomains. The census need not have it.",
        )
    if in_estimators.has_unequal_sizes(survey) and given["pop_weights"] is None:
        warn(
            DataWarning,
            "The direct estimates count people, by the Survey's size, but the model's count each "
            "census row once. Name the census's column of household sizes in pop_weights.",
        )


def _models_clusters(survey: Survey, sample: Sample, kept: Array) -> bool:
    """Whether, within each domain, no cluster of the design is split between subdomains."""
    if sample.clusters is None:
        return False
    if survey._design.replicates is not None:
        return True  # They name no clusters, so the user's subdomains are taken for them.
    drawn = combined(sample.data.domains.positions, survey._design.stages[0].cluster[kept])
    return np.unique(combined(drawn, sample.clusters.units.codes)).size == np.unique(drawn).size
