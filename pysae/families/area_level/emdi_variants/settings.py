"""The checked options of fh: its scales, its methods, and which of them go together."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.inputs import limits, options

_POINTS = np.linspace(-8, 8, 65)
_WEIGHTS = np.exp(-(_POINTS**2) / 2) / np.exp(-(_POINTS**2) / 2).sum()
"""The trapezoid rule for a standard normal, which is exact to rounding for a smooth function."""
_RIGHT_ANGLE = np.pi / 2


class Scale(ABC):
    bounds = (-np.inf, np.inf)
    """The least and the greatest value on the published scale."""

    @abstractmethod
    def forward(self, direct: Array, vardir: Array, sizes: Array) -> tuple[Array, Array]:
        """The direct estimates and their variances on this scale, given effective sample sizes."""

    @abstractmethod
    def back(self, values: Array) -> Array:
        """The inverse of `forward`. It never falls, so it also turns an interval's limits back."""

    def possible_bias(self, values: Array, noise: Array) -> Array:
        """How far transforming may pull direct estimates with these variances from values."""
        return np.zeros_like(values)

    def expectation(self, mean: Array, variance: Array) -> Array:
        """The mean of `back` over a normal distribution."""
        return self._spread_back(mean, variance) @ _WEIGHTS

    def squared_error(self, estimate: Array, mean: Array, variance: Array) -> Array:
        """The mean squared gap between an estimate and `back` of a normal variable."""
        return (self._spread_back(mean, variance) - estimate[..., None]) ** 2 @ _WEIGHTS

    def _spread_back(self, mean: Array, variance: Array) -> Array:
        return self.back(mean[..., None] + np.sqrt(variance)[..., None] * _POINTS)


class Identity(Scale):
    def forward(self, direct: Array, vardir: Array, sizes: Array) -> tuple[Array, Array]:
        return direct, vardir

    def back(self, values: Array) -> Array:
        return values


class Log(Scale):
    bounds = (0.0, np.inf)

    def forward(self, direct: Array, vardir: Array, sizes: Array) -> tuple[Array, Array]:
        return np.log(direct), vardir / direct**2

    def back(self, values: Array) -> Array:
        return np.exp(values)

    def expectation(self, mean: Array, variance: Array) -> Array:
        return np.exp(mean + variance / 2)


class Logit(Scale):
    bounds = (0.0, 1.0)

    def forward(self, direct: Array, vardir: Array, sizes: Array) -> tuple[Array, Array]:
        rates = np.where(direct == 0, 0.001, np.where(direct == 1, 0.999, direct))
        return logit(rates), vardir / (rates * (1 - rates)) ** 2

    def back(self, values: Array) -> Array:
        return expit(values)


class Arcsine(Scale):
    """The scale arcsin(sqrt(rate)), for rates between 0 and 1.

    An angle below 0 stands for a rate of 0, and one past a right angle for a rate of 1.
    """

    bounds = (0.0, 1.0)

    def forward(self, direct: Array, vardir: Array, sizes: Array) -> tuple[Array, Array]:
        return np.arcsin(np.sqrt(direct)), 1 / (4 * sizes)

    def back(self, values: Array) -> Array:
        return np.sin(np.clip(values, 0, _RIGHT_ANGLE)) ** 2

    def possible_bias(self, values: Array, noise: Array) -> Array:
        """A count's angle is pulled towards the nearer end, by at most half a standard error."""
        inside = np.clip(values, 1e-9, _RIGHT_ANGLE - 1e-9)
        return np.clip(-noise / np.tan(2 * inside), -np.sqrt(noise) / 2, np.sqrt(noise) / 2)

    def expectation(self, mean: Array, variance: Array) -> Array:
        """E back(t) for a normal t, in closed form from sin^2 t = (1 - Re exp(2it)) / 2."""
        deviation = np.sqrt(np.maximum(variance, 1e-30))
        low, high = (np.clip((end - mean) / deviation, -30, 30) for end in (0, _RIGHT_ANGLE))
        tilted = ndtr(high - 2j * deviation) - ndtr(low - 2j * deviation)
        cosine = (np.exp(2j * mean - 2 * variance) * tilted).real
        return np.clip((ndtr(high) - ndtr(low) - cosine) / 2 + ndtr(-high), 0, 1)


SCALES: dict[str, Scale] = {"no": Identity(), "log": Log(), "arcsin": Arcsine(), "logit": Logit()}


ADJUSTED = ("amrl", "ampl", "amrl_yl", "ampl_yl")
ROBUST = ("reblup", "reblupbc")
_LIKELIHOOD = ("reml", "ml")
_SPATIAL_BOOT = ("spatialparboot", "spatialparbootbc")
_JACKKNIVES = ("jackknife", "weighted_jackknife")

_COMBINATIONS: list[tuple[tuple[str, ...], str, tuple[str | None, ...], str, tuple[str, ...]]] = [
    # The methods, the transformation, its back-transformations, the correlation, the MSE types.
    ((*_LIKELIHOOD, *ADJUSTED), "no", (None,), "no", ("analytical", "integrated")),
    (_LIKELIHOOD, "log", ("bc_crude",), "no", ("analytical", "integrated")),
    (("ml",), "log", ("bc_sm",), "no", ("analytical", "integrated")),
    (_LIKELIHOOD, "arcsin", ("naive",), "no", ("boot", *_JACKKNIVES, "integrated")),
    (_LIKELIHOOD, "arcsin", ("bc",), "no", ("boot", "integrated")),
    (_LIKELIHOOD, "logit", ("naive", "bc"), "no", ("boot", "integrated")),
    (("ml",), "no", (None,), "spatial", ("analytical", *_SPATIAL_BOOT, "integrated")),
    (
        ("reml",),
        "no",
        (None,),
        "spatial",
        ("analytical", *_SPATIAL_BOOT, "spatialnonparboot", "spatialnonparbootbc", "integrated"),
    ),
    (("me",), "no", (None,), "no", ("jackknife",)),
    (ROBUST, "no", (None,), "no", ("pseudo", "boot", "integrated")),
    (ROBUST, "no", (None,), "spatial", ("pseudo", "boot", "integrated")),
]


@dataclass(frozen=True)
class Settings:
    method: str
    transformation: str
    backtransformation: str | None
    correlation: str
    mse_type: str | None
    """None when no MSE is wanted."""
    interval: tuple[float, float] | None
    k: float
    mult_constant: float
    tol: float
    maxit: int
    mse_samples: int
    criteria_samples: int
    seed: int | None
    solver: str


def settings_of(given: Mapping[str, Any]) -> Settings:
    """Check fh's arguments, given by name, and gather its options."""
    method = options.choice(given["method"], "method", (*_LIKELIHOOD, *ADJUSTED, "me", *ROBUST))
    transformation = options.choice(given["transformation"], "transformation", tuple(SCALES))
    correlation = options.choice(given["correlation"], "correlation", ("no", "spatial"))
    back = None if transformation == "no" else given["backtransformation"]
    mse_type = given["mse_type"] if options.flag(given["MSE"], "MSE") else None
    if mse_type is not None:
        known = dict.fromkeys(name for *_, names in _COMBINATIONS for name in names)
        options.choice(mse_type, "mse_type", tuple(known))
    _check_combination(method, transformation, back, correlation, mse_type)
    for name, is_needed, option in (
        ("eff_smpsize", transformation == "arcsin", 'transformation="arcsin"'),
        ("corMatrix", correlation == "spatial", 'correlation="spatial"'),
        ("Ci", method == "me", 'method="me"'),
    ):
        if is_needed and given[name] is None:
            raise InputError(f"{option} needs {name}.")
        if not is_needed and given[name] is not None and name != "eff_smpsize":
            raise InputError(f"{name} would be ignored: it is used only with {option}.")
    samples = [*np.ravel(np.array(given["B"], dtype=object)), 0]
    if len(samples) not in (2, 3):
        raise InputError("B must be one number, or two: for the MSE and for the criteria.")
    return Settings(
        method,
        transformation,
        back,
        correlation,
        mse_type,
        _interval(given["interval"]),
        options.real(given["k"], "k", 0),
        options.real(given["mult_constant"], "mult_constant", 0, closed=True),
        options.real(given["tol"], "tol", 0),
        options.count(given["maxit"], "maxit"),
        options.count(samples[0], "B", 0),
        options.count(samples[1], "B", 0),
        given["seed"],
        options.choice(given["solver"], "solver", ("r", "exact")),
    )


def _check_combination(
    method: str, transformation: str, back: str | None, correlation: str, mse_type: str | None
) -> None:
    for methods, scale, backs, link, mse_types in _COMBINATIONS:
        is_model = (transformation, correlation) == (scale, link) and back in backs
        if method in methods and is_model and mse_type in (None, *mse_types):
            return
    valid = [
        f"- method {' or '.join(methods)}"
        + ("" if scale == "no" else f", transformation {scale} with {' or '.join(map(str, backs))}")
        + ("" if link == "no" else ", correlation spatial")
        + f": mse_type {', '.join(mse_types)}"
        for methods, scale, backs, link, mse_types in _COMBINATIONS
    ]
    raise InputError(
        f"fh cannot combine method={method!r}, transformation={transformation!r}, "
        f"backtransformation={back!r}, correlation={correlation!r}"
        f"{f' and mse_type={mse_type!r}' if mse_type else ''}. The valid combinations are:\n"
        + "\n".join(valid)
    )


def check_jackknife(settings: Settings, sampled: int) -> None:
    if settings.mse_type in _JACKKNIVES and sampled > limits.JACKKNIFE_AREAS:
        remedy = (
            "MSE=False, or fit groups of areas" if settings.method == "me" else 'mse_type="boot"'
        )
        raise InputError(
            f"The jackknife refits the model once for each of {sampled:,} sampled areas, and the "
            f"limit is {limits.JACKKNIFE_AREAS:,}. Use {remedy}."
        )


def _interval(given: Any) -> tuple[float, float] | None:
    if given is None:
        return None
    if np.shape(given) != (2,):
        raise InputError("interval must be two numbers: the least and the greatest variance.")
    low = options.real(next(iter(given)), "The lower end of interval", 0, closed=True)
    return low, options.real(list(given)[1], "The upper end of interval", low)
