"""emdi's fh: the calls of its help page and vignette, and every valid combination of options."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

from pysae.emdi import combine_data
from pysae.families.area_level.emdi_variants.r_reference import defects, r_counterpart
from pysae.parity.calls import RCall
from validation import simulate
from validation.case import Arguments, Case, Evidence, in_recorded_share, with_stock_r
from validation.runner import package_data, reference_session

LIKELIHOODS = ("reml", "ml")
ROBUST = ("reblup", "reblupbc")
TOUCHED = {
    "expectation": ("ind.FH", "MSE.FH"),
    "folding": ("MSE.FH",),
    "derivative": ("MSE.FH",),
    "bias": ("MSE.FH",),
}
"""What a repeat in stock R leaves out. The other defects change the whole fit, and a bootstrap
with pysae's draws has a fit that is a case of its own."""
NOISY = ("help_standard", "vignette_selection", "vignette_standard")
"""In these, R misses its own effects and residuals when the data change in their last two bits."""


def combinations() -> Iterator[Arguments]:
    """Every valid choice of the method, the variant and the MSE."""

    def each(methods: tuple[str, ...], mse_types: str, **variant: str) -> Iterator[Arguments]:
        for method in methods:
            yield {"method": method, **variant}
            for mse_type in mse_types.split():
                yield {"method": method, **variant, "MSE": True, "mse_type": mse_type}

    yield from each((*LIKELIHOODS, "amrl", "ampl", "amrl_yl", "ampl_yl"), "analytical")
    for methods, scale, back, mse_types in (
        (LIKELIHOODS, "log", "bc_crude", "analytical"),
        (("ml",), "log", "bc_sm", "analytical"),
        (LIKELIHOODS, "arcsin", "naive", "boot jackknife weighted_jackknife"),
        (LIKELIHOODS, "arcsin", "bc", "boot"),
        (LIKELIHOODS, "logit", "naive", "boot"),
        (LIKELIHOODS, "logit", "bc", "boot"),
    ):
        yield from each(methods, mse_types, transformation=scale, backtransformation=back)
    parametric = "analytical spatialparboot spatialparbootbc"
    nonparametric = "spatialnonparboot spatialnonparbootbc"
    yield from each(("reml",), f"{parametric} {nonparametric}", correlation="spatial")
    yield from each(("ml",), parametric, correlation="spatial")
    yield from each(("me",), "jackknife")
    yield from each(ROBUST, "pseudo boot")
    yield from each(ROBUST, "pseudo boot", correlation="spatial")


def simulated(options: Arguments, seed: int, unsampled: bool, sampled: int = 30) -> Arguments:
    """A call on data that suit its options. Three unsampled areas may lie among the others."""
    count = sampled + 3 * unsampled
    missing = [1, 8, 17] if unsampled else []
    draws = np.random.RandomState(seed)
    frame, given = simulate.areas(count, seed, variance=2.0), dict(options)
    if options.get("correlation") == "spatial":
        weights = simulate.grid(5, sampled // 5)
        kept = frame.index.drop(missing)
        frame.loc[kept] = simulate.spatial(weights, seed, variance=6.0, rho=0.2).set_axis(kept)
        given["corMatrix"] = weights.toarray()
        if options.get("method") in ROBUST:
            given["B"] = 2  # R takes seconds for each of these samples.
    frame = _on_scale(frame, options.get("transformation", "no"))
    if options.get("transformation") == "arcsin":
        given["eff_smpsize"] = "n"
    if options.get("method") == "me":
        given["Ci"] = np.zeros((3, 3, count))
        for covariate in (1, 2):
            given["Ci"][covariate, covariate] = simulate.rounded(draws.uniform(0.02, 0.2, count))
    frame.loc[missing, ["y", "v"]] = np.nan
    frame["area"] = [f"a{number}" for number in draws.permutation(count)]
    data = {"fixed": "y ~ x + z", "vardir": "v", "combined_data": frame, "domains": "area"}
    return data | {"B": 5, "seed": seed} | given


def _on_scale(frame: pd.DataFrame, scale: str) -> pd.DataFrame:
    """Amounts or rates that follow the model after the transformation."""
    y, v = frame.y.to_numpy(), frame.v.to_numpy()
    if scale == "log":
        y = np.exp(y / 4)
        v = v * (y / 4) ** 2
    elif scale == "logit":
        y = expit(y / 4 - 1)
        v = v * (y * (1 - y) / 4) ** 2
    elif scale == "arcsin":
        y, n = np.sin(0.5 + y / 15) ** 2, 15**2 / (4 * v)
        v, frame = y * (1 - y) / n, frame.assign(n=simulate.rounded(n))
    return frame.assign(y=simulate.rounded(y), v=simulate.rounded(v))


def past_the_ends(options: Arguments) -> Arguments:
    """Rates whose three unsampled areas have angles below 0, past pi/2 and in between."""
    arguments = simulated(options, seed=1, unsampled=True)
    frame = arguments["combined_data"]
    frame.loc[frame.y.isna(), "x"] = [-15.0, 0.0, 20.0]
    return arguments


def austria(**options: object) -> Arguments:
    """A call on emdi's own districts."""
    population, sample = (package_data(f"eusilcA_{n}Agg", "emdi") for n in ("pop", "smp"))
    data = combine_data(population, "Domain", sample, "Domain")
    given: Arguments = {"fixed": "Mean ~ cash + self_empl", "vardir": "Var_Mean"}
    if options.get("correlation") == "spatial":
        given["corMatrix"] = package_data("eusilcA_prox", "emdi").to_numpy()
    if options.get("method") == "me":
        data, given["Ci"] = sample, np.zeros((2, 2, len(sample)))
        given["Ci"][1, 1] = sample.Var_Cash
    if options.get("vardir") == "Var_Gini":
        data = combine_data(population, "Domain", _direct_ginis(), "Domain")
    return given | {"combined_data": data, "domains": "Domain"} | options


@cache
def _direct_ginis() -> pd.DataFrame:
    r = reference_session()
    return pd.DataFrame(r.run(r.prepare("emdi_gini", {"seed": 123})).value)


def _examples() -> dict[str, Arguments]:
    covariates = "cash + age_ben + rent + house_allow"
    boot = {"backtransformation": "bc", "MSE": True, "mse_type": "boot"}
    arcsine = boot | {"transformation": "arcsin", "eff_smpsize": "n"}
    arcsine |= {"fixed": f"MTMED ~ {covariates}", "vardir": "Var_MTMED"}
    logit = boot | {"transformation": "logit", "method": "ml"}
    logit |= {"fixed": f"Gini ~ {covariates} + self_empl", "vardir": "Var_Gini"}
    criteria = {"method": "ml", "B": (0, 50)}
    noisy = {"fixed": "Mean ~ Cash", "method": "me", "MSE": True, "mse_type": "jackknife"}
    return {
        "help_standard": {"method": "ml", "MSE": True},
        "help_arcsin": arcsine | {"method": "ml"},
        "help_spatial": {"correlation": "spatial", "MSE": True},
        "help_robust": {"method": "reblupbc", "MSE": True, "mse_type": "pseudo"},
        "help_measurement_error": noisy,
        "help_logit": logit,
        "vignette_selection": criteria | {"fixed": "Mean ~ cash + self_empl + unempl_ben"},
        "vignette_standard": criteria | {"MSE": True},
        "vignette_arcsin": arcsine,
        "vignette_robust": {"method": "reblup", "MSE": True, "mse_type": "pseudo"},
    }


def _other_options() -> dict[str, Arguments]:
    """Arguments that the sweep leaves at their defaults."""
    pseudo = {"MSE": True, "mse_type": "pseudo"}
    boot = {"transformation": "logit", "backtransformation": "bc", "MSE": True, "mse_type": "boot"}
    return {
        "interval": {"interval": (0.1, 20.0), "MSE": True},
        "no_domains": {"domains": None, "MSE": True},
        "criteria_ml": {"method": "ml", "B": (0, 5)},
        "criteria_then_bootstrap": boot | {"B": (5, 5)},
        "k": pseudo | {"method": "reblup", "k": 2.0},
        "k_spatial": pseudo | {"method": "reblup", "k": 2.0, "correlation": "spatial"},
        "mult_constant": {"method": "reblupbc", "mult_constant": 0.5},
        "tol_spatial": {"correlation": "spatial", "tol": 1e-8, "MSE": True},
        "tol_measurement_error": {"method": "me", "tol": 1e-8},
    }


def in_stock_r(arguments: Arguments) -> RCall:
    call = r_counterpart("fh", arguments).call
    return replace(call, arguments=call.arguments | {"corrections": None})


def _with_evidence(case: Case, found: list[str], options: Arguments) -> list[Case]:
    """The case, marked and repeated in stock R if it needs a correction."""
    if not found:
        return [case]
    case = replace(case, evidence=Evidence.OWN_DRAWS if "draws" in found else Evidence.CORRECTED)
    if not set(found) <= set(TOUCHED):
        return [case]
    touched = [quantity for name in found for quantity in TOUCHED[name]]
    if options.get("backtransformation") == "bc_crude":
        touched.append("ind.FH")
    return with_stock_r(case, in_r=in_stock_r, tolerances=dict.fromkeys(touched))


def cases(sweep: float) -> Iterator[Case]:
    case = partial(Case, function="fh", packages=("emdi",))
    for name, options in _examples().items():
        example = case(f"emdi/{name}", arguments=partial(austria, **options), recorded=False)
        if name in NOISY:
            left_out = dict.fromkeys(("model.random_effects", "model.*real_residuals"))
            example = replace(example, tolerances=left_out)
        yield from _with_evidence(example, defects(options, unsampled=False, uneven=True), options)
    for seed, (name, options) in enumerate(_other_options().items()):
        arguments = partial(simulated, options, seed, True)
        other = case(f"emdi/{name}", arguments=arguments)
        yield from _with_evidence(other, defects(options, unsampled=True), options)
    for back in ("naive", "bc"):
        options = {"transformation": "arcsin", "backtransformation": back}
        options |= {"MSE": True, "mse_type": "boot"}
        folded = case(f"emdi/folded_angles_{back}", arguments=partial(past_the_ends, options))
        yield from _with_evidence(folded, defects(options, unsampled=True), options)
    problems = list(product(combinations(), (False, True)))
    for number in range(round(len(problems) * sweep)):
        options, unsampled = problems[number % len(problems)]
        problem = case(
            f"emdi/sweep_{number}",
            arguments=partial(simulated, options, number, unsampled),
            recorded=in_recorded_share(number),
        )
        yield from _with_evidence(problem, defects(options, unsampled), options)
