"""No absurd number leaves without a warning, and where R has no number ours is sound."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import pysae
from pysae import ConvergenceWarning, DataWarning, MseWarning, NotOptimalWarning, mseFH, mseSFH
from pysae.core.soundness import MseEstimate
from pysae.engine.covariance.sar import singular_correlations
from pysae.families.area_level.base.results import Eblup
from tests.slow import slow_after
from validation import simulate
from validation.studies import hard_fits

quietly = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")


@pytest.mark.parametrize(
    ("value", "fault"), [(np.nan, "not a number"), (np.inf, "not a number"), (-1.0, "negative")]
)
def test_the_last_check_names_a_bad_mse_and_its_row(milk, value, fault):
    result = mseFH("yi ~ 1", "SD^2", data=milk)
    spoilt = replace(result, _errors=MseEstimate(np.where(milk.index == 7, value, result.mse)))
    with pytest.warns(
        MseWarning, match=f'{fault}.* row 7\\. Call mseFH with mse_type="integrated"'
    ):
        spoilt._check()


def test_the_last_check_names_a_lost_estimate(milk):
    fit = pysae.eblupFH("yi ~ 1", "SD^2", data=milk).fit
    model = replace(fit._model, effects=np.where(milk.index == 3, np.nan, 0.0))
    with pytest.warns(ConvergenceWarning, match="not a number in row 3"):
        Eblup(model, fit)._check()


@quietly
@pytest.mark.parametrize("family", hard_fits.FAMILIES)
@pytest.mark.parametrize("seeds", slow_after(1, [range(1, 5), [0, *range(5, 16)]]))
def test_no_hard_fit_fails_silently(family, seeds):
    found = {hard_fits.outcome(family, seed) for seed in seeds}
    assert found <= {"sound", "replaced", "warned"}


@quietly
@pytest.mark.parametrize("count", [1, 14])
@pytest.mark.parametrize("solver", ["r", "exact"])
@pytest.mark.parametrize("method", ["REML", "ML", "FH"])
def test_a_variance_that_is_zero_but_for_rounding_is_zero(method, solver, count):
    frame = simulate.areas(20, 4, variance=0.0)
    tiny, zero = (
        mseFH(
            "y ~ x",
            "v",
            method,
            data=frame.assign(v=frame.v.mask(frame.index < count, v)),
            solver=solver,
        )
        for v in (3e-33, 0.0)
    )
    pd.testing.assert_frame_equal(tiny.to_frame(), zero.to_frame())
    assert "but for rounding" in tiny.warnings[0] and np.isfinite(tiny.mse).all()


def test_a_huge_variance_does_not_make_the_others_zero():
    frame = simulate.areas(30, 1, variance=3.0)
    vague = mseFH("y ~ x", "v", data=frame.assign(v=frame.v.mask(frame.index == 0, 1e30)))
    assert_allclose(vague.estimate[1:], mseFH("y ~ x", "v", data=frame[1:]).estimate, rtol=1e-4)


@quietly
@pytest.mark.parametrize("tiny", [1e-8, 1e-10, 1e-12])
@pytest.mark.parametrize("seed", range(4))
def test_a_tiny_variance_is_near_its_limit(tiny, seed):
    frame = simulate.areas(20, seed, variance=0.0)
    near, limit = (
        mseFH("y ~ x", "v", data=frame.assign(v=frame.v.mask(frame.index == 0, v)), solver="exact")
        for v in (tiny, 0.0)
    )
    assert_allclose(near.estimate, limit.estimate, atol=1e-4)


@quietly
@pytest.mark.slow
def test_where_r_has_no_spatial_mse_ours_is_plausible():
    weights, replaced = simulate.grid(5, 5), 0
    for seed in range(40):
        frame = simulate.spatial(weights, seed, 0.3, 0.5)
        result = mseSFH("y ~ x", "v", weights, data=frame, solver="exact")
        assert ((result.mse > 0) & (result.mse < 3 * frame.v)).all()
        if result.mse_type == "integrated":
            replaced += 1
            assert "in its place" in " ".join(result.warnings)
    assert replaced > 2


@quietly
def test_a_precise_cell_stays_precise_among_several_targets():
    for seed in range(12):
        frame = simulate.multivariate(20, seed, 2, 0.02, 0.5).dropna().reset_index(drop=True)
        frame.loc[0, "v1"] = 1e-3
        assert pysae.mseMFH(["y1 ~ 1", "y2 ~ 1"], ["v1", "v2"], data=frame).mse.y1[0] < 0.02


def test_a_zero_variance_warns_whatever_gives_the_mse():
    frame = simulate.areas(20, 1).assign(
        y=lambda rows: rows.x + rows.y / 100, area=np.arange(20) // 4
    )
    estimates = pysae.eblupFH("y ~ x", "v", data=frame)
    calls = [
        lambda: mseFH("y ~ x", "v", data=frame),
        lambda: estimates.predict({"x": [0.1]}),
        lambda: pysae.pbmseFH2("y ~ x", "v", "area", B=5, data=frame),
        lambda: pysae.rfh("y ~ x", frame, "v", solver="exact"),
    ]
    for call in calls:
        with pytest.warns(MseWarning, match='estimated at zero.*mse_type="integrated"'):
            call()


def test_a_robust_fit_of_few_areas_warns():
    with pytest.warns(MseWarning, match="20 direct estimates are too few"):
        pysae.rfh("y ~ x", simulate.areas(20, 1, variance=5.0), "v")


@pytest.mark.parametrize(
    ("name", "method"),
    [("mseFH", "ML"), ("mseFH", "FH"), ("mseFH2", "ML"), ("mseSFH", "ML"), ("mseSFH", "REML")],
)
def test_an_unsampled_area_is_the_limit_of_a_sampled_one(name, method):
    weights = simulate.grid(6, 6)
    frame = simulate.spatial(weights, 2, 4.0, 0.5).assign(code=np.arange(36), d=np.arange(36) // 3)
    frame["y"] += 3 * np.cos(frame.d)
    options = {
        "mseFH": {"solver": "exact"},
        "mseFH2": {"dom": "d"},
        "mseSFH": {
            "proxmat": pysae.proximity(weights, labels=frame.code),
            "area": "code",
            "solver": "exact",
        },
    }[name]

    def fit(data):
        return getattr(pysae, name)("y ~ x", "v", method=method, data=data, **options)

    unsampled = fit(frame.assign(y=frame.y.mask(frame.code == 9)))
    assert unsampled.predict(frame.loc[[9]]).mse[9] == pytest.approx(unsampled.mse[9])
    if method != "FH":  # The moment equation counts an area however vague it is.
        vague = fit(frame.assign(v=frame.v.mask(frame.code == 9, 1e10)))
        assert unsampled.mse[9] == pytest.approx(vague.mse[9], rel=1e-5)


@pytest.mark.parametrize("side", [6, 25])
def test_the_poles_of_a_binary_matrix_are_its_extreme_eigenvalues(side):
    links = sparse.csr_array((simulate.irregular(side**2) > 0).astype(float))
    values = np.linalg.eigvalsh(links.toarray())
    assert_allclose(singular_correlations(links), 1 / values[[0, -1]], rtol=1e-4)


@quietly
def test_rho_stays_between_the_poles_or_is_flagged():
    weights = simulate.grid(6, 6)
    links, pole, flagged = (weights > 0).astype(float), 1 / (4 * np.cos(np.pi / 7)), 0
    for seed in range(10):
        frame = simulate.spatial(weights, seed, 1.0, 0.6)
        assert (
            abs(pysae.eblupSFH("y ~ x", "v", links, data=frame, solver="exact").fit.spatialcorr)
            < pole
        )
        robust = pysae.rfh("y ~ x", frame, "v", pysae.corSAR1(links), solver="exact")
        assert abs(robust.variance["correlation"]) < pole
        as_in_r = pysae.eblupSFH("y ~ x", "v", links, data=frame)
        if abs(as_in_r.fit.spatialcorr) > pole:
            flagged += 1
            assert "singular" in " ".join(as_in_r.warnings)
    assert flagged


def test_r_s_lower_peak_is_flagged():
    """The vague areas ask for a large variance, and the many precise ones for a small one."""
    v = np.r_[np.full(16, 0.01), np.full(4, 30.0)]
    y = np.r_[np.tile([-0.2, 0.2], 8), np.tile([-60.0, 60.0], 2)]
    with pytest.warns(NotOptimalWarning):
        as_in_r = pysae.eblupFH("y ~ 1", "v", data={"y": y, "v": v}).fit
    exact = pysae.eblupFH("y ~ 1", "v", data={"y": y, "v": v}, solver="exact").fit
    assert 0 < as_in_r.refvar < 1 < exact.refvar and exact.objective > as_in_r.objective + 1


@quietly
@pytest.mark.slow
def test_no_lower_spatial_peak_passes_unflagged():
    weights = simulate.irregular(30)
    for seed in range(30):
        frame = simulate.spatial(weights, seed, 0.5, 0.3)
        as_in_r, exact = (
            pysae.eblupSFH("y ~ x", "v", weights, data=frame, solver=s) for s in ("r", "exact")
        )
        assert as_in_r.warnings or as_in_r.fit.objective > exact.fit.objective - 1e-3


@quietly
@pytest.mark.slow
def test_a_singular_optimum_is_reached_without_crawling():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        v = np.exp(rng.normal(0, 2, (12, 5)))
        y = rng.normal(0, 3, (12, 1)) + rng.normal(size=(12, 5)) * np.sqrt(v)
        data = {f"y{k}": y[:, k] for k in range(5)}
        fit = pysae.eblupMFH([f"y{k} ~ 1" for k in range(5)], v, data=data, MAXITER=30).fit
        assert fit.convergence


@pytest.fixture
def people():
    return pysae.data("simsurvey"), pysae.data("simcensus")


def poverty(survey, census, function=pysae.ebBHF, line=7, **options):
    rate = pysae.indicators.fgt(line)
    return function(
        "y ~ x", "dom", Xnonsample=census, MC=None, data=survey, indicator=rate, **options
    )


@quietly
@pytest.mark.parametrize("line", [2, 40])
def test_the_interval_of_a_rate_stays_within_zero_and_one(people, line):
    table = poverty(*people, pysae.pbmseebBHF, line, B=20, rng=1).to_frame()
    assert table.lower.min() >= 0 and table.upper.max() <= 1
    assert (table.lower == 0).any() or (table.upper == 1).any()


@quietly
def test_the_mean_of_a_binary_response_is_a_rate(people):
    survey, census = people
    domains = census.groupby("dom")
    tables = domains.x.mean().reset_index(), domains.size()
    assert (
        pysae.mseBHF("(y < 4) ~ x", "dom", None, *tables, data=survey).interval().lower.min() == 0
    )


@quietly
def test_a_domain_outside_the_census_keeps_its_direct_variance(people):
    survey, census = people
    row = poverty(survey, census[census.dom != 3]).to_frame().set_index("domain").loc[3]
    assert row.vardir == pytest.approx((survey.y[survey.dom == 3] < 7).sem() ** 2)


def test_domains_outside_the_survey_are_not_dropped_silently(people, tmp_path):
    survey, census = people
    census.to_parquet(tmp_path / "census.parquet")
    for source in (census, tmp_path / "census.parquet"):
        with pytest.warns(DataWarning, match="domains 8, .* selectdom"):
            poverty(survey, source)
    domains = census.groupby("dom")
    with pytest.warns(DataWarning, match="meanxpop has the domains 8"):
        pysae.eblupBHF(
            "y ~ x", "dom", None, domains.x.mean().reset_index(), domains.size(), data=survey
        )


def test_a_direct_variance_from_one_unit_is_flagged(people):
    sizes = pysae.data("simdomains")[["dom", "size"]]
    with pytest.warns(MseWarning, match="domains 1 have one sampled unit"):
        pysae.direct("y", "dom", "w", sizes, people[0], replace=True)


def test_a_rate_outside_its_range_is_flagged(people):
    survey = people[0]
    sizes = survey.groupby("dom").size() + 500
    with pytest.warns(pysae.PysaeWarning) as caught:
        result = pysae.eblupBHF("(y < 7) ~ x", "dom", None, sizes * 0 + 9.0, sizes, data=survey)
    assert (result.estimate < 0).all() and "impossible value" in str(caught[-1].message)


def test_the_coefficients_keep_lme4_s_headings(people):
    fit = poverty(people[0], people[1].query("dom < 8")).fit
    assert list(fit.summary.coefficients) == ["Estimate", "Std. Error", "t value"]
