"""saeRobust's iteration for a model of the user's own, in dense algebra."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pysae.core.record import Fields
from pysae.saerobust.fixed_point import (
    Criterion,
    Step,
    addHistory,
    addMaxIter,
    addStorage,
    convCritRelative,
    fixedPoint,
)
from pysae.saerobust.matrices import dense, getK, matA, matBConst, psiOne


def fitGenericModel(
    y: Any,
    x: Any,
    matVFun: Callable[[Any], Any],
    fixedPointParam: Callable[[Fields], Step],
    k: float = 1.345,
    K: float | None = None,
    x0Coef: Any = None,
    x0Var: Any = 1,
    x0Re: Any = None,
    tol: float = 1e-6,
    maxIter: int = 100,
    maxIterParam: int = 10,
    maxIterRe: int = 100,
    convCrit: Criterion | None = None,
) -> Fields:
    """Fit a robust model with your own covariance matrices and your own update.

    Args:
        matVFun: Gives, for variance parameters, an object with the functions V, VInv, Ve, VeInv,
            Vu, VuInv and Z.
        fixedPointParam: Is given y, x, matVFun, psi, k, K, convCrit and maxIterParam as fields,
            which in R it finds in its caller. It returns the update: a function from the
            coefficients and variance parameters, joined, to a list of their new blocks.

    The other arguments and the fields of the result are those of `rfh`. `iterations` is a list,
    with the history of each block and then that of the random effects.
    """
    y, x, psi = dense(y), dense(x), partial(psiOne, k=k)
    K, convCrit = getK(k) if K is None else K, convCrit or convCritRelative(tol)
    theta, shared = (
        np.atleast_1d(dense(x0Var)),
        {"y": y, "x": x, "k": k, "K": K, "maxIterParam": maxIterParam},
    )
    if x0Coef is None:
        x0Coef = matA(y, x, np.zeros(x.shape[1]), matVFun(theta), lambda u: u) @ y
    update = fixedPointParam(
        Fields(shared | {"matVFun": matVFun, "psi": psi, "convCrit": convCrit})
    )
    found = fixedPoint(addStorage(update), np.append(x0Coef, theta), addMaxIter(convCrit, maxIter))
    beta, theta = np.split(np.array(found), [x.shape[1]])
    matrices, residuals = matVFun(theta), y - x @ beta
    z, smoother = dense(matrices.Z()), matBConst(y, x, beta, matrices, psi)
    if x0Re is None:
        scales = np.sqrt(dense(matrices.V()).diagonal())
        x0Re = (
            dense(matrices.Vu()) @ z.T @ dense(matrices.VInv()) @ (scales * psi(residuals / scales))
        )
    re = fixedPoint(
        addHistory(lambda u: smoother(u) @ residuals), dense(x0Re), addMaxIter(convCrit, maxIterRe)
    )
    histories = [
        [getattr(value, "history", value) for value in block]
        for block in zip(*found.storage, strict=True)
    ]
    reblup = x @ beta + z @ np.array(re)
    return Fields(
        shared
        | {
            "coefficients": beta,
            "variance": theta,
            "iterations": [*map(_numbered, histories), _numbered(re.history)],
            "tol": tol,
            "maxIter": maxIter,
            "maxIterRe": maxIterRe,
            "re": np.array(re),
            "reblup": reblup,
            "residuals": y - reblup,
            "fitted": x @ beta,
        }
    )


def _numbered(iterations: Any) -> Any:
    """The rows of each iteration, with its number as a last column."""
    return np.array(
        [[*row, i + 1] for i, rows in enumerate(iterations) for row in np.atleast_2d(rows)]
    )
