"""The transformation that R's sae exports beside its unit-level models."""

from typing import Literal

import numpy as np
import pandas as pd

from pysae.core.docstrings import documented
from pysae.errors import DataWarning, InputError, warn
from pysae.families.unit_level.base.inputs import transformation
from pysae.inputs import options
from pysae.inputs.accepted import NumericMatrix, Vector
from pysae.inputs.choices import any_case


@any_case
@np.errstate(all="ignore")
@documented()
def bxcx(
    x: float | Vector | NumericMatrix,
    lambda_: float,
    InverseQ: bool = False,
    type: Literal["BoxCox", "power"] = "BoxCox",
) -> float | np.ndarray | pd.Series | pd.DataFrame:
    """The Box-Cox or, with type="power", the power transformation; or its inverse.

    As in R, data that are not all positive are first shifted so that the least is 0.25, and the
    inverse does not shift them back.

    Args:
        x: A number, a vector or a table of numbers.
        lambda_: The power. With 0 the transformation is the logarithm.
        InverseQ: Whether to transform back.
        type: "BoxCox" for (x^lambda - 1) / lambda, or "power" for x^lambda.

    Returns:
        The transformed values, in the shape of x and with its labels.

    Raises:
        InputError: x is not numeric, or an option is not one of those above.

    References:
        {sae_methodology}

    Example:
        >>> from pysae import bxcx
        >>> bxcx([1, 4], 0.5).tolist()
        [0.0, 2.0]
    """
    transform = transformation(type, lambda_, argument="type")
    try:
        values = np.array(x, dtype=float)
    except (TypeError, ValueError):
        raise InputError("x must be numeric.") from None
    if options.flag(InverseQ, "InverseQ"):
        values = transform.back(values)
    else:
        if (values <= 0).any():
            shift = 0.25 - np.nanmin(values)
            warn(
                DataWarning,
                f"x is not positive, so {shift:g} was added to it. The inverse does not take that "
                "off.",
            )
            values += shift
        values = transform.forward(values)
    if isinstance(x, pd.DataFrame):
        return pd.DataFrame(values, x.index, x.columns)
    return pd.Series(values, x.index, name=x.name) if isinstance(x, pd.Series) else values[()]
