"""emdi's direct sorts numeric codes as text. pysae's sorts them by value."""

from pysae import emdi


def test_direct_orders_numeric_codes_as_numbers():
    survey = {"y": [float(i) for i in range(1, 31)], "dom": [10] * 10 + [2] * 10 + [1] * 10}
    found = emdi.direct("y", survey, "dom", threshold=7).ind
    assert found.Domain.tolist() == [1, 2, 10]
    assert found.Mean.round(9).tolist() == [25.5, 15.5, 5.5]
