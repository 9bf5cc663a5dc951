"""The pass over the census behind poverty_map, and its bootstrap."""

import os

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.core.bootstrap import Plan
from pysae.engine.numerics.streams import NumpyStream
from pysae.engine.statistics.indicators import ten_indicators
from pysae.errors import InputError
from pysae.families.unit_level.census.fitting import Fitter
from pysae.families.unit_level.census.indicators import custom_indicator
from pysae.families.unit_level.census.sample import read_sample
from pysae.families.unit_level.census.two_fold import TwoFold
from pysae.families.unit_level.poverty_map.census import read_map_census
from pysae.families.unit_level.poverty_map.estimation import estimate_map
from pysae.families.unit_level.poverty_map.measures import INDICATORS, Measures
from pysae.inputs.table import Table

DEFAULTS = ("Head_Count", "Poor", "Poverty_Gap", "Mean")
LEVELS = ["region", "ward"]


def tables():
    """Eight areas of two wards of three clusters. The survey misses the last area."""
    draws, psu = np.random.default_rng(1), np.arange(48).repeat(100)
    census = pd.DataFrame({"psu": psu, "ward": psu // 3, "area": psu // 6, "region": psu // 24})
    census["x"], census["members"] = draws.integers(0, 9, psu.size), draws.integers(1, 5, psu.size)
    census["z"] = 6.0 + census.region
    effects = draws.normal(0, 0.2, 8)[psu // 6] + draws.normal(0, 0.2, 48)[psu]
    y = np.exp(1.7 + 0.1 * census.x + effects + draws.normal(0, 0.4, psu.size))
    survey = census.assign(y=y).query("psu % 2 == 0 and area < 7").groupby("psu").head(12)
    return survey, census.sample(frac=1, random_state=1)


SURVEY, CENSUS = tables()


def run(census, indicators=DEFAULTS, lines=(7.0,), kind="log", psu="psu", B=0, jobs=1, **columns):
    sample = read_sample("y ~ x", Table(SURVEY, "survey"), "area", None, psu, False)
    model, clusters = sample.data.model, sample.clusters
    two_fold = clusters and TwoFold(model.x, clusters.units, clusters.domains)
    fitter = Fitter(model, sample.data.basis.transform, kind, None, None, two_fold)
    fit, measures = fitter.fit(sample.data.y[None])[0], Measures.of(indicators, lines)
    read = read_map_census(census, "area", sample, levels=LEVELS, lines=lines, **columns)
    plan = Plan(B, NumpyStream(np.random.default_rng(2)), jobs)
    return estimate_map(sample, fitter, fit, read, measures, plan), fit


def simulated(fit, is_known, count):
    """Welfare given the survey, in antithetic pairs. Unknown clusters are all new to the survey."""
    draws, psu = np.random.default_rng(3), np.arange(48)

    def normals(size):
        half = draws.standard_normal((count // 2, size))
        return np.vstack([half, -half])

    u = (fit.effects + np.sqrt(fit.effect_variances) * normals(8))[:, psu // 6]
    places = np.where(is_known & (psu % 2 == 0) & (psu < 42), psu // 2, -1)
    gamma = fit.cluster_shrinkage[places]
    v = gamma * (fit.cluster_residuals[places] - u) + np.sqrt(fit.subvar * (1 - gamma)) * normals(
        48
    )
    y = fit.beta[0] + fit.beta[1] * CENSUS.x.to_numpy() + (u + v)[:, CENSUS.psu]
    return fit.transformation.back(y + np.sqrt(fit.errorvar) * normals(len(CENSUS)))


def indicators_of(y, weights, line):
    shares, ten = weights / weights.sum(), ten_indicators(y, weights, line)
    relative = y / ten[:, :1]
    severity, theil = np.maximum(1 - y / line, 0) ** 2, relative * np.log(relative)
    more = [severity @ shares, theil @ shares, (y < line) @ weights, np.log(y) @ shares]
    return np.column_stack([ten, *more])


@pytest.mark.parametrize(("kind", "cluster"), [("log", None), ("dual", "psu")])
def test_every_indicator_at_every_level_is_that_of_a_long_simulation(kind, cluster):
    custom = custom_indicator("log", lambda y: np.log(y).mean())
    found, fit = run(CENSUS, [*INDICATORS, custom], kind=kind, size="members", cluster=cluster)
    welfare, expected, errors = simulated(fit, cluster is not None, 600), [], []
    for codes in (*(CENSUS[name] for name in ["area", *LEVELS]), 0 * CENSUS.area):
        for code in range(codes.max() + 1):
            own = (codes == code).to_numpy()
            values = indicators_of(welfare[:, own], CENSUS.members.to_numpy()[own], 7.0)
            expected.append(values.mean(0))
            errors.append(np.add(*np.split(values, 2)).std(0) / 2 / np.sqrt(300))
    # Inequality and quantiles come from histograms, and are allowed 2% beside the chance error.
    is_mean = np.isin([*INDICATORS, "log"], [*DEFAULTS, "Poverty_Severity"])
    allowed = 4 * np.array(errors) + np.where(is_mean, 0, 0.02) * np.array(expected)
    np.testing.assert_array_less(np.abs(found.estimates - expected), allowed)


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.parametrize(("kind", "psu"), [("log", None), ("box.cox", None), ("log", "psu")])
def test_it_equals_ebp_where_the_models_coincide(kind, psu):
    names = ["Mean", "Head_Count", "Poverty_Gap"]
    census = CENSUS.drop(columns="psu")  # With the clusters' codes, ebp would simulate.
    found, _ = run(census, names, kind=kind, psu=psu)
    ebp = pysae.ebp("y ~ x", census, "area", SURVEY, "area", None, 7.0, kind, subdomains=psu)
    np.testing.assert_allclose(found.estimates[:8], ebp.ind[names], rtol=1e-3)


def test_counts_add_up_and_a_column_of_lines_is_each_unit_s_own():
    found, _ = run(CENSUS, ["Poor", "Poverty_Gap"], (6.0, 7.0, "z"), B=3, size="members")
    for values in (found.estimates, *found.replicates, *found.truths):
        areas, regions, wards, whole = np.split(values.reshape(27, 6), [8, 10, 26])
        for level in (areas, regions, wards):
            np.testing.assert_allclose(level[:, :3].sum(0), whole[0, :3])
        np.testing.assert_allclose(regions[:, [2, 5]], [regions[0, [0, 3]], regions[1, [1, 4]]])
    assert found.people[-1] == CENSUS.members.sum()


def test_cells_in_a_file_give_the_same_numbers(tmp_path, monkeypatch):
    options = {"indicators": [*DEFAULTS, "Gini"], "B": 3, "size": "members", "cluster": "psu"}
    expected, _ = run(CENSUS, **options)
    monkeypatch.setattr("pysae.families.unit_level.census.parts.FILE_PART_ROWS", 500)
    cells = CENSUS.value_counts().rename("n").reset_index()
    pd.concat([cells, cells.head(3).assign(n=0)]).to_parquet(tmp_path / "cells.parquet")
    found, _ = run(tmp_path / "cells.parquet", count="n", **options)
    for name in ("estimates", "people", "replicates", "truths"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-10)


@pytest.mark.slow
def test_processes_and_a_cluster_that_loses_a_worker_give_the_same_digits(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("pysae.families.unit_level.census.parts.MEMORY_PART_ROWS", 1500)
    armed = tmp_path / "armed"

    def mean_that_kills_its_worker_once(y):
        try:
            armed.unlink()
        except FileNotFoundError:
            return y.mean()
        os._exit(1)

    indicators = [*DEFAULTS, "Gini", custom_indicator("own", mean_that_kills_its_worker_once)]
    expected, _ = run(CENSUS, indicators, B=3)
    found = [run(CENSUS, indicators, B=3, jobs=2)[0]]
    with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        armed.touch()
        found.append(run(CENSUS, indicators, B=3, jobs=client)[0])
    assert not armed.exists()
    for one in found:
        for name in ("estimates", "replicates", "truths"):
            np.testing.assert_array_equal(getattr(one, name), getattr(expected, name))


@pytest.mark.parametrize("cluster", [None, pytest.param("psu", marks=pytest.mark.slow)])
def test_the_bootstrap_s_estimates_are_centred_on_its_truths(cluster):
    found, _ = run(CENSUS, INDICATORS, B=60, size="members", cluster=cluster)
    errors = found.replicates - found.truths
    assert (np.abs(errors.mean(0)) < 4 * errors.std(0) / np.sqrt(60)).all()
    mse = (errors**2).mean(0).reshape(27, -1)[:, 0] / found.truths.var(0).reshape(27, -1)[:, 0]
    assert mse[:7].mean() < 0.6 < mse[7]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"n": 1.5}, "whole number"), ({"members": 0}, "positive"), ({"ward": None}, "missing")],
)
def test_a_bad_census_column_is_named(change, message):
    with pytest.raises(InputError, match=message):
        run(CENSUS.assign(**{"n": 1} | change), count="n", size="members")
