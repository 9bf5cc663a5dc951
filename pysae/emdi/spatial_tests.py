"""Whether the values of neighbouring areas are alike."""

import numpy as np
import pandas as pd

from pysae.engine.statistics.autocorrelation import geary, moran
from pysae.errors import InputError
from pysae.inputs import columns, messages
from pysae.inputs.accepted import Neighbours, Vector
from pysae.inputs.codes import locate
from pysae.inputs.neighbours import Proximity, proximity
from pysae.inputs.table import Table


def spatialcor_tests(direct: Vector, corMatrix: Neighbours) -> pd.DataFrame:
    """Moran's I and Geary's C, which say whether a spatial model is worth fitting.

    Args:
        direct: A value for each area, such as its direct estimate or its residual. A Series that
            holds the labels of corMatrix is matched by label, and anything else by position.
        corMatrix: The proximity matrix, in any form that `proximity` takes.

    Returns:
        A row for each test, with the columns Statistics, Value and p.value. The p-values are
        one-sided, against neighbours that are alike, from the moments under randomisation.

    Raises:
        InputError: A value is missing, all are equal, their number is not the matrix's, or fewer
            than four areas have neighbours.

    Example:
        >>> from pysae import data, proximity
        >>> sids = data("sids")
        >>> neighbours = proximity(data("sidsprox"), labels=sids.fips)
        >>> spatialcor_tests(sids.rate.to_numpy(), neighbours).Value.round(3).tolist()
        [0.248, 0.725]
    """
    near = proximity(corMatrix)
    values = columns.numbers(direct, "direct", Table({}))
    index = direct.index if isinstance(direct, pd.Series) else pd.RangeIndex(len(values))
    columns.require_finite(values, "direct", index, "Leave those areas out of it and of corMatrix.")
    if len(values) != near.shape[0]:
        raise InputError(
            f"direct has {len(values):,} values and corMatrix has {near.shape[0]:,} areas. They "
            "must be equal."
        )
    if near.shape[0] - len(near.islands) < 4:
        raise InputError("corMatrix must give neighbours to at least four areas.")
    if np.ptp(values) == 0:
        raise InputError("direct is the same in every area, so it has no correlation.")
    values = values[_order(index, near)]
    tests = moran(values, near.matrix), geary(values, near.matrix)
    return pd.DataFrame(
        {
            "Statistics": ["Moran's I", "Geary's C"],
            "Value": [test.statistic for test in tests],
            "p.value": [test.pvalue for test in tests],
        }
    )


def _order(index: pd.Index, near: Proximity) -> np.ndarray:
    """The position among the values of each of the matrix's areas."""
    if near.labels is not None and index.is_unique and not isinstance(index, pd.RangeIndex):
        places = locate(near.labels, index)
        if (places >= 0).all():
            return places
        if (places >= 0).any() and index.dtype.kind not in "iu":
            raise InputError(
                f"direct has no value for {messages.listing(near.labels[places < 0])} of "
                "corMatrix. Correct its labels, or match by position with .to_numpy()."
            )
    return np.arange(len(index))
