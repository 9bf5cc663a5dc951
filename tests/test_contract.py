"""What holds for every estimator."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

import pysae
from pysae import InputError
from pysae.parity.live import FUNCTIONS
from pysae.parity.quantities import flatten
from tests import examples
from validation.cases.unit_level import corn

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")


def design_based(name):
    given = corn()
    sizes, sample = given["popnsize"], given["data"].assign(w=185.0, stratum="all")
    strata = sizes.set_axis(["County", "all"], axis=1)
    plain = {"y": "CornHec", "dom": "County", "domsize": sizes, "data": sample}
    synthetic = {
        "y": "CornHec",
        "sweight": "w",
        "ps": "stratum",
        "domsizebyps": strata,
        "data": sample,
    }
    if name != "ssd":
        return plain if name == "direct" else synthetic
    parts = {
        "direct": pysae.direct(**plain)[["Domain", "Direct"]],
        "synthetic": pysae.pssynt(**synthetic),
    }
    return {"dom": "County", "sweight": "w", "domsize": sizes, "data": sample} | parts


NAMES = [*examples.BUILDERS, "direct", "pssynt", "ssd"]
every = pytest.mark.parametrize("name", NAMES)
every_model = pytest.mark.parametrize("name", examples.BUILDERS)


def arguments(name):
    given = examples.arguments(name) if name in examples.BUILDERS else design_based(name)
    has_solver = "solver" in inspect.signature(getattr(pysae, name)).parameters
    return given | ({"solver": "exact"} if has_solver else {})


def call(name, given):
    return getattr(pysae, name)(**given)


def table(result):
    """Each row's estimate and MSE, under labels that do not depend on the order of the data."""
    if isinstance(result, pd.DataFrame):
        names = {"Direct": "estimate", "PsSynthetic": "estimate", "ssd": "estimate"}
        frame = result.rename(columns=names).set_index("Domain")
        return frame.assign(mse=frame.SD**2) if "SD" in frame else frame
    frame = result.to_frame()
    keys = [key for key in ("domain", "target", "indicator") if key in frame]
    return (
        frame.set_index(keys, append="domain" not in keys).sort_index()
        if keys
        else frame.sort_index()
    )


def response(name, given):
    return [c for c in ("y", "y1", "y2", "CornHec") if c in given["data"]]


def test_every_estimator_is_covered():
    assert set(FUNCTIONS) - set(NAMES) == {"bxcx", "diagonalizematrix"}


@every
def test_row_order_does_not_matter(name):
    given = arguments(name)
    first = table(call(name, given))
    second = table(call(name, given | {"data": given["data"].sample(frac=1, random_state=1)}))
    # A bootstrap hands its draws to the rows in their order.
    columns = ["estimate"] + ["mse"] * ("mse" in first and "pbmse" not in name)
    pd.testing.assert_frame_equal(
        first[columns], second[columns], rtol=1e-6, check_index_type=False
    )


@every
@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_results_follow_the_units(name, unit):
    given = arguments(name) | ({"indicator": pysae.indicators.mean} if "ebBHF" in name else {})
    data = given["data"].copy()
    data[response(name, given)] *= unit
    data[[c for c in ("v", "v1", "v2", "c12") if c in data]] *= unit**2
    scaled = given | {"data": data}
    if name == "ssd":
        scaled |= {
            k: given[k].set_index("Domain").mul(unit).reset_index() for k in ("direct", "synthetic")
        }
    first, second = table(call(name, given)), table(call(name, scaled))
    np.testing.assert_allclose(second.estimate / unit, first.estimate, rtol=1e-6)
    if "mse" in first:
        np.testing.assert_allclose(second.mse / unit**2, first.mse, rtol=1e-5)


@every
def test_results_survive_pickling(name):
    result = call(name, arguments(name))
    again = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(table(again), table(result), check_exact=True)
    np.testing.assert_equal(flatten(again), flatten(result))
    assert repr(again) == repr(result)


@every
def test_inputs_are_left_unchanged_and_are_not_shared(name):
    given = arguments(name)
    before = copy.deepcopy(given)
    result = call(name, given)
    for key, value in given.items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(value, before[key], check_exact=True)
        elif isinstance(value, np.ndarray):
            np.testing.assert_array_equal(value, before[key])
    expected = table(result)
    given["data"].loc[:, response(name, given)] = 1.0
    pd.testing.assert_frame_equal(table(result), expected, check_exact=True)


@every_model
def test_results_are_immutable(name):
    result = call(name, arguments(name))
    expected = table(result)
    with pytest.raises(AttributeError):
        result.warnings = ()
    frame = result.to_frame()
    frame.loc[:, "estimate"] = 0.0
    pd.testing.assert_frame_equal(table(result), expected, check_exact=True)


@every
@pytest.mark.parametrize("fault", ["absent", "text", "infinite", "empty"])
def test_bad_data_get_an_error_that_names_the_cause(name, fault):
    given = arguments(name)
    data = given["data"]
    column = "w" if name == "ssd" else response(name, given)[0]
    third = np.arange(len(data)) == 2
    broken = {
        "absent": data.drop(columns=column),
        "text": data.assign(**{column: data[column].astype(str).mask(third, "twelve")}),
        "infinite": data.assign(**{column: data[column].mask(third, np.inf)}),
        "empty": data[:0],
    }[fault]
    cause = {"absent": column, "text": "twelve", "infinite": "infinite", "empty": "no rows"}[fault]
    with pytest.raises(InputError, match=cause):
        call(name, given | {"data": broken})
