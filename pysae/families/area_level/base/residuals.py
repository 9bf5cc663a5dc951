"""The residuals and leverages of each row of an area-level fit."""

import numpy as np
import pandas as pd

from pysae.core.diagnostics import standardised
from pysae.engine.influence import residuals
from pysae.errors import DataWarning, warn
from pysae.families.area_level.base.model import AreaModel
from pysae.views.content import OUTLIER


def observation_checks(model: AreaModel) -> pd.DataFrame:
    fit, data, area_structure = model.gls(), model.data, model.area_structure
    raw, terms = data.direct - model.estimates(), area_structure.mse_terms(fit)
    whitened = residuals.cholesky_residuals(fit, area_structure.separable, area_structure.cells())
    conditional = model.residuals().residual.to_numpy()
    if whitened is None:
        warn(
            DataWarning,
            "The Cholesky root of V is too large to form, so studentized is missing. The column "
            "conditional, which is also standard normal, flags the outliers instead.",
        )
        studentized = leverage = np.full(raw.size, np.nan)
        outlying = np.abs(conditional) > OUTLIER
    else:
        studentized, leverage = whitened
        outlying = np.abs(studentized) > OUTLIER
    columns = {
        "raw": raw,
        "standardized": standardised(raw, model.targets),
        "conditional": conditional,
        "studentized": studentized,
        "leverage": leverage,
        "efficiency": np.sqrt(residuals.residual_variances(fit) / data.vardir),
        "mse_ratio": (2 * terms.g3 / (terms.g1 + terms.g2))[0],
        "flag_studentized": outlying,
        "flag_leverage": leverage > 2 * len(model.beta) / data.count,
    }
    return model.rows().table(columns, keys=True)
