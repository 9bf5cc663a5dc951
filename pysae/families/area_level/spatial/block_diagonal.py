"""The matrix helper that R's sae exports beside its spatio-temporal model."""

import numpy as np

from pysae.core.docstrings import documented
from pysae.errors import InputError
from pysae.inputs import options
from pysae.inputs.accepted import NumericMatrix


@documented()
def diagonalizematrix(A: NumericMatrix, ntimes: int) -> np.ndarray:
    """The block-diagonal matrix that repeats A `ntimes` times.

    Args:
        A: A numeric matrix of any shape.
        ntimes: How many blocks there are.

    Returns:
        A dense array with ntimes as many rows and columns as A.

    Raises:
        InputError: A is not a numeric matrix, or ntimes is not a positive whole number.

    Example:
        >>> from pysae import diagonalizematrix
        >>> diagonalizematrix([[1, 2]], 2)
        array([[1., 2., 0., 0.],
               [0., 0., 1., 2.]])
    """
    try:
        block = np.asarray(A, dtype=float)
    except (TypeError, ValueError):
        block = np.empty(0)
    if block.ndim != 2:
        raise InputError("A must be a numeric matrix.")
    count = options.count(ntimes, "ntimes")
    result = np.zeros((count, block.shape[0], count, block.shape[1]))
    result[np.arange(count), :, np.arange(count)] = block
    return result.reshape(count * block.shape[0], -1)
