"""The calls whose growth is measured, and the axes along which each can grow."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pysae
from pysae import indicators
from validation.benchmarks.growth_data import Inputs
from validation.case import Arguments

AREA = ("areas", "covariates", "levels")
SPATIAL = (*AREA, "neighbours")
PANEL = (*AREA, "periods")
SPACE_TIME = (*PANEL, "neighbours")
TARGETS = (*AREA, "targets")
UNIT = (*AREA, "units")
DIRECT = ("areas", "units")

_POVERTY_LINE = 20.0


@dataclass(frozen=True)
class Case:
    name: str
    """It starts with the function's name, in backticks."""
    axes: tuple[str, ...]
    prepare: Callable[[Inputs], Callable[[], object]]
    """Makes the inputs, and returns the call to measure."""
    usual: Inputs = field(default_factory=Inputs)

    @property
    def function(self) -> str:
        return self.name.split("`")[1]


def _estimator(
    name: str, axes: tuple[str, ...], arguments: Callable[[Inputs], Arguments], **options: Any
) -> Case:
    def prepare(inputs: Inputs) -> Callable[[], object]:
        given = arguments(inputs) | options
        if "B" in axes:
            given |= {"B": inputs.B, "rng": np.random.default_rng(1)}
        return partial(getattr(pysae, name.split("`")[1]), **given)

    return Case(name, axes, prepare)


def _after(name: str, fit: Case, use: Callable[[Any, Inputs], object], *axes: str) -> Case:
    """Something done with a result. The fit itself is not measured."""
    return Case(name, fit.axes + axes, lambda inputs: partial(use, fit.prepare(inputs)(), inputs))


def _with_fewer_samples(case: Case, samples: int) -> Case:
    """For a bootstrap that would otherwise take most of the run."""
    return replace(case, name=f"{case.name}, from B={samples}", usual=Inputs(B=samples))


def _areas(inputs: Inputs) -> Arguments:
    return {"formula": inputs.formula(), "vardir": "v", "data": inputs.area_table}


def _spatial(inputs: Inputs) -> Arguments:
    return _areas(inputs) | {"data": inputs.spatial_table, "proxmat": inputs.proximity}


def _panel(inputs: Inputs) -> Arguments:
    return _areas(inputs) | {"data": inputs.panel, "time": "time"}


def _two_fold(inputs: Inputs) -> Arguments:
    return _panel(inputs) | {"dom": "area"}


def _three_fold(inputs: Inputs) -> Arguments:
    return _panel(inputs) | {"dom": "region", "subdom": "area"}


def _space_time(inputs: Inputs) -> Arguments:
    return _panel(inputs) | {"area": "area", "proxmat": inputs.proximity}


def _targets(inputs: Inputs) -> Arguments:
    targets = range(1, inputs.targets + 1)
    return {
        "formulas": [inputs.formula(f"y{target}") for target in targets],
        "vardir": [f"v{target}" for target in targets],
        "data": inputs.target_table,
    }


def _emdi_areas(inputs: Inputs, response: str = "y") -> Arguments:
    table = inputs.area_table
    return {"fixed": inputs.formula(response), "vardir": "v", "combined_data": table, "MSE": True}


def _emdi_rates(inputs: Inputs) -> Arguments:
    scale = {"transformation": "arcsin", "backtransformation": "bc", "eff_smpsize": "n"}
    return _emdi_areas(inputs, "rate") | scale


def _emdi_noisy_covariates(inputs: Inputs) -> Arguments:
    errors = np.zeros((inputs.covariates + inputs.levels,) * 2 + (inputs.areas,))
    errors[1, 1] = 0.1
    return _emdi_areas(inputs) | {"method": "me", "Ci": errors}


def _robust(inputs: Inputs) -> Arguments:
    return {"formula": inputs.formula(), "data": inputs.area_table, "samplingVar": "v"}


def _robust_spatial(inputs: Inputs) -> Arguments:
    correlation = pysae.corSAR1(inputs.proximity)
    return _robust(inputs) | {"data": inputs.spatial_table, "correlation": correlation}


def _robust_panel(inputs: Inputs) -> Arguments:
    return _robust(inputs) | {"data": inputs.panel, "correlation": pysae.corAR1(inputs.periods)}


def _counts(inputs: Inputs) -> Arguments:
    return {"formula": inputs.formula("events"), "size": "n", "data": inputs.area_table}


def _binary_units(inputs: Inputs) -> Arguments:
    return {"formula": inputs.formula("poor"), "size": 1, "dom": "area", "data": inputs.survey}


def _unit_means(inputs: Inputs) -> Arguments:
    known = {"meanxpop": inputs.population_means, "popnsize": inputs.population_sizes}
    return {"formula": inputs.formula(), "dom": "area", "data": inputs.survey} | known


def _poverty(inputs: Inputs) -> Arguments:
    tables = {"data": inputs.survey, "Xnonsample": inputs.census}
    wanted = {"indicator": indicators.fgt(_POVERTY_LINE), "MC": None}
    return {"formula": inputs.formula("income"), "dom": "area"} | tables | wanted


def _poverty_map(inputs: Inputs) -> Arguments:
    tables = {"smp_data": inputs.survey, "pop_data": inputs.census}
    domains = {"smp_domains": "area", "pop_domains": "area"}
    return {"fixed": inputs.formula("income")} | tables | domains


def _survey_and_census(inputs: Inputs) -> Arguments:
    survey = pysae.Survey(
        inputs.survey, weights="w", strata="area", cluster="psu", lonely_psu="adjust"
    )
    tables = {"survey": survey, "census": inputs.census, "area": "area"}
    return {"formula": inputs.formula("income"), "line": _POVERTY_LINE} | tables


def _counts_on_a_map(inputs: Inputs) -> Arguments:
    return _counts(inputs) | {"family": "binomial", "spatial": inputs.proximity}


def _records(inputs: Inputs) -> Arguments:
    return {"y": "y", "dom": "area", "data": inputs.survey}


def _weighted(inputs: Inputs) -> Arguments:
    return _records(inputs) | {"sweight": "w", "domsize": inputs.population_sizes}


def _post_strata(inputs: Inputs) -> Arguments:
    sizes = pd.crosstab(inputs.census.area, inputs.census.g).reset_index()
    return {"y": "y", "sweight": "w", "ps": "g", "domsizebyps": sizes, "data": inputs.survey}


def _composite(inputs: Inputs) -> Arguments:
    means = inputs.survey.groupby("area").y.mean().reset_index()
    estimates = {"direct": means, "synthetic": means.assign(y=10.0), "data": inputs.survey}
    return {"dom": "area", "sweight": "w", "domsize": inputs.population_sizes} | estimates


def _incomes(inputs: Inputs) -> Arguments:
    return {"y": "income", "smp_data": inputs.survey, "smp_domains": "area", "weights": "w"}


def _robust_bootstrap(fit: Any, inputs: Inputs) -> object:
    return fit.mse("boot", B=inputs.B, rng=np.random.default_rng(1))


def _report(result: Any, _: Inputs) -> None:
    with tempfile.TemporaryDirectory() as folder:
        result.report(Path(folder) / "report.html")


def _diagnose(result: Any, _: Inputs, refit: bool = False) -> object:
    return pysae.diagnose(result, refit=refit)


def _step(result: Any, _: Inputs) -> object:
    return pysae.step(result, trace=False)


def _step_units(result: Any, inputs: Inputs) -> object:
    known = {"meanxpop": inputs.population_means, "popnsize": inputs.population_sizes}
    return pysae.step(result, trace=False, data=inputs.survey, **known)


def _benchmark(result: Any, inputs: Inputs) -> object:
    return result.benchmark(10.0, inputs.area_table.share)


_FH = _estimator("`mseFH`", AREA, _areas)
_SFH = _estimator("`mseSFH`", SPATIAL, _spatial)
_FH3 = _estimator("`mseFH3`", PANEL, _three_fold)
_MFH = _estimator("`mseMFH`", TARGETS, _targets)
_BHF = _estimator("`mseBHF`", UNIT, _unit_means)
_RFH = _estimator("`rfh`", AREA, _robust)
_RBHF = _estimator("`rbhf`", UNIT, _unit_means)

CASES = [
    _estimator("`eblupFH`", AREA, _areas),
    _FH,
    _estimator("`mseFH`, integrated", AREA, _areas, mse_type="integrated"),
    _estimator("`fh`", AREA, _emdi_areas),
    _estimator("`fh`, arcsine, bootstrap", (*AREA, "B"), _emdi_rates, mse_type="boot"),
    _estimator("`fh`, `me`, jackknife", AREA, _emdi_noisy_covariates, mse_type="jackknife"),
    _estimator("`eblupSFH`", SPATIAL, _spatial),
    _SFH,
    _estimator("`mseSFH`, integrated", SPATIAL, _spatial, mse_type="integrated"),
    _estimator("`pbmseSFH`", (*SPATIAL, "B"), _spatial),
    _estimator("`npbmseSFH`", (*SPATIAL, "B"), _spatial),
    _estimator("`eblupSTFH`", SPACE_TIME, _space_time),
    _with_fewer_samples(_estimator("`pbmseSTFH`", (*SPACE_TIME, "B"), _space_time), 10),
    _estimator("`eblupFH2`", PANEL, _two_fold),
    _estimator("`mseFH2`, AR(1)", PANEL, _two_fold, model="AR1"),
    _estimator("`pbmseFH2`", (*PANEL, "B"), _two_fold),
    _estimator("`eblupFH3`", PANEL, _three_fold),
    _FH3,
    _estimator("`mseFH3`, integrated", PANEL, _three_fold, mse_type="integrated"),
    _estimator("`pbmseFH3`", (*PANEL, "B"), _three_fold),
    _estimator("`eblupMFH`", TARGETS, _targets),
    _MFH,
    _estimator("`mseMFH`, integrated", TARGETS, _targets, mse_type="integrated"),
    _with_fewer_samples(_estimator("`pbmseMFH`", (*TARGETS, "B"), _targets), 5),
    _RFH,
    _after("`rfh`'s bootstrap", _RFH, _robust_bootstrap, "B"),
    _estimator("`rfh`, `corSAR1`", SPATIAL, _robust_spatial),
    _estimator("`rfh`, `corAR1`", PANEL, _robust_panel),
    _estimator("`ebGLMM`, units", UNIT, _binary_units),
    _estimator("`pbmseGLMM`, areas", (*AREA, "B"), _counts),
    _estimator("`eblupBHF`", UNIT, _unit_means),
    _BHF,
    _estimator("`pbmseBHF`", (*UNIT, "B"), _unit_means),
    _RBHF,
    _after("`rbhf`'s pseudo MSE", _RBHF, lambda fit, _: fit.mse("pseudo")),
    _after("`rbhf`'s bootstrap", _RBHF, _robust_bootstrap, "B"),
    _estimator("`ebBHF`", UNIT, _poverty),
    _estimator("`pbmseebBHF`", (*UNIT, "B"), _poverty),
    _estimator("`ebp`", UNIT, _poverty_map),
    _estimator("`ebp`, `L=None`, MSE", (*UNIT, "B"), _poverty_map, L=None, MSE=True),
    _estimator("`poverty_map`", (*UNIT, "B"), _survey_and_census),
    _estimator("`area_model`, binomial BYM2", SPATIAL, _counts_on_a_map),
    _estimator("`direct`", DIRECT, _weighted),
    _estimator("`pssynt`", (*DIRECT, "levels"), _post_strata),
    _estimator("`ssd`", DIRECT, _composite),
    _estimator(
        "`direct_estimates`", (*DIRECT, "levels"), _records, weights="w", strata="g", cluster="psu"
    ),
    _estimator("`robust_direct`", DIRECT, _records),
    _estimator("`emdi_direct`, bootstrap", (*DIRECT, "B"), _incomes, var=True),
    _after("`step`, `mseFH`", _estimator("`mseFH`", AREA, _areas, method="ML"), _step),
    _after("`step`, `mseBHF`", _estimator("`mseBHF`", UNIT, _unit_means, method="ML"), _step_units),
    _after("`benchmark`, `mseFH`", _FH, _benchmark),
    _after("`predict`, `mseFH`", _FH, lambda result, inputs: result.predict(inputs.area_table)),
    _after("`diagnose`, `mseFH`, refits", _FH, partial(_diagnose, refit=True)),
    _after("`diagnose`, `mseFH`", _FH, _diagnose),
    _after("`diagnose`, `mseSFH`", _SFH, _diagnose),
    _after("`diagnose`, `mseFH3`", _FH3, _diagnose),
    _after("`diagnose`, `mseMFH`", _MFH, _diagnose),
    _after("`diagnose`, `mseBHF`", _BHF, _diagnose),
    _after("`report`, `mseFH`", _FH, _report),
]
