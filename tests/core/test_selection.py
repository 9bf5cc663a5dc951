"""Stepwise selection, and the kept call that it repeats."""

import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pysae
from pysae import DataWarning, InputError, step
from pysae.cli import main
from tests import declared

MILK = pysae.data("milk").assign(g=lambda milk: milk.MajorArea.astype(str))
BY_ML = [
    n for n in declared.MODELS if {"vardir", "method", "MAXITER"} <= set(declared.parameters(n))
]
BY_ML.remove("npbmseSFH")  # As in R, it has only REML.


def fit(formula, **more):
    return pysae.mseFH(formula, "SD^2", "ML", **{"data": MILK} | more)


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
@pytest.mark.parametrize("name", BY_ML)
@pytest.mark.slow
def test_every_likelihood_model_drops_noise_and_keeps_its_mses(name):
    given, key = declared.arguments(name), declared.DECLARATIONS[name].formula
    noise = np.random.default_rng(3).normal(size=len(given["data"]))
    given |= {"method": "ML", "data": given["data"].assign(noise=noise)}
    noisy = f"{given[key]} + noise" if key == "formula" else [f"{f} + noise" for f in given[key]]
    chosen = step(getattr(pysae, name)(**given | {key: noisy}), criteria="BIC", trace=False)
    assert "noise" not in str(chosen._call.formula)
    expected = getattr(pysae, name)(**given | {key: chosen._call.formula})
    pd.testing.assert_frame_equal(chosen.to_frame(), expected.to_frame())


def test_a_bootstrapped_criterion_is_repeatable():
    start = fit("yi ~ g + ni", B=20)
    first, second = (step(start, criteria="KICb2", trace=False).est.fit.goodness for _ in "12")
    pd.testing.assert_series_equal(first, second)


def test_a_collinear_candidate_is_passed_over():
    with pytest.warns(DataWarning, match="passed over 1 "):
        assert step(fit("yi ~ g"), "~ . + MajorArea", trace=False)._call.formula == "yi ~ g"


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"criteria": "AICc"}, "has no AICc"),
        ({"scope": "~ . + nii"}, "Did you mean 'ni'"),
        ({"scope": "~ ni"}, "upper scope lacks 'g'"),
        ({"scope": {"lower": "~ ni"}}, "lower scope has 'ni'"),
        ({"direction": "up"}, "direction"),
    ],
)
def test_mistakes_are_named(more, message):
    with pytest.raises(InputError, match=message):
        step(fit("yi ~ g"), **more)


def test_reml_is_refused():
    with pytest.raises(InputError, match="maximum likelihood"):
        step(pysae.eblupFH("yi ~ g", "SD^2", data=MILK))


def test_the_call_is_a_snapshot_that_can_be_pickled():
    table = MILK.assign(function=[lambda: 1] * len(MILK))
    result = fit("yi ~ g", data=table)
    assert not np.shares_memory(result._call.table().yi.to_numpy(), table.yi.to_numpy())
    table.loc[:, "yi"] = 1.0
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result))._call.repeat().mse, result.mse)


def test_a_call_without_data_is_searched_among_the_caller_s_variables():
    y, v, g = MILK.yi, MILK.SD**2, MILK.g  # noqa: F841
    assert step(pysae.eblupFH("y ~ 1", v, "ML"), "~ g", trace=False)._call.formula == "y ~ g"


def test_a_large_dense_proximity_matrix_is_kept_small():
    ring = np.roll(np.eye(400), 1, 0) / 2
    given = {"proxmat": ring + ring.T}
    call = type(fit("yi ~ g")._call).of(pysae.eblupSFH, given | {"data": MILK}, False, False)
    assert len(pickle.dumps(call)) < 50_000
    np.testing.assert_array_equal(call.arguments["proxmat"].unpacked(), given["proxmat"])


def test_the_command_selects():
    words = ["mseFH", "milk", "--formula", "yi ~ ni", "--vardir", "SD^2", "--method", "ML"]
    done = CliRunner().invoke(main, [*words, "--step", "BIC", "--scope", "~ . + factor(MajorArea)"])
    assert "yi ~ factor(MajorArea)\n" in done.stdout and "Start: BIC" in done.stderr


def test_the_command_line_selects_a_poverty_map_s_covariates():
    words = "ebp simsurvey --pop_data simcensus --pop_domains dom --smp_domains dom --L exact"
    options = ["--fixed", "y ~ kind", "--step", "BIC", "--scope", "~ . + x"]
    done = CliRunner().invoke(main, [*words.split(), "--transformation", "log", *options])
    assert "y ~ kind + x\n" in done.stdout, done.output
