"""emdi's tests: of a model's estimates against the direct ones, and of spatial correlation."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pysae.core.record import Fields
from pysae.emdi.accessors import checked
from pysae.engine.statistics.autocorrelation import geary, moran
from pysae.errors import InputError
from pysae.families.area_level.emdi_variants.result import FhResult
from pysae.inputs import columns, messages
from pysae.inputs.accepted import Neighbours, Vector
from pysae.inputs.codes import locate
from pysae.inputs.neighbours import Proximity, proximity
from pysae.inputs.table import Table


def compare(object: FhResult) -> Fields:
    """Test whether a model's estimates differ from the direct ones, over the sampled areas.

    Args:
        object: A result of `fh`.

    Returns:
        `Brown`, a frame with the statistic `W.value` of Brown and others (2001), its `Df` and its
        `p.value`, or None for a fit without MSEs; and `syndir`, the correlation of the direct
        estimates with the regression's. After a transformation, both of those are taken on the
        model's scale, where emdi mixes the two scales.

    Raises:
        InputError: object is of another kind.

    Example:
        >>> from pysae import compare, data, fh
        >>> fit = fh("yi ~ as.factor(MajorArea)", "v", data("milk").eval("v = SD**2"), MSE=True)
        >>> round(compare(fit).syndir, 2)
        0.75
    """
    fit = checked(object)
    sampled = fit.ind.Out.to_numpy() == 0
    estimates, mses, test = fit.ind[sampled], fit.MSE, None
    if mses is not None and "FH" in mses:
        terms = (estimates.Direct - estimates.FH) ** 2 / (mses.Direct + mses.FH)[sampled]
        statistic, areas = terms.sum(skipna=False), len(terms)
        test = pd.DataFrame(
            {"W.value": [statistic], "Df": [areas], "p.value": [chdtrc(areas, statistic)]}
        )
    synthetic = np.ravel(fit.model.fitted)
    if fit.method.method == "reblupbc":  # emdi counts the bias correction as synthetic.
        synthetic = estimates.FH.to_numpy() - np.ravel(fit.model.random_effects)
    correlation = np.nan
    if np.ptp(synthetic) > 0:
        correlation = float(np.corrcoef(synthetic, np.ravel(fit.framework.direct))[0, 1])
    return Fields({"Brown": test, "syndir": correlation})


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
