"""A robust fit's estimates for new areas."""

import numpy as np
import pandas as pd

from pysae.core.estimate_checks import check_range
from pysae.core.precision import precision_columns
from pysae.core.soundness import warn_of_mse
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.base.prediction import refuse_repeats, warn_if_fitted
from pysae.families.area_level.robust.integrated import integrated_for_new
from pysae.families.area_level.robust.model import RobustModel
from pysae.families.area_level.spatial.structure import Spatial
from pysae.inputs.table import Table


@np.errstate(all="ignore")
def predict_new(model: RobustModel, table: Table) -> pd.DataFrame:
    x, index = model.data.designs[0].matrix(table)
    area_structure, extended = model.area_structure, None
    if isinstance(area_structure, Spatial) and area_structure.area_source is not None:
        if area_structure.periods is not None:
            raise InputError(
                "predict() cannot place new rows in a robust panel. Put them in the data with a "
                "missing direct estimate, and read their estimates from to_frame()."
            )
        extended = area_structure.extended(table, index)
        assert isinstance(extended, Spatial)
        estimate, errors = _from_neighbours(model, extended, x, index)
    else:
        warn_if_fitted(model.data, x, table, index, linked=not model.structure.is_plain)
        estimate, errors = model.coefficients @ x, model.synthetic_mse(x)
    if model.arguments["mse_type"] == "integrated":
        errors = integrated_for_new(model, x, estimate, extended)
    else:
        warn_of_mse(model.mse_caveats(), model.mse_remedy("pseudo"), model.designs())
    check_range(model, estimate, index)
    return pd.DataFrame(precision_columns(estimate, errors), index)


def _from_neighbours(
    model: RobustModel, extended: Spatial, x: Array, index: pd.Index
) -> tuple[Array, Array]:
    """An area that is in W has an effect of its own, predicted from its neighbours."""
    data, rows = model.data, len(model.data.index)
    fitted, areas = np.split(extended.areas.positions, [rows])
    refuse_repeats(np.isin(areas, fitted[data.sampled]), index)
    noise = np.append(data.noise, np.ones(len(index)))
    observed = np.pad(data.sampled, (0, len(index)))
    joint = extended.covariance(noise).at(model.theta[None], observed[None])
    errors = model.unsampled_mse(joint, np.hstack([model.columns, x]))[rows:]
    return model.coefficients @ x + model.found.effects[areas], errors
