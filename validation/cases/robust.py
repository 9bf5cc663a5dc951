"""pysae.saerobust against saeRobust."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Final

import numpy as np
import pandas as pd
from scipy import sparse

import pysae
from pysae import saerobust as sr
from pysae.families.area_level.robust.r_reference import robust_arguments
from pysae.parity.calls import RCall
from pysae.parity.tolerances import ROBUST
from validation import simulate
from validation.case import Arguments, Case, Evidence, call, in_recorded_share

BOTH: Final = ("reblup", "reblupbc")
MILK = {"formula": "yi ~ as.factor(MajorArea)", "samplingVar": "SD^2"}
MODELS = ("plain", "spatial", "temporal", "spatio_temporal")


def contaminated(
    model: str, areas: int, seed: int, outliers: float = 0.08, **options: Any
) -> Arguments:
    """One of the four models, with a share of the estimates shifted far away."""
    weights = simulate.irregular(areas, seed)
    correlations = (None, sr.corSAR1(weights), sr.corAR1(4), sr.corSAR1AR1(4, weights))
    if "temporal" in model:
        data = simulate.panel(weights, 4, seed, (4.0, 0.4, 3.0, 0.2))
    else:
        data = simulate.spatial(weights, seed, 3.0, 0.5 * (model == "spatial"))
    shifted = np.random.RandomState(seed).uniform(size=len(data)) < outliers
    data = data.assign(y=data.y + 12.0 * shifted)
    given = {"formula": "y ~ x + z", "data": data, "samplingVar": "v"}
    return given | {"correlation": correlations[MODELS.index(model)], **options}


def grapes(spatial: bool = True) -> Arguments:
    given = {
        "formula": "grapehect ~ area + workdays - 1",
        "data": pysae.data("grapes"),
        "samplingVar": "var",
    }
    return given | {"correlation": sr.corSAR1(pysae.data("grapesprox")) if spatial else None}


def _spacetime(spatial: bool) -> Arguments:
    correlation = sr.corSAR1AR1(3, pysae.data("spacetimeprox")) if spatial else sr.corAR1(3)
    return {
        "formula": "Y ~ X1 + X2",
        "data": pysae.data("spacetime"),
        "samplingVar": "Var",
        "correlation": correlation,
    }


def _from_arrays() -> Arguments:
    milk = pysae.data("milk")
    return {
        "formula": milk.yi,
        "data": np.column_stack([np.ones(43), milk.ni]),
        "samplingVar": milk.SD**2,
    }


def _with_zero_variance() -> pd.DataFrame:
    return pysae.data("milk").assign(SD=lambda milk: milk.SD.mask(milk.index == 3, 0.0))


def in_r(function: str) -> Callable[[Arguments], RCall]:
    return lambda arguments: RCall(function, robust_arguments(arguments))


def _bootstrap(arguments: Arguments) -> dict[str, Any]:
    fit = sr.rfh(**{name: value for name, value in arguments.items() if name != "B"})
    return {"mse": fit.mse("boot", BOTH, arguments["B"]), "next_sample": sr.bootstrap(fit)}


def _called(value: Any) -> Any:
    return value() if callable(value) else {name: _called(value[name]) for name in value}


def _matrices(arguments: Arguments) -> dict[str, Any]:
    fit = sr.rfh(**arguments, maxIter=1, maxIterParam=2, maxIterRe=1)
    matrices, psi = sr.variance(fit), partial(sr.psiOne, k=fit.k)
    model = (fit.y, fit.x, fit.coefficients)
    weights = sr.matW(*model, fit.re, matrices, psi)
    return {
        "variance": _called(matrices),
        "weights": sr.weights(fit, c=0.5),
        "score": sr.score(fit),
        "predict": sr.predict(fit, ("linear", *BOTH), c=0.5),
        "update": sr.update(fit, y=fit.y.to_numpy()[::-1], maxIter=3),
        "matA": sr.matA(*model, matrices, psi),
        "matB": sr.matB(*model, fit.re, matrices, psi),
        "matW": weights,
        "matWbc": sr.matWbc(fit.y, fit.reblup, weights, fit.samplingVar),
        "matU": _called(sr.matU(matrices.V())),
        "matTrace": sr.matTrace(matrices.V()),
    }


def _tools(arguments: Arguments) -> dict[str, Any]:
    damped = sr.addHistory(sr.addAverageDamp(lambda x: np.array([2, 300]) / x))
    step = sr.addCounter(sr.addConstraintMax(sr.addConstraintMin(lambda x: 3 * x, -5), 50))
    capped = sr.fixedPoint(step, np.array([-1, 1]), sr.addMaxIter(sr.convCritAbsolute(), 3))
    equation = {"f": lambda x: x**2 - [2, 3], "f1": lambda x: np.diag(2 * x)}
    x = sr.testMatX(arguments["a"], sparse.csr_array(arguments["b"]))
    return {
        "history": sr.fixedPoint(damped, np.ones(2), sr.convCritRelative(1e-4)).history,
        "capped": capped,
        "count": capped.count,
        "newton": sr.newtonRaphson(equation, np.ones(2), sr.convCritAbsolute(0.01)),
        "psiOne": sr.psiOne(arguments["a"], 2),
        "slope": sr.psiOne(arguments["a"], 2, True),
        "getK": sr.getK([0.1, 1.345, 3]),
        "matTZ": sr.matTZ(2, 3),
        "matTZ1": sr.matTZ1(),
        "testRook": sr.testRook(4),
        "testMatX": x,
        "testResponse0": sr.testResponse0(x),
        "testResponse": sr.testResponse(sr.testResponse0(x)),
    }


def _exports(arguments: Arguments) -> dict[str, Any]:
    return {"names": sorted(getattr(pysae, arguments["package"].lower()).__all__)}


def cases(sweep: float) -> Iterator[Case]:
    case = partial(Case, tolerances=ROBUST, packages=("saeRobust",))
    fit = partial(case, function="rfh")
    boot = partial(
        case, function="bootstrap", seed=4, in_python=_bootstrap, in_r=in_r("robust_bootstrap")
    )
    yield fit("robust/milk", arguments=call("milk", **MILK))
    yield fit("robust/arrays", arguments=_from_arrays)
    yield fit("robust/zero_variance", arguments=call(_with_zero_variance, **MILK))
    controls = {"k": 2.0, "tol": 1e-9, "maxIter": 7, "maxIterParam": 3, "maxIterRe": 4}
    starts = {"x0Coef": [1, 0, 0, 0], "x0Var": 0.1, "x0Re": [0.01] * 43, "K": 0.9}
    yield fit("robust/controls", arguments=call("milk", **MILK, **controls, **starts))
    yield boot("robust/bootstrap_milk", arguments=call("milk", **MILK, B=8))
    tied = call(lambda: pysae.data("milk").round({"SD": 2}), **MILK, B=2)
    yield boot("robust/bootstrap_tied_variances", arguments=tied)
    for name, spatial in [("without_W", False), ("with_W", True)]:
        on_sae = partial(fit, recorded=False, packages=("saeRobust", "sae"))
        yield on_sae(f"robust/grapes_{name}", arguments=partial(grapes, spatial))
        # With W, R's path runs along rho = -0.99999, where C loses ten digits. R then misses its
        # own result by 2e-5, and its own iteration count, when the data change in their last bit.
        tolerances = {"iterations.*": None, "*": 1e-4} if spatial else None
        yield on_sae(
            f"robust/spacetime_{name}",
            arguments=partial(_spacetime, spatial),
            tolerances=tolerances,
        )
    for model in MODELS:
        size = 12 if "temporal" in model else 40
        yield fit(f"robust/{model}", arguments=partial(contaminated, model, size, 1))
        # Of a bootstrap with correlated effects, stock R can match only the fit: the case above.
        yield boot(
            f"robust/bootstrap_{model}",
            arguments=partial(contaminated, model, size, 1, B=2),
            evidence=Evidence.STOCK if model == "plain" else Evidence.OWN_DRAWS,
        )
        small = partial(contaminated, model, 5 if "temporal" in model else 12, 2, 0.2)
        yield case(
            f"robust/matrices_{model}",
            "saeRobust's matrices",
            small,
            in_python=_matrices,
            in_r=in_r("robust_matrices"),
        )
    blocks: Callable[[], Arguments] = partial(
        dict, a=np.array([[1.0, -3], [2, 4]]), b=np.array([[5.0, 7], [6, 8]])
    )
    yield case(
        "robust/tools",
        "saeRobust's tools",
        blocks,
        seed=1,
        in_python=_tools,
        in_r=partial(RCall, "robust_tools"),
    )
    for package in ("sae", "saeRobust"):
        yield case(
            f"exports/{package}",
            "exports",
            partial(dict, package=package),
            packages=(package,),
            in_python=_exports,
            in_r=partial(RCall, "exported_names"),
        )

    draws = np.random.RandomState(5)
    for i in range(int(48 * sweep)):
        model = MODELS[i % 4]
        size = int(draws.choice([10, 16, 24] if "temporal" in model else [30, 60, 100]))
        # R ignores k in the temporal models' variance step, so only its default can be compared.
        k = 1.345 if "temporal" in model else draws.choice([0.8, 1.345, 2.5])
        arguments = partial(contaminated, model, size, 10 + i, draws.choice([0.0, 0.05, 0.15]), k=k)
        is_kept = in_recorded_share(i) and i < 30  # R's iterates make these recordings large.
        yield fit(f"robust/sweep_{i}", arguments=arguments, recorded=is_kept)
