"""The parts of a replay: R's random state, names, indicators and the verdict."""

import numpy as np
import pytest

from pysae import InputError, data, eblupFH, set_seed
from pysae.engine.numerics.streams import RStream, seed_of
from pysae.migrate.checking import Expected, check_against_r
from pysae.migrate.functions import python_function
from pysae.migrate.source import Untranslatable, identifier, literal
from pysae.parity.quantities import flatten


@pytest.mark.parametrize("seed", [0, 123, -5, 2**31 - 1])
def test_a_state_is_known_as_fresh_or_else_restored(seed):
    stream = RStream(seed)
    assert seed_of(stream.state()) == seed
    stream.uniform(3)
    assert seed_of(stream.state()) is None
    assert (RStream.from_state(stream.state()).uniform(700) == stream.uniform(700)).all()


def test_the_state_of_another_generator_is_refused():
    with pytest.raises(InputError, match="RNGkind"):
        set_seed([10407, 1, 2, 3, 4, 5, 6])


def test_names_and_text_from_r_stay_what_they_are():
    assert identifier("fit.1", {"fit_1"}) == "fit_1_2"
    assert identifier("lambda", ()) == "lambda_"
    for text in ['a"b', "a'b\n", "back\\"]:
        assert eval(literal(text)) == text


def test_indicators_are_translated_with_their_constants():
    rate = "function (y) \n{\n    share <- mean(y < z)\n    return(share)\n}"
    assert python_function(rate, {"z": 6477.0}) == "indicators.fgt(6477)"
    counts = python_function("function(y) sum((y < 3) + (y < 2))^2", {})
    assert eval(counts, {"np": np})(np.array([1.0, 2, 3])) == 9
    with pytest.raises(Untranslatable):
        python_function("function(y) laeken::gini(y)", {})


def test_a_defect_excuses_only_what_it_moves_and_nothing_is_no_match():
    fit = eblupFH("yi ~ 1", "SD^2", data=data("milk"))
    right = flatten({"eblup": fit.eblup})
    wrong = {"eblup": right["eblup"] * (1 + 1e-6)}
    assert check_against_r(fit, Expected(right, {}, {}).to_json()) == "match"
    excused = Expected(wrong, {}, {"some": ["eblup"]})
    assert check_against_r(fit, excused.to_json()) == "known difference"
    for expected in (
        Expected(wrong, {}, {"some": ["mse"]}),
        Expected(wrong, {}, {"some": ["eblup"]}, pinned={"eblup": 2 * right["eblup"]}),
        Expected({}, {}, {}),
    ):
        with pytest.raises(AssertionError):
            check_against_r(fit, expected.to_json())
