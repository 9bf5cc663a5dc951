"""What a robust fit builds only on request: saeRobust's dense matrices and its iterates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.record import Fields, Record
from pysae.engine.numerics.linalg import Array
from pysae.families.area_level.robust.fixed_point import solve_effects
from pysae.families.area_level.robust.model import RobustModel


@dataclass(frozen=True, eq=False, repr=False)
class Variance(Record):
    """A fit's covariance matrices. As in R each is a function, and it builds a dense matrix.

    Attributes:
        V, VInv: The covariance of the direct estimates, and its inverse over the sampled rows.
        Ve, VeInv: That of the sampling errors, infinite for an unsampled row, and its inverse.
        Vu, VuInv, Z: That of the random effects, its inverse, and their design.
        deriv: By parameter, the derivative of V.
        Omega1: With a correlation, the shape of the area effects' covariance.
        Omega2, Z1, ZVuBarZ, ZVuZInv: In a panel, the shape of one area's time effects, the design
            of the area effects, the derivatives in the variances, and the inverse of Z Vu Z'.

    Example:
        >>> from pysae import data, rfh
        >>> rfh("yi ~ 1", data("milk"), "SD^2").variance().V().shape
        (43, 43)
    """

    _model: RobustModel

    def keys(self) -> tuple[str, ...]:
        names = ("V", "VInv", "Ve", "VeInv", "Vu", "VuInv", "Z", "deriv")
        return names + self._model.structure.matrices

    def __repr__(self) -> str:
        return f"<Variance: {', '.join(self.keys())}>"

    def _marginal(self, method: str) -> Array:
        marginal = self._model.equations().marginal
        return getattr(marginal, method)(np.eye(len(self._model.data.direct))[None])[0]

    def _parts(self) -> tuple[Array, Array, Array]:
        """Z, S and P, with Var(u) = diag(S) P^-1."""
        effects = self._model.effect_equation()
        count = effects.collect(np.ones((1, effects.noise.size))).shape[-1]
        units = np.eye(count)
        variances = np.broadcast_to(effects.variances.ravel(), count)
        return effects.spread(units).T, variances, effects.precision(units)

    def V(self) -> np.ndarray:
        """The covariance of the direct estimates."""
        return self._marginal("effects") + self.Ve()

    def VInv(self) -> np.ndarray:
        """The inverse of V over the sampled rows."""
        return self._marginal("solve")

    def Ve(self) -> np.ndarray:
        """The covariance of the sampling errors."""
        return np.diag(self._model.effect_equation().noise)

    def VeInv(self) -> np.ndarray:
        """The inverse of Ve."""
        return np.diag(1 / self._model.effect_equation().noise)

    def Vu(self) -> np.ndarray:
        """The covariance of the random effects."""
        _, variances, precision = self._parts()
        return variances[:, None] * np.linalg.inv(precision)

    @np.errstate(all="ignore")
    def VuInv(self) -> np.ndarray:
        """The inverse of Vu."""
        _, variances, precision = self._parts()
        return np.where(precision == 0, 0.0, precision / variances)

    def Z(self) -> np.ndarray:
        """The design of the random effects."""
        return self._parts()[0]

    @property
    def deriv(self) -> dict[str, Callable[[], Array]]:
        """The derivative of V in each parameter."""

        def derivative(i: int) -> Callable[[], Array]:
            return lambda: self._marginal("derivatives")[i]

        return {name: derivative(i) for name, i in self._model.structure.derivative_names.items()}

    def _areas(self) -> int:
        problem = self._model.problem
        return problem.y.size if problem.structure.is_plain else problem.areas.count

    def Omega1(self) -> np.ndarray:
        """The covariance of the area effects, divided by their variance parameter."""
        return np.linalg.inv(self._parts()[2][: self._areas(), : self._areas()])

    def Omega2(self) -> np.ndarray:
        """The covariance of one area's time effects, divided by their variance parameter."""
        first = slice(self._areas(), self._areas() + len(self._model.data.direct) // self._areas())
        return np.linalg.inv(self._parts()[2][first, first])

    def Z1(self) -> np.ndarray:
        """The design of the area effects."""
        return self.Z()[:, : self._areas()]

    @property
    def ZVuBarZ(self) -> dict[str, Callable[[], Array]]:
        """The derivative of V in each variance."""
        return {name: matrix for name, matrix in self.deriv.items() if name.startswith("sigma")}

    def ZVuZInv(self) -> np.ndarray:
        """The inverse of Z Vu Z'."""
        return np.linalg.inv(self._marginal("effects"))


class Components(pd.Series):
    """The variance parameters. R's variance() shares the name, so calling them gives that."""

    _metadata = ["_name", "_matrices"]  # noqa: RUF012

    def __call__(self) -> Variance:
        return self._matrices


@dataclass(frozen=True, eq=False, repr=False)
class Weights(Record):
    """The dense matrices that write a fit as linear in y. Each is built when it is read.

    Attributes:
        W, Wbc: reblup is W y, and reblupbc is Wbc y.
        A, B: The coefficients are A y, and the random effects are B (y - X b).

    Example:
        >>> from pysae import data, rfh
        >>> rfh("yi ~ 1", data("milk"), "SD^2").weights().A.shape
        (1, 43)
    """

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
            model.data.direct, model.estimates(), self.W, model.data.vardir, self._c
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


@np.errstate(all="ignore")
def iterates(model: RobustModel) -> Fields:
    found = model.found
    space = model.problem.covariance.space
    correlations = dict(zip(model.structure.correlation_histories, space.correlations, strict=True))
    if found.effect_start is None:
        last = {
            "coefficients": model.coefficients,
            **{n: model.theta[[i]] for n, i in correlations.items()},
            "variance": model.theta[list(space.variances)],
        }
        blocks = {name: [np.append(row, found.estimate.iterations)] for name, row in last.items()}
        blocks["re"] = [np.append(found.effects, found.effect_steps)]
    else:
        sources = {
            "coefficients": "coefficients",
            **{n: space.names[i] for n, i in correlations.items()},
            "variance": "variance",
        }
        blocks = {name: found.histories[source] for name, source in sources.items()}
        trail: list[Array] = []
        effects = model.effect_equation()
        solve_effects(
            effects,
            model.problem.y - model.synthetic,
            found.effect_start,
            model.problem.k,
            model.control.limits,
            trail,
        )
        blocks["re"] = [np.append(row, i + 1) for i, row in enumerate(trail)]
    return Fields({name: np.array(rows) for name, rows in blocks.items()})
