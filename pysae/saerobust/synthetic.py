"""The makers of test data that saeRobust exports."""

from collections.abc import Sequence

import numpy as np

from pysae.errors import InputError
from pysae.inputs import options, seeds
from pysae.inputs.accepted import Numbers, NumericMatrix, Rng
from pysae.saerobust.matrices import dense


def testMatX(*blocks: NumericMatrix) -> np.ndarray:
    """A matrix of (m + 1) x (m + 1) blocks, made from m square matrices.

    Column j repeats the j-th matrix, plus the identity above the antidiagonal. The last column
    repeats the first, minus the identity in its last block.

    Args:
        *blocks: One or more square matrices of one size, dense or sparse.

    Returns:
        A dense square matrix, to serve as a design in tests of numerical accuracy.

    Raises:
        InputError: There is no matrix, or they are not square and of one size.

    Example:
        >>> from pysae.saerobust import testMatX
        >>> testMatX([[5]]).tolist()
        [[6.0, 5.0], [5.0, 4.0]]
    """
    matrices = [dense(block) for block in blocks]
    if not matrices or any(m.ndim != 2 or m.shape != (len(matrices[0]),) * 2 for m in matrices):
        raise InputError("testMatX needs one or more square matrices of one size.")
    count = len(matrices) + 1
    pattern = np.triu(np.ones((count, count)), 1)[:, ::-1].copy()
    pattern[-1, -1] = -1
    repeated = np.tile(np.hstack([*matrices, matrices[0]]), (count, 1))
    return repeated + np.kron(pattern, np.eye(len(matrices[0])))


def testResponse0(x: NumericMatrix, beta: Numbers | None = None) -> np.ndarray:
    """The response without error.

    Args:
        x: The design matrix.
        beta: A coefficient for each column of x. By default every one is 1.

    Returns:
        The vector x beta.

    Example:
        >>> from pysae.saerobust import testResponse0
        >>> testResponse0([[1, 2], [1, 3]], beta=[10, 1]).tolist()
        [12.0, 13.0]
    """
    return dense(x).sum(1) if beta is None else dense(x) @ dense(beta)


def testResponse(
    y0: Numbers, k: int | Sequence[int] = (1, 2, 3, 4), sd: float | None = None, *, rng: Rng = None
) -> np.ndarray:
    """y0 plus one draw of noise, a column for each level k from 1 (tiny) to 4 (huge).

    The noise is scaled by powers of 2 to about 2^-21, 2^-3, 2 and 2^19 times the length of y0.

    Args:
        y0: The response without error, a vector.
        k: One or more levels of noise, each from 1 to 4.
        sd: The standard deviation of the normal noise before it is scaled. By default that of y0.
        rng: A whole number, to draw what R draws after set.seed() with it; or a
            numpy.random.Generator. By default the stream that set_seed started, and otherwise fresh
            NumPy draws.

    Returns:
        A matrix with a row for each entry of y0 and a column for each level.

    Raises:
        InputError: A level is not 1, 2, 3 or 4, sd is negative, or rng is not a seed or a
            generator.

    Example:
        >>> from pysae.saerobust import testResponse
        >>> noisy = testResponse([1, 2, 3], rng=1)
        >>> noisy.shape, noisy[:, 0].round(3).tolist()
        ((3, 4), [1.0, 2.0, 3.0])
    """
    y0, levels = dense(y0), np.atleast_1d(k)
    if not np.isin(levels, (1, 2, 3, 4)).all():
        raise InputError(f"k={k!r} must hold levels from 1 to 4.")
    spread = y0.std(ddof=1) if sd is None else options.real(sd, "sd", 0, closed=True)
    noise = seeds.stream(rng).normal(np.full(y0.size, spread), 1)[0]
    odd = np.arange(-19.0, 20, 2)
    size = odd[np.linalg.norm(noise) >= 2**odd * np.linalg.norm(y0)].max(initial=-21)
    return y0[:, None] + np.outer(
        noise, 2 ** (np.array([-21, -3, 1, 19])[levels.astype(int) - 1] - size)
    )


def testRook(n: int) -> np.ndarray:
    """The row-standardised proximity matrix of n areas in a line.

    Args:
        n: The number of areas.

    Returns:
        A dense n x n matrix, in which each area's neighbours are those before and after it.

    Raises:
        InputError: n is not a whole number of at least 2.

    Example:
        >>> from pysae.saerobust import testRook
        >>> testRook(3).tolist()
        [[0.0, 1.0, 0.0], [0.5, 0.0, 0.5], [0.0, 1.0, 0.0]]
    """
    links = np.eye(options.count(n, "n", 2), k=1)
    links += links.T
    return links / links.sum(1, keepdims=True)


for _maker in (testMatX, testResponse0, testResponse, testRook):
    vars(_maker)["__test__"] = False  # pytest would collect them from a module that imports them.
