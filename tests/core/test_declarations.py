"""What the shared layers know of an estimator, they know from its declaration."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import pysae
from pysae.core.registry import estimators
from tests.declared import DECLARATIONS

NAMES = set(estimators()) - {"direct", "direct_estimates"}
"""The word direct is also the name of a column, and plain English. Any result takes a table of
direct_estimates as a benchmark's target, so messages must name that function."""


def estimators_named(source):
    """The estimators in a module's code and messages, leaving aside its docstrings."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return NAMES & set(re.findall(r"\w+", ast.unparse(tree)))


@pytest.mark.parametrize("layer", ["core", "parity", "cli", "views"])
def test_a_shared_layer_names_no_estimator(layer):
    paths = (Path(pysae.__file__).parent / layer).rglob("*.py")
    named = {path.name: estimators_named(path.read_text(encoding="utf-8")) for path in paths}
    assert named and not {name: found for name, found in named.items() if found}


def test_a_name_is_found_in_code_and_messages_and_not_in_docstrings():
    assert estimators_named('"""mseFH"""\npysae.rfh("call ebp")') == {"rfh", "ebp"}


@pytest.mark.parametrize("name", DECLARATIONS)
def test_what_the_registry_reads_is_literal_and_true(name):
    entry = estimators()[name]
    for keyword in ("marks", "r_lacks", "implied_by", "remedies"):
        entry.stated(keyword, None)  # Raises unless it is a literal.
    plain = DECLARATIONS[entry.stated("without_mse", name)]
    assert plain.formula == DECLARATIONS[name].formula
    assert "mse" not in plain.function.__name__
    parameters = inspect.signature(DECLARATIONS[name].function).parameters
    left_out = {key for key, option in DECLARATIONS[name].flags.items() if option is None}
    assert left_out <= set(parameters)


@pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
def test_a_result_of_step_gives_its_formula():
    milk, survey, census = map(pysae.data, ("milk", "simsurvey", "simcensus"))
    survey, census = survey.query("dom < 8"), census.query("dom < 8")
    start, scope = "yi ~ 1", "~ as.factor(MajorArea)"
    for fit in (
        pysae.mseFH(start, "SD^2", "ML", data=milk),
        pysae.fh(start, "SD^2", milk, method="ml"),
    ):
        assert fit.formula == start
        assert pysae.step(fit, scope, trace=False).formula == "yi ~ as.factor(MajorArea)"
    fit = pysae.ebp("y ~ 1", census, "dom", survey, "dom", L=2, transformation="log")
    best = pysae.step(fit, "~ x", trace=False, pop_data=census, smp_data=survey)
    assert best.formula == "y ~ x"
