"""The makers of test data that saeRobust exports."""

from typing import Any

import numpy as np

from pysae.engine.linalg import Array
from pysae.errors import InputError
from pysae.inputs import options, seeds
from pysae.inputs.accepted import Rng
from pysae.saerobust.matrices import dense


def testMatX(*blocks: Any) -> Array:
    """A matrix of (m + 1) x (m + 1) blocks, made from m square matrices.

    Column j repeats the j-th matrix, plus the identity above the antidiagonal. The last
    column repeats the first, minus the identity in its last block.
    """
    matrices = [dense(block) for block in blocks]
    if not matrices or any(m.ndim != 2 or m.shape != (len(matrices[0]),) * 2 for m in matrices):
        raise InputError("testMatX needs one or more square matrices of one size.")
    count = len(matrices) + 1
    pattern = np.triu(np.ones((count, count)), 1)[:, ::-1].copy()
    pattern[-1, -1] = -1
    repeated = np.tile(np.hstack([*matrices, matrices[0]]), (count, 1))
    return repeated + np.kron(pattern, np.eye(len(matrices[0])))


def testResponse0(x: Any, beta: Any = None) -> Array:
    """The response without error, x beta. By default every coefficient is 1."""
    return dense(x).sum(1) if beta is None else dense(x) @ dense(beta)


def testResponse(
    y0: Any, k: Any = (1, 2, 3, 4), sd: float | None = None, *, rng: Rng = None
) -> Array:
    """y0 plus one draw of noise, a column for each level k from 1 (tiny) to 4 (huge).

    The noise is scaled by powers of 2 to about 2^-21, 2^-3, 2 and 2^19 times the length of y0.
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


def testRook(n: int) -> Array:
    """The row-standardised proximity matrix of n areas in a line."""
    links = np.eye(options.count(n, "n", 2), k=1)
    links += links.T
    return links / links.sum(1, keepdims=True)


for _maker in (testMatX, testResponse0, testResponse, testRook):
    vars(_maker)["__test__"] = False  # pytest would collect them from a module that imports them.
