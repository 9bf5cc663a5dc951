"""saeRobust's iteration for a model of the user's own, in dense algebra."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

import numpy as np

from pysae.core.record import Fields
from pysae.inputs.accepted import Numbers, NumericMatrix
from pysae.saerobust.fixed_point import (
    BlockStep,
    Criterion,
    addHistory,
    addMaxIter,
    addStorage,
    convCritRelative,
    fixedPoint,
)
from pysae.saerobust.matrices import Covariances, dense, getK, matA, matBConst, psiOne


def fitGenericModel(
    y: Numbers,
    x: NumericMatrix,
    matVFun: Callable[[np.ndarray], Covariances],
    fixedPointParam: Callable[[Fields], BlockStep],
    k: float = 1.345,
    K: float | None = None,
    x0Coef: Numbers | None = None,
    x0Var: Numbers = 1,
    x0Re: Numbers | None = None,
    tol: float = 1e-6,
    maxIter: int = 100,
    maxIterParam: int = 10,
    maxIterRe: int = 100,
    convCrit: Criterion | None = None,
) -> Fields:
    """Fit a robust model with your own covariance matrices and your own update.

    The coefficients and variance parameters are iterated together, and then the random effects. The
    algebra is dense, and reaching a limit on the iterations gives no warning.

    Args:
        y: The n direct estimates.
        x: The n x p design matrix of the fixed effects.
        matVFun: A function from the vector of variance parameters to an object whose functions V,
            Ve and Vu give the covariances of y, of the sampling errors and of the random effects;
            VInv, VeInv and VuInv their inverses; and Z the design of the random effects.
        fixedPointParam: Is given y, x, matVFun, psi, k, K, convCrit and maxIterParam as fields,
            which in R it finds in its caller. It returns the update: a function from the
            coefficients and variance parameters, joined, to a list of their new blocks.
        k: The tuning constant of Huber's function psi. A smaller one gives outliers less weight.
        K: The mean of psi(z)^2 for a standard normal z. By default it is computed from k.
        x0Coef: The starting coefficients. By default generalised least squares at x0Var.
        x0Var: The starting variance parameters, one for each that matVFun takes.
        x0Re: The starting random effects. By default their linear predictor from the clipped
            residuals.
        tol: The relative change at which the default criterion stops.
        maxIter: The most calls of the update.
        maxIterParam: A limit for your update's own inner iterations. It is only passed on.
        maxIterRe: The most iterations for the random effects.
        convCrit: A function of the new iterate and the last, which returns True to stop. By default
            `convCritRelative(tol)`.

    Returns:
        The fields `coefficients`; `variance`, the variance parameters; `re`, the random effects;
        `fitted`, x times the coefficients; `reblup`, which adds the random effects to that; and
        `residuals`, y - reblup. `iterations` is a list with the history of each block and then that
        of the random effects, each a matrix whose last column numbers the iterations. The inputs y,
        x, k, K, tol, maxIter, maxIterParam and maxIterRe are fields too.

    Raises:
        InputError: The update or convCrit is not a function, tol, maxIter or maxIterRe is not
            positive, or an iterate is NaN or infinite.

    Example:
        The Fay-Herriot model, with a mean alone and sampling variances of 1:

        >>> from types import SimpleNamespace
        >>> import numpy as np
        >>> from pysae.saerobust import fitGenericModel, matA
        >>> def matrices(theta):
        ...     u = theta[0]
        ...     scales = dict(V=u + 1, VInv=1 / (u + 1), Ve=1, VeInv=1, Vu=u, VuInv=1 / u, Z=1)
        ...     return SimpleNamespace(**{n: lambda s=s: s * np.eye(5) for n, s in scales.items()})
        >>> def updater(given):
        ...     def update(parameters):
        ...         beta, theta = parameters[:1], parameters[1:]
        ...         beta = matA(given.y, given.x, beta, matrices(theta), given.psi) @ given.y
        ...         clipped = given.psi((given.y - given.x @ beta) / np.sqrt(theta + 1))
        ...         return [beta, theta * np.mean(clipped**2) / given.K]
        ...     return update
        >>> fit = fitGenericModel([1, 3, 5, 7, 9], np.ones((5, 1)), matrices, updater)
        >>> fit.coefficients.round(2).tolist(), fit.variance.round(2).tolist()
        ([5.0], [10.26])
    """
    y, x, psi = dense(y), dense(x), partial(psiOne, k=k)
    K, convCrit = cast(float, getK(k)) if K is None else K, convCrit or convCritRelative(tol)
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
