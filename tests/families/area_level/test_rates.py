"""Rates in the linear models: their range, intervals and MSEs, and the advised remedies."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import pysae
from pysae import DataWarning, MseWarning, fh
from validation import simulate

ARCSINE = {"transformation": "arcsin", "backtransformation": "bc", "eff_smpsize": "n"}
LOGIT = {"transformation": "logit", "backtransformation": "bc"}
LOG = {"transformation": "log", "backtransformation": "bc_crude"}
INTEGRATED = {"MSE": True, "mse_type": "integrated", "solver": "exact"}
quiet = pytest.mark.filterwarnings("ignore::pysae.PysaeWarning")


def rates(level=0.3, slope=0.5, spread=0.4, size=400, count=40):
    """Binomial rates whose logits follow a line."""
    rng = np.random.default_rng(4)
    x = rng.normal(size=count)
    truth = special.expit(special.logit(level) + slope * x + rng.normal(0, spread, count))
    p = rng.binomial(size, truth).clip(1) / size
    return pd.DataFrame({"p": p, "v": p * (1 - p) / size, "x": x, "n": size})


def with_unsampled(frame, *covariates):
    return pd.concat([frame, pd.DataFrame({"x": covariates})], ignore_index=True)


def advised(message):
    """The options that a warning spells out, as in mse_type="integrated"."""
    options = re.findall(r'(\w+)=(?:"(\w+)"|True)', str(message))
    sizes = {"eff_smpsize": "n"} if "eff_smpsize" in str(message) else {}
    return {name: value or True for name, value in options} | sizes


@pytest.mark.parametrize("back", ["naive", "bc"])
def test_an_angle_outside_its_range_is_not_folded_back(back):
    frame = with_unsampled(rates(), -15.0, 25.0)
    options = ARCSINE | {"backtransformation": back, "solver": "exact"}
    with pytest.warns(pysae.PysaeWarning) as caught:
        result = fh("p ~ x", "v", frame, MSE=True, mse_type="boot", **options)
    assert result.estimate.iloc[-2:].tolist() == [0, 1]
    # The bootstrap's truths are 0 and 1 too, so a folded refit would be far from them.
    assert (result.mse.iloc[-2:] < 1e-4).all()
    assert "p is exactly 0 or 1 in rows 40, 41" in str(caught[0].message)
    remedied = fh("p ~ x", "v", frame, **options | advised(caught[0].message)).estimate
    assert remedied.between(0, 1, inclusive="neither").all()


@quiet
@pytest.mark.parametrize("level", [0.08, 0.92])
@pytest.mark.parametrize(
    "options",
    [
        ARCSINE | {"mse_type": "integrated"},
        ARCSINE | {"mse_type": "boot"},
        ARCSINE | {"backtransformation": "naive", "mse_type": "jackknife"},
        LOGIT | {"mse_type": "boot"},
        LOG,
        LOG | {"backtransformation": "bc_sm", "method": "ml"},
    ],
)
def test_a_large_area_among_small_ones_has_its_binomial_interval(options, level):
    frame = rates(0.4, spread=1.2, size=6, count=80).eval("v = 0.2 / n")
    frame.loc[7, ["p", "v", "n"]] = level, level * (1 - level) / 8000, 8000
    found = fh("p ~ x", "v", frame, MSE=True, solver="exact", **options).interval().loc[7]
    exact = stats.binomtest(round(8000 * level), 8000).proportion_ci()
    # Shrinking towards the others moves it by up to a tenth of its width of 0.012.
    assert_allclose(found, exact, atol=0.0015)


@pytest.mark.parametrize(
    "options",
    [
        LOGIT | {"mse_type": "boot"},
        ARCSINE | {"mse_type": "boot", "B": 200},
        LOG | {"backtransformation": "bc_sm", "method": "ml"},
    ],
)
def test_an_mse_that_ignores_the_area_s_level_is_flagged(options):
    frame = rates(0.06, slope=0, spread=0.9, size=2000)
    with pytest.warns(MseWarning, match="for p: in rows .* contradicts the interval") as caught:
        fh("p ~ 1", "v", frame, MSE=True, solver="exact", **options)
    options = options | advised(caught[0].message)
    table = fh("p ~ 1", "v", frame, MSE=True, solver="exact", **options).to_frame()
    assert_allclose(table.mse**0.5, (table.upper - table.lower) / 3.92, rtol=0.1)


@pytest.mark.parametrize("samples", [10, 50, 400])
@pytest.mark.parametrize("options", [ARCSINE, LOGIT])
def test_a_bootstrap_s_own_noise_is_no_contradiction(options, samples):
    boot = {"MSE": True, "mse_type": "boot", "B": samples, "solver": "exact"}
    assert not fh("p ~ x", "v", rates(0.45, 0.3, 0.25), **boot, **options).warnings


def linear_models(frame):
    frame = frame.assign(group=frame.index % 7, other=frame.x + np.sin(frame.index) / 2, w=0.05)
    near = simulate.grid(6, 7)
    return {
        "eblupFH": lambda: pysae.eblupFH("p ~ x", "v", data=frame),
        "mseSFH": lambda: pysae.mseSFH("p ~ x", "v", near, data=frame),
        "mseMFH": lambda: pysae.mseMFH(["other ~ x", "p ~ x"], ["w", "v"], data=frame),
        "rfh": lambda: pysae.rfh("p ~ x", frame, "v"),
        "fh": lambda: fh("p ~ x", "v", frame),
    }


@quiet
@pytest.mark.parametrize("model", ["eblupFH", "mseSFH", "mseMFH", "rfh", "fh"])
def test_a_rate_outside_its_range_is_flagged(model):
    result = linear_models(with_unsampled(rates(), -9.0, 12.0))[model]()
    flagged = [text for text in result.warnings if "of p is below 0 or above 1" in text]
    assert len(flagged) == 1 and re.search(r"in rows \(?40\b.*41", flagged[0])
    assert not any("of other" in text for text in result.warnings)
    inside = linear_models(with_unsampled(rates(), -1.0, 1.0))[model]()
    assert not any("below 0" in text for text in inside.warnings)


@pytest.mark.parametrize("model", ["eblupFH", "rfh"])
def test_a_new_area_s_rate_outside_its_range_is_flagged(model):
    result = linear_models(rates())[model]()
    with pytest.warns(DataWarning, match="of p is below 0 or above 1 in row 'far'"):
        result.predict(newdata=pd.DataFrame({"x": [0.1, -9.0]}, ["near", "far"]))


def test_a_negative_amount_is_flagged_and_the_remedies_keep_the_range():
    frame = with_unsampled(rates(), -4.0)
    with pytest.warns(DataWarning, match=r"of I\(100 \* p\) is below 0 in row 40") as caught:
        pysae.mseFH("I(100 * p) ~ x", "1e4 * v", data=frame)
    for_rates, for_amounts = str(caught[0].message).split("; ")
    for options in (advised(for_rates) | INTEGRATED, advised(for_amounts)):
        assert fh("p ~ x", "v", frame, **options).estimate.min() > 0


@quiet
def test_a_domain_s_share_below_zero_is_flagged():
    units = rates(count=60).assign(dom=np.arange(60) % 6)
    means = pd.DataFrame({"dom": range(6), "x": [0, 0, -9.0, 0, 0, 0]})
    sizes = pd.DataFrame({"dom": range(6), "N": 1000})
    result = pysae.eblupBHF("p ~ x", "dom", None, means, sizes, data=units)
    assert any("of p is below 0 or above 1 in row 2" in text for text in result.warnings)


def test_a_negative_logarithm_is_no_fault():
    frame = with_unsampled(rates(), -9.0).eval("p = 100 * p").eval("v = v * 1e4 / p**2")
    assert pysae.eblupFH("log(p) ~ x", "v", data=frame).estimate.iloc[-1] < 0


@pytest.mark.parametrize(
    ("response", "vardir", "inverse"),
    [
        ("qlogis(p)", "v / (p * (1 - p))^2", special.expit),
        ("log(p)", "v / p^2", np.exp),
        ("asin(sqrt(p))", "1 / (4 * n)", lambda angle: np.sin(angle) ** 2),
    ],
)
def test_the_call_advised_for_a_transformed_response_fits_the_same_model(response, vardir, inverse):
    frame = rates()
    for fit in (
        lambda: pysae.rfh(f"{response} ~ x", frame, vardir, solver="exact"),
        lambda: fh(f"{response} ~ x", vardir, frame, MSE=True, solver="exact"),
        lambda: pysae.mseFH(f"{response} ~ x", vardir, data=frame),
    ):
        with pytest.warns(DataWarning, match=re.escape(f"response is {response}")) as caught:
            result = fit()
    remedied = fh("p ~ x", "v", frame, **advised(caught[0].message))
    assert_allclose(remedied.estimate, inverse(result.estimate), rtol=0.03)
    assert_allclose(remedied.interval(), inverse(result.interval()), rtol=0.05)


def test_the_remedy_for_a_logit_of_zero_runs():
    frame = rates()
    frame.loc[3, "p"] = 0
    with pytest.warns(DataWarning, match="p is 0 or 1 in row 3") as caught:
        fh("p ~ x", "v", frame, solver="exact", **LOGIT)
    assert not fh("p ~ x", "v", frame, **LOGIT | advised(caught[0].message)).warnings


def test_the_remedy_for_a_robust_fit_s_zero_variance_runs():
    frame = rates().assign(n=np.arange(380, 420))
    frame.loc[3, "v"] = 0
    with pytest.warns(DataWarning, match=r"\(v\) is zero in row 3.*smooth_variance"):
        pysae.rfh("p ~ x", frame, "v", solver="exact")
    smoothed = pysae.smooth_variance("v ~ log(n)", data=frame)
    assert not pysae.rfh("p ~ x", frame, smoothed, solver="exact").warnings
