import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysae
from pysae import InputError, eblupBHF, mseBHF, pbmseBHF
from pysae.parity.calls import RCall
from tests import oracle
from validation import simulate
from validation.cases.unit_level import corn, for_means
from validation.runner import reference_session

quiet = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")


@pytest.mark.parametrize("method", ["REML", "ML"])
@quiet
def test_the_estimates_and_the_analytic_mse_equal_dense_algebra(method):
    """The oracle holds every unit of a small population, and averages over domains."""
    sample, rest = simulate.population(6, 1, size=16)
    units = pd.concat([sample, rest.assign(y=np.nan)], ignore_index=True)
    groups = units.groupby("dom")
    result = mseBHF(
        "log(y) ~ x", "dom", list(groups.groups), groups.x.mean(), groups.size(), method, sample
    )
    fit, together = result.est.fit, oracle.same(units.dom)
    dense = oracle.Dense(
        np.log(units.y),
        oracle.design(units, "x"),
        np.zeros(len(units)),
        lambda t: t[0] * together + t[1] * np.eye(len(units)),
    )
    theta = [fit.refvar, fit.errorvar]
    average = (pd.get_dummies(units.dom) / groups.size()).to_numpy(dtype=float).T
    assert_allclose(dense.score(theta, method), 0, atol=1e-8)
    assert fit.loglike == pytest.approx(dense.objective(theta, method), rel=1e-12)
    assert_allclose(result.est.eblup.eblup, average @ dense.blup(theta), rtol=1e-10)
    assert_allclose(
        result.mse.mse,
        np.diag(average @ dense.mse_matrix(theta, method, "ML") @ average.T),
        rtol=1e-8,
    )


@pytest.mark.parametrize("seed", range(30))
@quiet
def test_the_likelihood_is_never_below_lme4_s(seed, needs_r):
    needs_r("lme4")
    method = ["REML", "ML"][seed % 2]
    arguments = for_means(
        [5, 12, 30][seed % 3], seed, [0.0, 0.05, 3.0][seed // 6 % 3], method=method
    )
    theirs = (
        RCall("default_lmer", {"data": arguments["data"], "method": method})
        .run(reference_session())
        .value
    )
    ours = eblupBHF(**arguments).fit
    assert -1e-10 < ours.loglike - theirs["loglike"][0] < 1e-6
    assert_allclose(ours.fixed, theirs["fixed"], rtol=1e-4)


@quiet
def test_the_bootstrap_agrees_with_the_analytic_mse_for_any_n_jobs():
    arguments = for_means(60)
    one, two = (
        pbmseBHF(**arguments, B=3000, rng=np.random.default_rng(1), n_jobs=n).mse.mse
        for n in (1, 2)
    )
    assert_allclose(one, two, rtol=1e-12)
    assert_allclose(one, mseBHF(**arguments).mse.mse, rtol=0.12)


def test_a_fully_sampled_domain_is_known_exactly():
    arguments = corn()
    own = arguments["data"].query("County == 12")
    arguments["popnsize"].iloc[11, 1] = len(own)
    arguments["meanxpop"].iloc[11, 1:] = own[["CornPix", "SoyBeansPix"]].mean()
    for result in (pbmseBHF(**arguments, B=20, rng=1), mseBHF(**arguments)):
        row = result.to_frame().iloc[11]
        assert (row.estimate, row.mse) == pytest.approx((own.CornHec.mean(), 0), abs=1e-10)


@pytest.mark.filterwarnings("ignore::pysae.errors.MseWarning")
def test_a_zero_variance_between_domains_is_flagged():
    sample = simulate.population(8, 1)[0].query("dom > 1")
    sample = sample.assign(y=sample.y - sample.groupby("dom").y.transform("mean"))
    sizes = sample.groupby("dom").size() * 10
    with pytest.warns(pysae.DataWarning, match="estimated at zero"):
        result = pbmseBHF("y ~ 1", "dom", None, {"dom": sizes.index}, sizes, 10, data=sample, rng=1)
    assert result.est.fit.refvar == 0
    assert (result.mse.mse > 0).all()


def test_domains_without_a_sample_or_a_population_are_named():
    arguments = corn(selectdom=["01", "12", "99"])
    arguments["data"] = arguments["data"].query("County < 12")
    with (
        pytest.warns(pysae.DataWarning, match="'99' are not in meanxpop"),
        pytest.warns(pysae.DataWarning, match="'12' have no sampled unit"),
    ):
        result = eblupBHF(**arguments)
    expected = result.fit.fixed @ [1, *arguments["meanxpop"].iloc[11, 1:]]
    assert result.eblup.eblup[1] == pytest.approx(expected)
    assert result.eblup.eblup.isna().tolist() == [False, False, True]


def test_population_means_named_like_the_formula_are_matched_by_name():
    arguments = corn()
    swapped = (
        arguments["meanxpop"]
        .set_axis(["code", "CornPix", "SoyBeansPix"], axis=1)
        .iloc[:, [0, 2, 1]]
    )
    with pytest.warns(pysae.DataWarning, match="matched by name"):
        result = eblupBHF(**arguments | {"meanxpop": swapped})
    pd.testing.assert_frame_equal(result.eblup, eblupBHF(**arguments).eblup)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (
            "popnsize",
            lambda t: t.assign(PopnSegments=2),
            "smaller than the sample for the domains 5, 6",
        ),
        ("popnsize", lambda t: pd.concat([t, t[:1]]), "popnsize has duplicated codes: 1"),
        ("popnsize", lambda t: None, "popnsize is required"),
        ("popnsize", lambda t: t.assign(CountyIndex=t.CountyIndex + 100), "None of the domains"),
        ("meanxpop", lambda t: t.iloc[:, :2], "2 columns, where it has 1"),
        ("meanxpop", lambda t: t.assign(more=1.0), "one column too many"),
        ("data", lambda t: t.assign(County=1), "a single domain"),
        ("data", lambda t: t.drop_duplicates("County"), "no domain with more than one unit"),
        ("data", lambda t: t.assign(CornHec=t.CornPix), "fits every unit exactly"),
        ("formula", lambda f: "CornHec ~ factor(County)", "already fits each domain's mean"),
    ],
)
def test_bad_input_says_why(name, change, message):
    arguments = corn()
    with pytest.raises(InputError, match=message):
        eblupBHF(**arguments | {name: change(arguments[name])})
