import numpy as np
import pandas as pd
import pytest

import pysae
from pysae.engine.statistics import cells, survey
from pysae.errors import InputError, MseWarning

DESIGN = {"weights": "w", "cluster": "psu"}


def clustered(clusters, seed=0, take=6):
    """Shuffled records with the variances 1 between clusters and 4 within them."""
    draws = np.random.default_rng(seed)
    area = np.repeat(np.arange(len(clusters)), clusters)
    psu = np.repeat(np.arange(len(area)), take)
    y = draws.normal(size=len(area))[psu] + draws.normal(0, 2, len(psu))
    records = {"area": area[psu], "psu": psu, "y": y, "w": draws.uniform(1, 3, len(psu))}
    return pd.DataFrame(records).sample(frac=1, random_state=1).reset_index(drop=True)


def pooled(records, y="y", **design):
    return pysae.direct_estimates(y, "area", data=records, variance="pooled", **(design or DESIGN))


def test_pooled_variances_are_the_true_ones_at_every_number_of_clusters():
    records = clustered([1, 2, 3] * 700)
    share = records.w / records.groupby("area").w.transform("sum")
    between = (share.groupby([records.area, records.psu]).sum() ** 2).groupby("area").sum()
    truth = between + 4 * (share**2).groupby(records.area).sum()
    ratios = (pooled(records).vardir / truth).groupby(truth.index % 3).mean()
    np.testing.assert_allclose(ratios, 1, rtol=0.06)  # Two standard errors.


@pytest.mark.parametrize("lonely_psu", ["remove", "adjust", "average"])
def test_the_expected_design_variance_is_the_sum_over_unit_responses(lonely_psu):
    records = clustered([9], take=4).assign(area=np.arange(36) % 3)  # Clusters span domains.
    records["stratum"] = records.psu // 4
    design = pysae.Survey(
        records.assign(N=20), strata="stratum", fpc="N", lonely_psu=lonely_psu, **DESIGN
    )._design

    def means(y):
        return survey.domain_means(1.0 * y, design.weights, records.area.values, 3, np.arange(36))

    def summed(responses):
        return sum(
            survey.linearised_variances(means(y), design.stages, lonely_psu) for y in responses
        )

    found = cells.Cells.of(
        means(records.y.values),
        design.stages[0].cluster,
        pd.factorize(records.psu * 3 + records.area)[0],
    )
    ours = cells.staged_multipliers(means(records.y.values), found, design.stages, lonely_psu)
    by_cluster = [records.psu.values == psu for psu in range(9)]
    np.testing.assert_allclose(ours.expected, [summed(by_cluster), summed(np.eye(36))])


@pytest.mark.parametrize("y", ["y", "y > 1", "exp(y / 3)"])
def test_a_domain_with_many_clusters_keeps_its_own_variance(y):
    records = clustered([400] + [2] * 600)
    records.loc[records.area == 0, "y"] *= 1.5
    with pytest.warns(MseWarning):
        own = pysae.direct_estimates(y, "area", data=records, **DESIGN)
    assert pooled(records, y).vardir[0] == pytest.approx(own.vardir[0], rel=0.01)


def test_a_rate_of_zero_or_one_does_not_look_precise():
    records = clustered([1, 2] * 100).assign(w=1.0)
    records.loc[records.area == 0, "y"] = 9
    found = pooled(records, "y > 1.5")
    single = found[found.n == 6]
    assert {0.0, 1.0} <= set(single.direct)
    assert single.vardir.min() > 0.9 * single.vardir.median()
    assert found.n_eff.between(1, found.n).all()
    np.testing.assert_allclose(pooled(records, "y <= 1.5").vardir, found.vardir)


def test_the_variance_of_an_amount_follows_levels_that_clearly_differ():
    records = clustered([4] * 200)
    records["y"] = np.exp(records.y / 10) * np.where(records.area % 2, 3.0, 1.0)
    found = pooled(records).vardir
    assert found[1::2].mean() / found[::2].mean() == pytest.approx(9, rel=0.25)


@pytest.mark.parametrize("y", ["y", "exp(y)"])
def test_units_and_row_order_do_not_matter(y):
    records = clustered([1, 2, 5] * 10)
    other = pooled(records[::-1].assign(w=records.w * 1e3), f"1e-6 * {y}")
    np.testing.assert_allclose(other.vardir * 1e12, pooled(records, y).vardir)
    np.testing.assert_allclose(other.n_eff, pooled(records, y).n_eff)


def test_population_corrections_shrink_the_variances_down_to_a_census():
    records = clustered([1, 2, 5] * 10)
    half, whole = (pooled(records.assign(N=size), fpc="N", **DESIGN) for size in (160, 80))
    np.testing.assert_allclose(half.vardir, pooled(records).vardir / 2, rtol=0.02)
    assert (whole.vardir == 0).all()


@pytest.mark.parametrize("noise", [0.0, 0.03])
def test_a_jackknife_gives_the_pooled_variances_of_its_clusters(noise):
    records = clustered([1, 2, 4] * 30).assign(w=1.0)
    kept = records.psu.values[:, None] != np.arange(210)
    calibrated = np.random.default_rng(2).uniform(1 - noise, 1 + noise, kept.shape)
    replicates = kept * calibrated * 210 / 209
    found = cells.replicate_clusters(records.w.values, list(replicates.T))
    np.testing.assert_array_equal(pd.factorize(found)[0], pd.factorize(records.psu)[0])
    ours = pooled(records, weights="w", replicates=replicates, type="JK1")
    np.testing.assert_allclose(ours.vardir, pooled(records).vardir, rtol=0.05)


def test_pooling_needs_something_to_borrow():
    with pytest.raises(InputError, match="two or more clusters"):
        pooled(clustered([1] * 20))
    with pytest.raises(InputError, match="does not vary"):
        pooled(clustered([2] * 20), "y > 99")
    with pytest.warns(MseWarning, match="degrees of freedom"):
        pooled(clustered([1, 1, 2, 2]))


def test_design_variances_from_few_clusters_are_not_silent():
    records = clustered([2, 40]).assign(w=1.0)
    first = records[records.area == 0]
    records.loc[first.index, "y"] -= 0.999 * first.groupby("psu").y.transform("mean")
    with pytest.warns(MseWarning) as caught:
        pysae.direct_estimates("y", "area", data=records, **DESIGN)
    few, implausible = (str(warning.message) for warning in caught)
    assert "fewer than 5 clusters" in few
    assert "from the 12 records of 0" in implausible
    assert pooled(records).n_eff[0] < 12


@pytest.mark.parametrize(
    ("vardir", "n", "problem"),
    [
        ([1, 2, 3, 5], [5, 10, 20, 40], "rise with log"),
        ([0, 0, 0, 0, 4, 2, 1], [9, 9, 9, 9, 10, 20, 40], "4 variances are zero"),
        ([0, 4, 2, 1], [1, 10, 20, 40], "outside the fitted range"),
    ],
)
def test_an_absurd_smoothing_is_not_silent(vardir, n, problem):
    with pytest.warns(MseWarning, match=f'{problem}.*variance="pooled"'):
        pysae.smooth_variance("vardir ~ log(n)", data={"vardir": vardir, "n": n})


def test_a_ratio_without_an_estimate_leaves_the_others_their_variances():
    records = clustered([1, 2, 5] * 10).assign(x=lambda rows: 1.0 * (rows.area > 0))
    with pytest.warns(pysae.errors.DataWarning, match="no estimate"):
        found = pooled(records, statistic="ratio", denominator="x", **DESIGN)
    np.testing.assert_allclose(found.vardir[1:], pooled(records).vardir[1:], rtol=0.05)
