"""Every option with a fixed set of choices is typed with Literal, and takes any letter case."""

import inspect
import shlex

import pandas as pd
import pytest
from click.testing import CliRunner

import pysae
from pysae import InputError, emdi
from pysae.cli import main
from pysae.inputs.choices import options_of
from tests import declared
from tests.declared import DECLARATIONS
from tests.test_docstrings import FUNCTIONS, METHODS

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")

WITH_OPTIONS = [name for name in DECLARATIONS if options_of(getattr(pysae, name))]
FREE_TEXT = {"indicator", "file", "column", "statistic"}
"""Parameters whose default is text, but which take the user's own names or any percentile."""


def test_a_parameter_whose_default_is_a_word_lists_it_among_its_choices():
    untyped = [
        f"{name}({one.name})"
        for name, function in (FUNCTIONS | METHODS).items()
        for one in inspect.signature(function).parameters.values()
        if isinstance(one.default, str)
        and one.name not in FREE_TEXT
        and one.default not in options_of(function).get(one.name, ())
    ]
    assert untyped == []


@pytest.mark.parametrize("name", WITH_OPTIONS)
def test_an_estimator_takes_any_case_and_keeps_the_annotated_spelling(name):
    function, given = getattr(pysae, name), declared.arguments(name)
    words = {
        key: given.get(key, declared.parameters(name)[key].default) for key in options_of(function)
    }
    words = {key: word for key, word in words.items() if isinstance(word, str)}
    result = function(**given | {key: word.swapcase() for key, word in words.items()})
    if DECLARATIONS[name].has_model:
        assert {key: result._call.arguments[key] for key in words} == words
    elif isinstance(result, pd.DataFrame):
        pd.testing.assert_frame_equal(result, function(**given))


@pytest.mark.parametrize("name", WITH_OPTIONS)
def test_an_estimator_refuses_another_word_and_names_the_choices(name):
    function, given = getattr(pysae, name), declared.arguments(name)
    needs = {"backtransformation": {"transformation": "log"}}
    if "replicates" in declared.parameters(name):
        weights = given["data"][given["weights"]].to_numpy()
        replicates = weights[:, None] * [0.9, 1.1]
        needs["type"] = {"replicates": replicates, "strata": None, "cluster": None, "fpc": None}
    for key, choices in options_of(function).items():
        is_emdi_mse = key == "mse_type" and "MSE" in declared.parameters(name)
        others = {"MSE": True} if is_emdi_mse else needs.get(key, {})
        with pytest.raises(InputError) as refusal:
            function(**given | others | {key: "unheard-of"})
        assert [word for word in choices if word not in str(refusal.value)] == []


def test_positional_options_methods_and_lists_take_any_case():
    milk = pysae.data("milk").assign(v=lambda table: table.SD**2)
    fit = pysae.mseFH("yi ~ ni", "v", "ml", data=milk)
    assert fit._call.arguments["method"] == "ML"
    chosen = pysae.step(fit, criteria="bic", direction="Backward", trace=False)
    assert chosen.to_frame().equals(pysae.step(fit, criteria="BIC", trace=False).to_frame())
    robust = pysae.rfh("yi ~ ni", milk, "v")
    assert robust.predict(["Linear", "REBLUP"]).equals(robust.predict(["linear", "reblup"]))
    variant = emdi.fh("yi ~ ni", "v", milk, method="REML")
    assert emdi.residuals(variant, "Pearson").equals(emdi.residuals(variant, "pearson"))


def test_the_command_line_takes_any_case():
    def output(options):
        command = f"rfh {DECLARATIONS['rfh'].example.command} --out - {options}"
        done = CliRunner().invoke(main, shlex.split(command))
        assert done.exit_code == 0, done.output
        return done.output

    assert output("--solver EXACT --predType REBLUPbc") == output(
        "--solver exact --predType reblupbc"
    )


def test_crosscheck_gives_r_its_own_spelling(monkeypatch):
    def stop(name, arguments):
        raise LookupError(arguments["method"])

    monkeypatch.setattr("pysae.parity.live.session", lambda: None)
    monkeypatch.setattr("pysae.parity.live.r_counterpart", stop)
    with pytest.raises(LookupError, match=r"^REML$"):
        pysae.crosscheck("eblupFH", "yi ~ 1", "SD^2", "reml", data=pysae.data("milk"))
