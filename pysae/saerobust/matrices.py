"""Huber's function, and the dense matrices of the robust equations.

These are for inspection and for users' own models. `matV` is anything with the functions V, VInv,
Ve, VeInv, Vu, VuInv and Z, such as the `variance` of a fit. `rfh` itself forms none of them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pysae.core.record import Fields
from pysae.engine.linalg import Array
from pysae.families.robust import huber
from pysae.families.robust.matrices import limited_weights
from pysae.inputs import options

Psi = Callable[[Array], Array]


def dense(value: Any) -> Array:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, dtype=float)


def psiOne(u: Any, k: float = 1.345, deriv: bool = False) -> Array:
    """Huber's influence function, which clips u at k; or its derivative."""
    values = dense(u).ravel(order="F")
    return (
        np.where(np.isnan(values), np.nan, np.abs(values) <= k) if deriv else np.clip(values, -k, k)
    )


def getK(k: Any) -> Any:
    """The mean of psiOne(z, k)^2 for a standard normal z."""
    return (
        huber.expected_square(float(k)) if np.ndim(k) == 0 else np.array([getK(one) for one in k])
    )


def matTrace(x: Any) -> float:
    """The sum of the diagonal."""
    return float(np.trace(dense(x)))


def matU(V: Any) -> Fields:
    """The functions U, sqrt and sqrtInv: the diagonal of V to the powers 1, 1/2 and -1/2."""
    variances = dense(V).diagonal()

    def power(exponent: float) -> Callable[[], Array]:
        return lambda: np.diag(variances**exponent)

    return Fields({"U": power(1), "sqrt": power(0.5), "sqrtInv": power(-0.5)})


def _weights(values: Array, covariance: Any, psi: Psi) -> Array:
    scaled = values / np.sqrt(dense(covariance).diagonal())
    return np.divide(psi(scaled), scaled, out=np.ones_like(scaled), where=scaled != 0)


def matAConst(y: Any, X: Any, matV: Any, psi: Psi) -> Callable[[Any], Array]:
    """`matA` as a function of beta."""
    y, x, covariance = dense(y), dense(X), matV.V()
    solved = x.T @ dense(matV.VInv())

    def at(beta: Any) -> Array:
        weighted = solved * _weights(y - x @ dense(beta), covariance, psi)
        return np.linalg.solve(weighted @ x, weighted)

    return at


def matA(y: Any, X: Any, beta: Any, matV: Any, psi: Psi) -> Array:
    """A, such that A y is the next reweighted estimate of the coefficients."""
    return matAConst(y, X, matV, psi)(beta)


def matBConst(y: Any, X: Any, beta: Any, matV: Any, psi: Psi) -> Callable[[Any], Array]:
    """`matB` as a function of the random effects."""
    residuals, z = dense(y) - dense(X) @ dense(beta), dense(matV.Z())
    noise, effects = matV.Ve(), matV.Vu()
    pull, precision = z.T @ dense(matV.VeInv()), dense(matV.VuInv())

    def at(re: Any) -> Array:
        weighted = pull * _weights(residuals - z @ dense(re), noise, psi)
        return np.linalg.solve(
            weighted @ z + precision * _weights(dense(re), effects, psi), weighted
        )

    return at


def matB(y: Any, X: Any, beta: Any, re: Any, matV: Any, psi: Psi) -> Array:
    """B, such that B (y - X beta) is the next reweighted estimate of the random effects."""
    return matBConst(y, X, beta, matV, psi)(re)


def matW(y: Any, X: Any, beta: Any, re: Any, matV: Any, psi: Psi) -> Array:
    """W, such that W y is the robust predictor."""
    fixed = dense(X) @ matA(y, X, beta, matV, psi)
    smoother = dense(matV.Z()) @ matB(y, X, beta, re, matV, psi)
    return fixed + smoother - smoother @ fixed


def matWbc(y: Any, reblup: Any, W: Any, samplingVar: Any, c: float = 1) -> Array:
    """W for the predictor that is kept within c standard errors of y."""
    return limited_weights(y, reblup, dense(W), samplingVar, c)


def matTZ1(nDomains: int = 10, nTime: int = 10) -> Array:
    """The design of a panel's area effects."""
    return np.repeat(
        np.eye(options.count(nDomains, "nDomains")), options.count(nTime, "nTime"), axis=0
    )


def matTZ(nDomains: int, nTime: int) -> Array:
    """The design of a panel's area effects and time effects."""
    areas = matTZ1(nDomains, nTime)
    return np.hstack([areas, np.eye(len(areas))])
