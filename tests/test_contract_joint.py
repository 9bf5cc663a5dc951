"""Every model can be drawn from, aggregated, compared and ranked."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysae
from pysae import InputError
from tests import declared

pytestmark = pytest.mark.filterwarnings("ignore::pysae.errors.PysaeWarning")
REFITTED = ("pbmseSFH", "npbmseSFH", "pbmseSTFH")
"""Their joint errors take seconds."""


def shuffled_fit(name):
    """The example, with its rows in another order and under text labels."""
    given, main = declared.arguments(name), declared.DECLARATIONS[name].data
    data = given[main].sample(frac=1, random_state=1)
    if not {"proxmat", "corMatrix"} & set(given):  # Neighbours are matched by the labels.
        data = data.rename(index=lambda label: f"row {label}")
    return getattr(pysae, name)(**given | {main: data})


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n in REFITTED)) for n in declared.MODELS],
)
def test_every_result_has_the_five_methods(name):
    result = shuffled_fit(name)
    table, model = result.to_frame(), result._model
    series, rows = next(item for item in model.rows().series().items() if model.addition(item[0]))
    codes = np.array([f"area {len(rows) - i:04}" for i in range(len(rows))])
    alone = result.aggregate(codes, size=1)
    own = alone.to_frame().iloc[alone._model.rows().series()[series]][::-1]
    assert_allclose(own.estimate, table.estimate.iloc[rows])
    if "mse" not in table:
        for method, arguments in {
            "draws": (),
            "ranks": (),
            "exceeds": (1,),
            "difference": (0, 1),
        }.items():
            with pytest.raises(InputError, match=rf"{method} needs MSEs.*\. \w+"):
                getattr(result, method)(*arguments)
        return
    assert_allclose(own.mse, table.mse.iloc[rows])

    drawn, ranks = result.draws(400, rng=1), result.ranks()
    pd.testing.assert_index_equal(drawn.columns, table.index)
    values, (least, greatest) = drawn.to_numpy(), model.bounds()
    assert ((least <= values) & (values <= greatest)).all()
    inside = (table.lower.to_numpy() <= values) & (values <= table.upper.to_numpy())
    assert 0.92 < inside.mean() < 0.98
    assert ranks["rank"].between(ranks.lower, ranks.upper).all() and ranks.lower.min() == 1
    line = table.estimate.iloc[rows].median()
    # 0.11 is over four standard errors of a share of 400 draws.
    assert_allclose(result.exceeds(line), (values > line).mean(0), atol=0.11)

    # The variances of a sum and of a difference add up to twice those of the two areas.
    first, second = table.iloc[rows[0]], table.iloc[rows[1]]
    pair = result.aggregate(size=(np.arange(len(rows)) < 2) * 1.0, total=True)
    place = pair._model.rows().series()[series][0]
    gap = result.difference(*(row_label(result, row) for row in rows[:2])).iloc[0]
    assert_allclose(gap.estimate, first.estimate - second.estimate)
    assert_allclose(gap.mse + pair.to_frame().mse.iloc[place], 2 * (first.mse + second.mse))


def row_label(result, position):
    rows = result._model.rows()
    codes = [pd.Index(column)[position] for column in rows.keys.values()]
    if set(rows.keys) <= {"target", "indicator"}:
        return (rows.index[position], *codes)
    is_shared = pd.DataFrame({k: np.asarray(v) for k, v in rows.keys.items()}).duplicated().any()
    return (*codes, rows.index[position]) if is_shared else tuple(codes)
