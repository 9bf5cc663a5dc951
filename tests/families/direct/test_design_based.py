"""Where R fails or misleads. Its numbers are compared in validation/."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pysae
from pysae import InputError, bxcx, direct, pssynt, ssd

UNITS = pd.DataFrame(
    {"y": [1.0, 3, 5, 7, 9], "dom": [1, 1, 2, 2, 2], "w": [2.0, 2, 1, 1, 1], "ps": list("aabab")}
)
SIZES = pd.DataFrame({"code": [3, 2, 1], "N": [9, 3, 4]})


def test_an_unsampled_domain_with_factor_codes_gets_a_row():
    names = {1: "NA", 2: "b", 3: "c"}
    units = UNITS.assign(dom=UNITS.dom.map(names).astype("category"))
    table = direct(
        "y", "dom", domsize=SIZES.assign(code=SIZES.code.map(names).astype("category")), data=units
    )
    assert table.set_index("Domain").SampSize.to_dict() == {"NA": 2, "b": 3, "c": 0}
    assert table.set_index("Domain").Direct.isna().to_dict() == {"NA": False, "b": False, "c": True}


def test_codes_of_different_types_are_matched_by_value():
    expected = direct("y", "dom", "w", SIZES, UNITS)
    for sizes in (
        SIZES.assign(code=["03", "02", "01"]),
        SIZES.astype(float),
        pl.DataFrame(SIZES),
        SIZES.set_index("code").N,
    ):
        pd.testing.assert_frame_equal(
            direct("y", "dom", "w", sizes, UNITS).iloc[:, 1:], expected.iloc[:, 1:]
        )
    assert expected.SD[1] == 0  # Fully sampled.


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"domsize": None}, "domsize is required"),
        ({"domsize": SIZES[:2]}, "dom has the domains 1, which the first column of domsize lacks"),
        ({"domsize": SIZES.assign(code=[1, 2, 1])}, "duplicated codes: 1"),
        ({"domsize": SIZES.assign(code=["1", "2", "01"])}, "equal as numbers"),
        ({"domsize": SIZES.assign(N=[9, 2, 4])}, "smaller than the sample for the domains 2"),
        ({"domsize": SIZES.assign(N=[9, None, 4])}, "missing .* for the domains 2"),
        ({"domsize": SIZES.assign(N=list("abc"))}, "column 'N' of domsize must be numeric"),
        ({"y": [1, 2]}, "2 values, but the data have 5"),
        ({"replace": "yes"}, "replace='yes' must be"),
    ],
)
@pytest.mark.filterwarnings("ignore:domsize has codes that only leading zeros")
def test_bad_input_says_why(change, message):
    with pytest.raises(InputError, match=message):
        direct(**{"y": "y", "dom": "dom", "domsize": SIZES, "data": UNITS} | change)


def test_an_empty_post_stratum_is_flagged():
    counts = pd.DataFrame({"code": [1, 2], "a": [4, 1], "b": [0, 2], "c": [0, 3]})
    with pytest.warns(pysae.DataWarning, match="'c' have no sampled unit"):
        assert pssynt("y", "w", "ps", counts, UNITS).PsSynthetic.tolist() == [3.0, 17 / 6]
    with pytest.raises(InputError, match="Name each column"):
        pssynt("y", "w", "ps", counts.rename(columns=str.upper), UNITS)


def test_the_composite_of_an_unsampled_domain_is_its_synthetic_estimate():
    table = ssd(
        "dom", "w", SIZES, direct("y", "dom", "w", SIZES, UNITS), SIZES.assign(N=10.0), 2, UNITS
    )
    assert table.CompWeight.tolist() == [0.5, 0.5, 0.0]
    assert table.ssd.tolist() == [6.0, 8.5, 10.0]


def test_the_shift_of_values_that_are_not_positive_is_flagged():
    with pytest.warns(pysae.DataWarning, match="1.25 was added"):
        shifted = bxcx(pd.Series([-1.0, 3.0], ["a", "b"]), 0)
    assert bxcx(shifted, 0, True).to_dict() == pytest.approx({"a": 0.25, "b": 4.25})
    assert np.isnan(bxcx([1, np.nan], 0.5)[1])
