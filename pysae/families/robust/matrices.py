"""The dense matrices that a robust fit builds on request."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysae.core.record import Record
from pysae.engine.covariance.area_effect import AreaEffect
from pysae.engine.linalg import Array
from pysae.families.robust.effects import CorrelatedEffects, effects_at
from pysae.families.robust.model import RobustModel


@dataclass(frozen=True, eq=False, repr=False)
class Variance(Record):
    """A fit's covariance matrices. As in R each is a function, and it builds a dense matrix."""

    _model: RobustModel

    def keys(self) -> tuple[str, ...]:
        names = ("V", "VInv", "Ve", "VeInv", "Vu", "VuInv", "Z", "deriv")
        spatial, temporal = ("Omega1",), ("Omega1", "Omega2", "Z1", "ZVuBarZ", "ZVuZInv")
        return names + ((), spatial, temporal, temporal)[len(self._model.theta) - 1]

    def __repr__(self) -> str:
        return f"<Variance: {', '.join(self.keys())}>"

    def _marginal(self, method: str) -> Array:
        marginal = self._model.problem.covariance.at(self._model.theta[None])
        return getattr(marginal, method)(np.eye(len(self._model.data.direct))[None])[0]

    def _parts(self) -> tuple[Array, Array, Array]:
        """Z, S and P, with Var(u) = diag(S) P^-1."""
        effects = effects_at(self._model.problem.covariance, self._model.theta[None])
        if isinstance(effects, CorrelatedEffects):
            return effects.design.toarray(), effects.variances, effects.matrix.toarray()
        return (
            np.eye(effects.noise.size),
            np.full(effects.noise.size, self._model.theta[0]),
            np.eye(effects.noise.size),
        )

    def V(self) -> Array:
        return self._marginal("effects") + self.Ve()

    def VInv(self) -> Array:
        return self._marginal("solve")

    def Ve(self) -> Array:
        return np.diag(self._model.data.vardir)

    def VeInv(self) -> Array:
        return np.diag(1 / self._model.data.vardir)

    def Vu(self) -> Array:
        _, variances, precision = self._parts()
        return variances[:, None] * np.linalg.inv(precision)

    @np.errstate(all="ignore")
    def VuInv(self) -> Array:
        _, variances, precision = self._parts()
        return np.where(precision == 0, 0.0, precision / variances)

    def Z(self) -> Array:
        return self._parts()[0]

    @property
    def deriv(self) -> dict[str, Callable[[], Array]]:
        """The derivative of V in each parameter."""

        def derivative(i: int) -> Callable[[], Array]:
            return lambda: self._marginal("derivatives")[i]

        return {name: derivative(i) for name, i in self._model.naming.derivatives.items()}

    def _areas(self) -> int:
        covariance = self._model.problem.covariance
        return (
            covariance.areas.count if isinstance(covariance, AreaEffect) else covariance.noise.size
        )

    def Omega1(self) -> Array:
        return np.linalg.inv(self._parts()[2][: self._areas(), : self._areas()])

    def Omega2(self) -> Array:
        first = slice(self._areas(), self._areas() + len(self._model.data.direct) // self._areas())
        return np.linalg.inv(self._parts()[2][first, first])

    def Z1(self) -> Array:
        return self.Z()[:, : self._areas()]

    @property
    def ZVuBarZ(self) -> dict[str, Callable[[], Array]]:
        return {name: matrix for name, matrix in self.deriv.items() if name.startswith("sigma")}

    def ZVuZInv(self) -> Array:
        return np.linalg.inv(self._marginal("effects"))


@dataclass(frozen=True, eq=False, repr=False)
class Weights(Record):
    """The dense matrices that write a fit as linear in y. Each is built when it is read."""

    fields = ("W", "Wbc", "A", "B")

    _model: RobustModel
    _c: float

    def __repr__(self) -> str:
        return f"<Weights: {', '.join(self.fields)}>"

    @property
    def W(self) -> Array:
        """The predictor is W y."""
        return self._model.linearised().weights()

    @property
    def Wbc(self) -> Array:
        """The bias-corrected predictor is Wbc y."""
        model = self._model
        return limited_weights(
            model.data.direct, model.synthetic + model.effects, self.W, model.data.vardir, self._c
        )

    @property
    def A(self) -> Array:
        """The coefficients are A y."""
        return self._model.control.transform @ self._model.linearised().coefficient_map

    @property
    def B(self) -> Array:
        """The random effects are B (y - X b)."""
        return self._model.linearised().smoother(np.eye(len(self._model.data.direct))).T


@np.errstate(all="ignore")
def limited_weights(y: Any, reblup: Any, weights: Any, noise: Any, c: float) -> Array:
    """W, with a multiple of y's own unit row wherever the predictor strays from y too far."""
    y, limit = np.asarray(y, dtype=float), c * np.sqrt(np.asarray(noise, dtype=float))
    away = np.asarray(reblup, dtype=float) - y
    own = np.diag(1 + np.sign(away) * limit / y)
    return np.where((np.abs(away) > limit)[:, None], own, np.asarray(weights, dtype=float))
