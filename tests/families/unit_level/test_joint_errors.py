"""Aggregates of unit-level and count models, against dense algebra and brute-force bootstraps."""

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import indicators
from pysae.core.bootstrap import replicate_errors
from pysae.families.counts.resampling import over_the_likelihood

pytestmark = pytest.mark.filterwarnings(
    "ignore::pysae.errors.MseWarning", "ignore:.*no sampled unit"
)

rng = np.random.default_rng(3)
DOMAINS = np.arange(24)
dom = rng.permutation(DOMAINS.repeat(rng.integers(40, 80, 24)))
CENSUS = pd.DataFrame({"dom": dom, "region": dom % 3, "x": rng.normal(dom / 12, 1)})
CENSUS["y"] = 10 + CENSUS.x + rng.normal(0, 0.6, 24)[dom] + rng.normal(size=dom.size)
CENSUS["people"] = rng.integers(1, 5, dom.size)
TAKEN = (rng.random(dom.size) < 0.2) & (dom < 21)
SAMPLE, SIZES = CENSUS[TAKEN], np.bincount(dom)
REGIONS = pd.Series(DOMAINS % 3, name="region")[::-1]
SHARES = np.eye(3)[DOMAINS % 3].T * SIZES / np.bincount(dom % 3)[:, None]
TABLES = {
    "selectdom": DOMAINS,
    "meanxpop": CENSUS.groupby("dom").x.mean().reset_index(),
    "popnsize": pd.DataFrame({"dom": DOMAINS, "N": SIZES}),
    "data": SAMPLE,
}


def dense_blup(refvar, errorvar):
    """The BLUPs of the domains' means and their errors' covariance, from all the census's units."""
    x = np.column_stack([np.ones(dom.size), CENSUS.x])
    v = refvar * (dom[:, None] == dom) + errorvar * np.eye(dom.size)
    means, inverse = (DOMAINS[:, None] == dom) / SIZES[:, None], np.linalg.inv(v[TAKEN][:, TAKEN])
    gls = np.linalg.solve(x[TAKEN].T @ inverse @ x[TAKEN], x[TAKEN].T @ inverse)
    smoother = means @ v[:, TAKEN] @ inverse
    weights = smoother + (means @ x - smoother @ x[TAKEN]) @ gls
    means[:, TAKEN] -= weights
    return weights @ SAMPLE.y.to_numpy(), means @ v @ means.T


def regional_mse(covariance, mse):
    shares = SHARES * np.sqrt(np.asarray(mse) / covariance.diagonal())
    return (shares @ covariance @ shares.T).diagonal()


def test_analytic_and_bootstrap_means_equal_dense_algebra():
    result = pysae.mseBHF("y ~ x", "dom", **TABLES)
    known, g3 = dense_blup(result.est.fit.refvar, result.est.fit.errorvar)[1], result.components.g3
    dense = known + np.diag(2 * g3)
    assert np.allclose(
        result.aggregate(REGIONS).mse, (SHARES @ dense @ SHARES.T).diagonal(), 1e-9, 0
    )
    gap = dense[1, 1] + dense[23, 23] - 2 * dense[1, 23]
    assert result.difference(1, 23).mse.item() == pytest.approx(gap, 1e-9)
    boot = pysae.pbmseBHF("y ~ x", "dom", B=20, rng=1, **TABLES)
    wanted = regional_mse(known + np.diag(g3), boot.mse.mse)
    assert np.allclose(boot.aggregate(REGIONS.to_dict()).mse, wanted, 1e-9, 0)


def test_integrated_means_equal_dense_algebra():
    result = pysae.mseBHF("y ~ x", "dom", mse_type="integrated", **TABLES)
    fits, weights = result.est.fit._data.model.posterior(SAMPLE.y.to_numpy())
    dense = 0
    for refvar, errorvar, weight in zip(fits.refvar, fits.errorvar, weights, strict=True):
        blup, covariance = dense_blup(refvar, errorvar)
        shift = blup - result.estimate.to_numpy()
        dense += weight * (covariance + np.outer(shift, shift))
    assert np.allclose(
        result.aggregate(REGIONS).mse, (SHARES @ dense @ SHARES.T).diagonal(), 1e-8, 0
    )


def assert_matches_bootstrap(result, errors):
    """1,000 samples give an MSE to 4.5%, so the tolerance is three standard errors."""
    wanted = regional_mse(errors.T @ errors, result.to_frame().mse)
    ratios = result.aggregate(REGIONS).mse.to_numpy() / wanted
    assert np.allclose(ratios, 1, atol=0.135)


def test_robust_means_match_a_bootstrap():
    result = pysae.rbhf("y ~ x", "dom", **TABLES)
    bootstrap = result._model.bootstrap()
    drawn = bootstrap.simulate(pysae.inputs.seeds.stream(np.random.default_rng(1)), 1000)
    assert_matches_bootstrap(result, bootstrap.refit(drawn.responses).estimates[:, 0] - drawn.truth)


@pytest.mark.parametrize(("family", "kind"), [("binomial", "integrated"), ("poisson", "boot")])
def test_rates_match_a_bootstrap(family, kind):
    generator = np.random.default_rng(1)
    cells = pd.DataFrame({"dom": DOMAINS, "x": DOMAINS / 12, "n": SIZES})
    rates = 1 / (1 + np.exp(1.5 - cells.x / 2 + generator.normal(0, 0.6, 24)))
    sample = cells.assign(n=40, y=generator.binomial(40, rates))[:21]
    given = {"family": family, "dom": "dom", "data": sample}
    result = pysae.pbmseGLMM("y ~ x", "n", population=cells, B=50, rng=1, mse_type=kind, **given)
    model = source = result._model
    if kind == "integrated":
        source = over_the_likelihood(model.data.structure, model.data.counts, model.fit)
    assert_matches_bootstrap(result, replicate_errors(source.bootstrap()))
    with pytest.raises(pysae.InputError, match="size is required"):
        pysae.ebGLMM("y ~ x", "n", **given).aggregate()


def test_eb_means_match_the_linear_bootstrap_and_a_gini_is_refused():
    given = {"data": SAMPLE, "lambda_": 1, "MC": None}
    arguments = "y ~ x", "dom", DOMAINS, CENSUS.loc[~TAKEN, ["dom", "x"]]
    generator = np.random.default_rng(1)
    result = pysae.pbmseebBHF(*arguments, B=300, indicator=indicators.mean, rng=generator, **given)
    assert np.allclose((result._model.bootstrap_errors**2).mean(0), result.mse.mse)
    regions, linear = result.aggregate(REGIONS), pysae.mseBHF("y ~ x", "dom", **TABLES)
    assert regions.to_frame().population.tolist() == np.bincount(dom % 3).tolist()
    errors = replicate_errors(linear._model.bootstrap(), 4000)
    # 300 samples give an MSE to 8%.
    assert np.allclose(regions.mse, ((errors @ SHARES.T) ** 2).mean(0), 0.25, 0)
    with pytest.raises(pysae.InputError, match="aggregate_to"):
        pysae.ebBHF(*arguments, indicator=indicators.gini, **given).aggregate()


def ebp(**more):
    given = {"threshold": 10, "transformation": "no", "L": 3, "MSE": True, "pop_weights": "people"}
    return pysae.ebp("y ~ x", CENSUS, "dom", SAMPLE, "dom", **given, **more)


@pytest.mark.filterwarnings("ignore::pysae.errors.DataWarning")
def test_ebp_agrees_with_aggregate_to():
    with pytest.warns(pysae.DataWarning, match="Gini.*aggregate_to"):
        added = ebp(B=50).aggregate(REGIONS).to_frame()
    own = ebp(B=50, aggregate_to="region")
    both = added.merge(
        own.to_frame(), left_on=["region", "indicator"], right_on=["domain", "indicator"]
    )
    assert len(both) == 9
    assert np.allclose(both.estimate_x, both.estimate_y, 1e-9, 0)
    assert np.allclose(both.mse_x, both.mse_y, 1e-9, 0)
    assert set(own.aggregate().to_frame().population) == {CENSUS.people.sum()}


@pytest.mark.filterwarnings("ignore::pysae.errors.DataWarning")
def test_few_replicates_do_not_put_domains_in_step():
    result = ebp(B=2)
    means = result.draws(500, rng=1).to_numpy()[:, result.to_frame().indicator == "Mean"]
    assert np.abs(np.corrcoef(means.T) - np.eye(24)).max() < 0.8
