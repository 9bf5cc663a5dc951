"""Scotland's lip cancers, against the coefficients that Stan's case study publishes for INLA."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats

from pysae.engine.bayesian.likelihoods import Poisson
from pysae.engine.bayesian.model import Model, Priors
from pysae.engine.bayesian.posterior import fit

SOURCE = os.environ.get("PYSAE_SCOTLAND")


def vector(name):
    text = Path(SOURCE).read_text(encoding="utf-8")
    return np.array(re.search(rf"\b{name}\s*=\s*c\((.*?)\)", text, re.S)[1].split(","), dtype=float)


@pytest.mark.skipif(not SOURCE, reason="PYSAE_SCOTLAND does not name scotland_data.R")
def test_scotland_s_coefficients_are_the_published_ones():
    areas, adjacent = np.arange(56), vector("adj").astype(int) - 1
    pairs = np.repeat(areas, vector("num").astype(int)), adjacent
    priors = Priors(
        np.zeros(2),
        np.full(2, 25.0),
        sigma=lambda z: stats.halfnorm.isf(stats.norm.sf(z), scale=5),
        phi=lambda z: stats.beta.ppf(stats.norm.cdf(z), 0.5, 0.5),
    )
    model = Model(
        Poisson(areas, vector("y"), vector("E")),
        np.column_stack([np.ones(56), vector("x") / 10]),
        areas,
        priors,
        neighbours=sparse.csr_array((np.ones(len(adjacent)), pairs)),
    )
    means, _ = fit(model).coefficients.moments()
    assert means == pytest.approx([-0.2216, 0.3707], abs=0.002)
