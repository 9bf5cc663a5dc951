"""Comparing a model's estimates with the direct ones."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pysae.core.record import Fields
from pysae.emdi.accessors import checked
from pysae.families.area_level.emdi_variants.result import FhResult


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
