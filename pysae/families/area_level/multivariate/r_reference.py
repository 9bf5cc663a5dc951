"""The multivariate calls in R's metafor."""

import numpy as np
from scipy.linalg import block_diag

from pysae.families.area_level.multivariate.structure import multivariate_data
from pysae.inputs.area import interleaved
from pysae.inputs.formula.design import model_frame
from pysae.inputs.table import Table
from pysae.parity.calls import RCall
from pysae.parity.r_reference import Arguments, RCounterpart, check_rows, metafor_counterpart


def r_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    return metafor_counterpart(multivariate_call(arguments))


def multivariate_call(arguments: Arguments) -> RCall:
    """The multivariate model for metafor, with a row for each direct estimate."""
    table = Table(arguments.get("data"))
    data, area_structure = multivariate_data(
        arguments["formulas"], arguments["vardir"], arguments.get("covdir"), table
    )
    check_rows(data.count)
    seen, size = np.flatnonzero(~np.isnan(data.direct)), len(area_structure.names)
    long = {
        "y": data.direct[seen],
        "x": interleaved([model_frame(formula, table).x for formula in arguments["formulas"]]).T[
            seen
        ],
        "v": block_diag(*area_structure.covariances)[np.ix_(seen, seen)]
        + np.diag(data.vardir[seen]),
        "area": seen // size,
        "target": seen % size,
    }
    return RCall("multivariate_fit", long | {"method": arguments.get("method", "REML")})
