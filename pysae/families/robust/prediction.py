"""A robust fit's estimates for unsampled areas."""

import numpy as np
import pandas as pd

from pysae.core.precision import precision_columns
from pysae.errors import InputError
from pysae.families.robust.model import RobustModel
from pysae.families.spatial.layout import Spatial
from pysae.inputs import messages
from pysae.inputs.table import Table


def unsampled(model: RobustModel, table: Table) -> pd.DataFrame:
    layout = model.layout
    x, index = model.data.designs[0].matrix(table)
    marginal = model.problem.covariance.at(model.theta[None])
    estimate, unknown = model.coefficients @ x, marginal.effect_variances().mean()
    if isinstance(layout, Spatial) and layout.area_source is not None:
        # The area is in W, so it has an effect of its own, predicted from its neighbours.
        extended = layout.extended(table, index)
        assert isinstance(extended, Spatial)
        rows = len(model.data.index)
        areas = extended.areas.positions[rows:]
        if (areas < rows).any():
            raise InputError(
                f"newdata repeats, in {messages.rows(areas < rows, index)}, what already has a "
                "direct estimate."
            )
        noise = np.append(model.data.vardir, np.ones(len(index)))
        joint = extended.covariance(noise).at(model.theta[None], np.arange(noise.size)[None] < rows)
        known = np.pad(model.columns, ((0, 0), (0, len(index))))
        x = x - joint.effects(joint.solve(known[None]))[0, :, rows:]
        estimate, unknown = estimate + model.found.effects[areas], joint.g1()[0, rows:]
    errors = unknown + (x * (model.coefficient_covariance() @ x)).sum(0)
    return pd.DataFrame(precision_columns(estimate, errors), index)
