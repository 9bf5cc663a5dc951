import json

import numpy as np
import pytest

from pysae.parity.comparison import compare
from pysae.parity.quantities import flatten, from_json, to_json

REFERENCE = {"a": [1.0, np.nan, 0.0, np.inf], "b": {"c": ["x", None]}}


def misses(ours, tolerances=1e-8):
    gaps = compare(flatten(REFERENCE | ours), flatten(REFERENCE), tolerances)
    return [gap.quantity for gap in gaps if not gap.passed]


def test_equal_results_pass_with_their_missing_values():
    assert misses({"extra": 1.0, "a": [1 + 1e-9, np.nan, 1e-14, np.inf]}) == []


@pytest.mark.parametrize(
    "a",
    [
        [1 + 2e-8, np.nan, 0.0, np.inf],
        [1.0, 0.0, 0.0, np.inf],
        [np.nan, np.nan, 0.0, np.inf],
        [1.0, np.nan, 1e-9, np.inf],
        [1.0, np.nan, 0.0, 1e300],
        [1.0],
        None,
    ],
)
def test_any_difference_in_numbers_is_a_miss(a):
    assert misses({"a": a}) == ["a"]


@pytest.mark.parametrize(
    ("ours", "theirs", "passed"),
    [(2.1e-309, 0.0, True), (0.0, 4.4e-308, True), (1e-300, 0.0, False), (1e-300, 2e-300, False)],
)
def test_only_numbers_that_have_underflowed_are_equal_at_any_ratio(ours, theirs, passed):
    (gap,) = compare(flatten({"p": [ours, 0.0]}), flatten({"p": [theirs, 0.0]}), 1e-8)
    assert gap.passed == passed


def test_text_must_be_equal():
    assert misses({"b": {"c": ["y", None]}}) == ["b.c"]


def test_each_quantity_needs_a_tolerance():
    assert misses({"a": [2.0]}, {"a": None, "b.*": 0.0}) == []
    with pytest.raises(KeyError, match="b.c"):
        misses({}, {"a": 1.0})


def test_quantities_survive_json():
    stored = json.loads(json.dumps(to_json(flatten(REFERENCE)), allow_nan=False))
    assert all(gap.gap == 0 for gap in compare(from_json(stored), flatten(REFERENCE), 0.0))
