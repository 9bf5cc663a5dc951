"""Huber's function, and the dense matrices of the robust equations.

These are for inspection and for users' own models. `matV` is anything with the functions V, VInv,
Ve, VeInv, Vu, VuInv and Z, such as the `variance` of a fit. `rfh` itself forms none of them.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from pysae.core.record import Fields
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics import huber
from pysae.families.area_level.robust.matrices import limited_weights
from pysae.inputs import options
from pysae.inputs.accepted import Numbers, NumericMatrix

Psi = Callable[[np.ndarray], np.ndarray]


class Covariances(Protocol):
    """A mixed model's matrices at given variance parameters. As in R, each is a function."""

    def V(self) -> NumericMatrix: ...
    def VInv(self) -> NumericMatrix: ...
    def Ve(self) -> NumericMatrix: ...
    def VeInv(self) -> NumericMatrix: ...
    def Vu(self) -> NumericMatrix: ...
    def VuInv(self) -> NumericMatrix: ...
    def Z(self) -> NumericMatrix: ...


def dense(value: Any) -> Array:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, dtype=float)


def psiOne(u: Numbers | NumericMatrix, k: float = 1.345, deriv: bool = False) -> np.ndarray:
    """Huber's influence function, which clips u at -k and k; or its derivative.

    Args:
        u: Standardised residuals. A matrix is read column by column.
        k: The tuning constant. A smaller one gives outliers less weight.
        deriv: Whether to give the derivative, which is 1 from -k to k and 0 outside.

    Returns:
        A vector with a value for each entry of u. Missing values stay missing.

    Example:
        >>> from pysae.saerobust import psiOne
        >>> psiOne([-3, 0.5, 2]).tolist()
        [-1.345, 0.5, 1.345]
        >>> psiOne([-3, 0.5, 2], deriv=True).tolist()
        [0.0, 1.0, 0.0]
    """
    values = dense(u).ravel(order="F")
    return (
        np.where(np.isnan(values), np.nan, np.abs(values) <= k) if deriv else np.clip(values, -k, k)
    )


def getK(k: float | Sequence[float] | np.ndarray) -> float | np.ndarray:
    """The mean of psiOne(z, k)^2 for a standard normal z.

    The robust equations for the variance parameters use it to make up for the clipping.

    Args:
        k: Huber's tuning constant, or a vector of them.

    Returns:
        A number between 0 and 1, or a vector with one for each constant.

    Example:
        >>> from pysae.saerobust import getK
        >>> print(round(getK(1.345), 4))
        0.7102
    """
    given: Any = k
    if np.ndim(given) == 0:
        return huber.expected_square(float(given))
    return np.array([getK(one) for one in given])


def matTrace(x: NumericMatrix) -> float:
    """The trace of a matrix.

    Args:
        x: A dense or sparse matrix.

    Returns:
        The sum of its diagonal.

    Example:
        >>> from pysae.saerobust import matTrace
        >>> matTrace([[1, 2], [3, 4]])
        5.0
    """
    return float(np.trace(dense(x)))


def matU(V: NumericMatrix) -> Fields:
    """The diagonal matrices that standardise residuals.

    Args:
        V: A dense or sparse covariance matrix.

    Returns:
        The fields `U`, `sqrt` and `sqrtInv`. Each is a function without arguments that builds a
        diagonal matrix: the diagonal of V to the power 1, 1/2 or -1/2.

    Example:
        >>> from pysae.saerobust import matU
        >>> matU([[4, 1], [1, 16]]).sqrtInv().tolist()
        [[0.5, 0.0], [0.0, 0.25]]
    """
    variances = dense(V).diagonal()

    def power(exponent: float) -> Callable[[], Array]:
        return lambda: np.diag(variances**exponent)

    return Fields({"U": power(1), "sqrt": power(0.5), "sqrtInv": power(-0.5)})


def _weights(values: Array, covariance: Any, psi: Psi) -> Array:
    scaled = values / np.sqrt(dense(covariance).diagonal())
    return np.divide(psi(scaled), scaled, out=np.ones_like(scaled), where=scaled != 0)


def matAConst(
    y: Numbers, X: NumericMatrix, matV: Covariances, psi: Psi
) -> Callable[[Numbers], np.ndarray]:
    """The matrix A of the robust coefficients, as a function of the current ones.

    Args:
        y: The n direct estimates.
        X: The n x p design matrix of the fixed effects.
        matV: The model's matrices, such as `variance(fit)`: an object whose functions V, Ve and Vu
            give the covariances of y, of the sampling errors and of the random effects; VInv, VeInv
            and VuInv their inverses; and Z the design of the random effects.
        psi: The influence function, from a vector of standardised residuals to their bounded
            values, such as `psiOne`.

    Returns:
        A function from beta to the p x n matrix A, such that A y is the next reweighted estimate of
        the coefficients. What does not depend on beta is computed once.

    Example:
        >>> import numpy as np
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import matAConst, psiOne
        >>> fit = rfh("yi ~ 1", data("milk"), "SD^2", solver="exact")
        >>> at = matAConst(fit.y, fit.x, fit.variance(), psiOne)
        >>> np.allclose(at(fit.coefficients) @ fit.y, fit.coefficients)
        True
    """
    direct, x, covariance = dense(y), dense(X), matV.V()
    solved = x.T @ dense(matV.VInv())

    def at(beta: Any) -> Array:
        weighted = solved * _weights(direct - x @ dense(beta), covariance, psi)
        return np.linalg.solve(weighted @ x, weighted)

    return at


def matA(y: Numbers, X: NumericMatrix, beta: Numbers, matV: Covariances, psi: Psi) -> np.ndarray:
    """A, such that A y is the next reweighted estimate of the coefficients.

    Args:
        y: The n direct estimates.
        X: The n x p design matrix of the fixed effects.
        beta: The p current coefficients.
        matV: The model's matrices, such as `variance(fit)`: an object whose functions V, Ve and Vu
            give the covariances of y, of the sampling errors and of the random effects; VInv, VeInv
            and VuInv their inverses; and Z the design of the random effects.
        psi: The influence function, from a vector of standardised residuals to their bounded
            values, such as `psiOne`.

    Returns:
        The dense p x n matrix A. At a solution of the robust equations, A y is beta.

    Example:
        >>> import numpy as np
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import matA, psiOne
        >>> fit = rfh("yi ~ 1", data("milk"), "SD^2", solver="exact")
        >>> A = matA(fit.y, fit.x, fit.coefficients, fit.variance(), psiOne)
        >>> A.shape, np.allclose(A @ fit.y, fit.coefficients)
        ((1, 43), True)
    """
    return matAConst(y, X, matV, psi)(beta)


def matBConst(
    y: Numbers, X: NumericMatrix, beta: Numbers, matV: Covariances, psi: Psi
) -> Callable[[Numbers], np.ndarray]:
    """The matrix B of the robust random effects, as a function of the current ones.

    Args:
        y: The n direct estimates.
        X: The n x p design matrix of the fixed effects.
        beta: The p current coefficients.
        matV: The model's matrices, such as `variance(fit)`: an object whose functions V, Ve and Vu
            give the covariances of y, of the sampling errors and of the random effects; VInv, VeInv
            and VuInv their inverses; and Z the design of the random effects.
        psi: The influence function, from a vector of standardised residuals to their bounded
            values, such as `psiOne`.

    Returns:
        A function from the q random effects to the q x n matrix B, such that B (y - X beta) is
        their next reweighted estimate. What does not depend on them is computed once.

    Example:
        >>> import numpy as np
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import matBConst, psiOne
        >>> fit = rfh("yi ~ 1", data("milk"), "SD^2", solver="exact")
        >>> at = matBConst(fit.y, fit.x, fit.coefficients, fit.variance(), psiOne)
        >>> np.allclose(at(fit.re) @ (fit.y - fit.fitted), fit.re)
        True
    """
    residuals, z = dense(y) - dense(X) @ dense(beta), dense(matV.Z())
    noise, effects = matV.Ve(), matV.Vu()
    pull, precision = z.T @ dense(matV.VeInv()), dense(matV.VuInv())

    def at(re: Any) -> Array:
        weighted = pull * _weights(residuals - z @ dense(re), noise, psi)
        return np.linalg.solve(
            weighted @ z + precision * _weights(dense(re), effects, psi), weighted
        )

    return at


def matB(
    y: Numbers, X: NumericMatrix, beta: Numbers, re: Numbers, matV: Covariances, psi: Psi
) -> np.ndarray:
    """B, such that B (y - X beta) is the next reweighted estimate of the random effects.

    Args:
        y: The n direct estimates.
        X: The n x p design matrix of the fixed effects.
        beta: The p current coefficients.
        re: The q current random effects.
        matV: The model's matrices, such as `variance(fit)`: an object whose functions V, Ve and Vu
            give the covariances of y, of the sampling errors and of the random effects; VInv, VeInv
            and VuInv their inverses; and Z the design of the random effects.
        psi: The influence function, from a vector of standardised residuals to their bounded
            values, such as `psiOne`.

    Returns:
        The dense q x n matrix B. At a solution of the robust equations, B (y - X beta) is re.

    Example:
        >>> import numpy as np
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import matB, psiOne
        >>> fit = rfh("yi ~ 1", data("milk"), "SD^2", solver="exact")
        >>> B = matB(fit.y, fit.x, fit.coefficients, fit.re, fit.variance(), psiOne)
        >>> B.shape, np.allclose(B @ (fit.y - fit.fitted), fit.re)
        ((43, 43), True)
    """
    return matBConst(y, X, beta, matV, psi)(re)


def matW(
    y: Numbers, X: NumericMatrix, beta: Numbers, re: Numbers, matV: Covariances, psi: Psi
) -> np.ndarray:
    """W, such that W y is the robust predictor.

    Args:
        y: The n direct estimates.
        X: The n x p design matrix of the fixed effects.
        beta: The p current coefficients.
        re: The q current random effects.
        matV: The model's matrices, such as `variance(fit)`: an object whose functions V, Ve and Vu
            give the covariances of y, of the sampling errors and of the random effects; VInv, VeInv
            and VuInv their inverses; and Z the design of the random effects.
        psi: The influence function, from a vector of standardised residuals to their bounded
            values, such as `psiOne`.

    Returns:
        The dense n x n matrix X A + Z B (I - X A), where A y gives the coefficients and B (y - X
        beta) the random effects.

    Example:
        >>> import numpy as np
        >>> from pysae import data, rfh
        >>> from pysae.saerobust import matW, psiOne
        >>> fit = rfh("yi ~ 1", data("milk"), "SD^2", solver="exact")
        >>> W = matW(fit.y, fit.x, fit.coefficients, fit.re, fit.variance(), psiOne)
        >>> W.shape, np.allclose(W @ fit.y, fit.reblup)
        ((43, 43), True)
    """
    fixed = dense(X) @ matA(y, X, beta, matV, psi)
    smoother = dense(matV.Z()) @ matB(y, X, beta, re, matV, psi)
    return fixed + smoother - smoother @ fixed


def matWbc(
    y: Numbers, reblup: Numbers, W: NumericMatrix, samplingVar: Numbers, c: float = 1
) -> np.ndarray:
    """The weights of the predictor that is kept within c standard errors of y.

    Args:
        y: The n direct estimates.
        reblup: The n robust predictions.
        W: The n x n matrix for which W y is reblup.
        samplingVar: The sampling variances of y.
        c: The number of standard errors by which a prediction may differ from y.

    Returns:
        The dense n x n matrix whose product with y is the bias-corrected predictor. A row is that
        of W where reblup is within the limit. Elsewhere it weights the area's own y alone, and is
        not finite if that is 0.

    Example:
        >>> from pysae.saerobust import matWbc
        >>> y, W = [2, 8], [[0.5, 0.5], [0.5, 0.5]]
        >>> (matWbc(y, [5, 5], W, samplingVar=[1, 16]) @ y).tolist()
        [3.0, 5.0]
    """
    return limited_weights(y, reblup, dense(W), samplingVar, c)


def matTZ1(nDomains: int = 10, nTime: int = 10) -> np.ndarray:
    """The design of a panel's area effects.

    Args:
        nDomains: The number of areas.
        nTime: The number of periods in each area.

    Returns:
        A dense matrix of zeros and ones with a column for each area. Its nDomains * nTime rows are
        sorted by area, then period.

    Raises:
        InputError: nDomains or nTime is not a positive whole number.

    Example:
        >>> from pysae.saerobust import matTZ1
        >>> matTZ1(2, 2).tolist()
        [[1.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.0, 1.0]]
    """
    return np.repeat(
        np.eye(options.count(nDomains, "nDomains")), options.count(nTime, "nTime"), axis=0
    )


def matTZ(nDomains: int, nTime: int) -> np.ndarray:
    """The design of a panel's area effects and time effects.

    Args:
        nDomains: The number of areas.
        nTime: The number of periods in each area.

    Returns:
        A dense matrix of zeros and ones, whose nDomains * nTime rows are sorted by area, then
        period. It has a column for each area, followed by the identity for the time effects.

    Raises:
        InputError: nDomains or nTime is not a positive whole number.

    Example:
        >>> from pysae.saerobust import matTZ
        >>> matTZ(2, 2)
        array([[1., 0., 1., 0., 0., 0.],
               [1., 0., 0., 1., 0., 0.],
               [0., 1., 0., 0., 1., 0.],
               [0., 1., 0., 0., 0., 1.]])
    """
    areas = matTZ1(nDomains, nTime)
    return np.hstack([areas, np.eye(len(areas))])
