"""emdi's ebp: calls on its Austrian data, and a sweep of small censuses over its options."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.families.unit_level.census.r_reference import r_counterpart
from pysae.families.unit_level.census.transformations import KINDS
from pysae.parity.calls import RCall
from pysae.parity.tolerances import CENSUS_EB, SAME_LIKELIHOOD, Table
from validation import simulate
from validation.case import Arguments, Case, Evidence, in_recorded_share, with_stock_r
from validation.runner import package_data

INCOME = (
    "eqIncome ~ gender + eqsize + cash + self_empl + unempl_ben + age_ben + surv_ben + sick_ben + "
    "dis_ben + rent + fam_allow + house_allow + cap_inv + tax_adj"
)
NLME_STOPS_EARLY = ("austria_wild", *(f"sweep_{n}" for n in (2, 9, 18, 25, 28, 30, 38, 43)))
"""The cases that need nlme run until it settles. A repeat in stock R leaves out the MSEs."""
_FIT_STOPS_EARLY = "sweep_30"
"""Here nlme misses the maximum for the survey itself, so only the likelihood is repeated."""
_DOMAINS, _UNITS = 8, 500
_WILD_ON_CATEGORIES: Arguments = {
    "fixed": "y ~ kind",
    "transformation": "log",
    "MSE": True,
    "boot_type": "wild",
    "unsampled": True,
}
QUANTILES: Table = dict.fromkeys(["*.Quantile_*", "*.Median", "*.Quintile_Share"])
"""Leaves out what a misjudged tie moves."""


@dataclass(frozen=True)
class ShareAbove:
    """A custom indicator. Unlike a function it prints alike in every run, as a recording needs."""

    lines: float

    def __call__(self, y: Array, pop_weights: Array, threshold: float) -> float:
        return float(np.average(y > self.lines * threshold, weights=pop_weights))


def _relative_line(y: Array) -> float:
    return 0.7 * float(np.median(y))


def austria(**options: object) -> Arguments:
    """A call on emdi's own survey and census."""
    census, survey = (package_data(f"eusilcA_{name}", "emdi") for name in ("pop", "smp"))
    data = {"fixed": INCOME, "pop_data": census, "smp_data": survey}
    return data | {"pop_domains": "district", "smp_domains": "district", "L": 5, "B": 2} | options


def simulated(seed: int, unsampled: bool = False, twist: str = "", **options: object) -> Arguments:
    """A census in no order, and a survey of a third of it.

    The `twist` is "negative" welfare, a "single" unit in a domain, or other "levels" in the census.
    """
    draws = np.random.RandomState(seed)
    domain, x = draws.randint(_DOMAINS, size=_UNITS), draws.normal(size=_UNITS)
    kind = draws.randint(3, size=_UNITS)
    effects = draws.normal(0, 0.25, _DOMAINS)
    y = np.exp(2 + 0.3 * x + 0.15 * kind + effects[domain] + draws.normal(0, 0.35, _UNITS))
    census = pd.DataFrame(
        {
            "area": domain + 1,
            "region": np.array(["west", "east", "north"])[domain % 3],
            "x": simulate.rounded(x),
            "kind": pd.Categorical.from_codes(kind, ["a", "b", "c"]),
            "size": draws.randint(1, 6, _UNITS),
            "w": simulate.rounded(draws.uniform(1, 9, _UNITS)),
            "y": simulate.rounded(y - (4 if twist == "negative" else 1)),
        }
    )
    survey = census[draws.uniform(size=_UNITS) < 1 / 3]
    if unsampled:
        survey = survey[~survey.area.isin([2, 5])]
    if twist == "single":
        survey = survey.drop(survey.index[survey.area == 3][1:])
    if twist == "levels":
        census["kind"] = census.kind.cat.reorder_categories(["c", "a", "b"])
    data = {"fixed": "y ~ x + kind", "pop_data": census.drop(columns="y"), "smp_data": survey}
    data |= {"pop_domains": "area", "smp_domains": "area"}
    return data | {"L": 3, "B": 2, "seed": seed} | options


def _equal_weights() -> Arguments:
    """Population weights that tie at the quantiles, and whose sums are rounded."""
    arguments = simulated(0, transformation="log", pop_weights="equal", MSE=True)
    return arguments | {"pop_data": arguments["pop_data"].assign(equal=3.3)}


def _examples() -> dict[str, Arguments]:
    return {
        "austria_default": {},
        "austria_bootstrap": {"transformation": "log", "MSE": True, "threshold": 10885.33},
        "austria_wild": {"transformation": "log", "MSE": True, "boot_type": "wild"},
        "austria_weights": {
            "transformation": "log",
            "weights": "weight",
            "pop_weights": "eqsize",
            "aggregate_to": "state",
        },
    }


def _variants() -> list[Arguments]:
    """Each is made under every transformation."""
    boot: Arguments = {"MSE": True}
    wild = boot | {"boot_type": "wild"}
    custom = {"custom_indicator": {"rich": ShareAbove(2.0)}}
    return [
        boot,
        boot | {"unsampled": True, "threshold": 5.0},
        wild | {"unsampled": True, "threshold": _relative_line},
        wild | custom | {"pop_weights": "size"},
        boot | {"aggregate_to": "region", "pop_weights": "size", "threshold": _relative_line},
        boot | custom | {"twist": "negative"},
        {"unsampled": True, "aggregate_to": "size"},
    ]


def _problems() -> list[Arguments]:
    """emdi takes survey weights only with these two transformations."""
    weighted: Arguments = {"weights": "w", "MSE": True}
    return [
        *(variant | {"transformation": kind} for variant in _variants() for kind in KINDS),
        weighted | {"transformation": "log"},
        weighted | {"transformation": "no", "pop_weights": "size"},
        weighted | {"transformation": "log", "unsampled": True, "aggregate_to": "region"},
        weighted | {"transformation": "no", "twist": "single"},
        {"transformation": "log", "MSE": True, "twist": "levels"},
        {"transformation": "log", "MSE": True, "fixed": "y ~ poly(x, 2) + scale(size)"},
        {"transformation": "log", "aggregate_to": "kind"},
        {"transformation": "box.cox", "interval": (-0.5, 1.0)},
        weighted | {"transformation": "log", "twist": "single"},
    ]


def in_stock_r(arguments: Arguments) -> RCall:
    call = r_counterpart("ebp", arguments).call
    return replace(call, arguments=call.arguments | {"corrections": None})


def _settled(arguments: Arguments) -> RCall:
    call = r_counterpart("ebp", arguments).call
    return replace(call, arguments=call.arguments | {"settled": True})


def _with_evidence(case: Case, options: Arguments, unsampled: bool) -> list[Case]:
    """The case, marked if it needs a changed R, and repeated for what stock R can match."""
    name = case.name.removeprefix("ebp/")
    if name in NLME_STOPS_EARLY:
        tighter = replace(case, evidence=Evidence.TIGHTER, in_r=_settled, tolerances=CENSUS_EB)
        if options.get("twist") == "single":  # Stock R has no answer.
            return [tighter]
        limits: Table = {"MSE.*": None}
        if name == _FIT_STOPS_EARLY:
            limits = {"model.logLik": SAME_LIKELIHOOD, "*": None}
        return with_stock_r(tighter, in_r=in_stock_r, tolerances=limits)
    corrected = replace(case, evidence=Evidence.CORRECTED)
    if options.get("twist") == "single":
        return [corrected]
    if options.get("pop_weights") == "eqsize":  # Not whole numbers, so a tie could be misjudged.
        return with_stock_r(corrected, in_r=in_stock_r)
    has_own_levels = options.get("twist") == "levels" or options.get("aggregate_to") == "kind"
    if has_own_levels or "fixed" in options:
        return with_stock_r(corrected, in_r=in_stock_r, tolerances={"ind.*": None, "MSE.*": None})
    if unsampled and options.get("MSE") and "boot_type" not in options:
        return with_stock_r(corrected, in_r=in_stock_r, tolerances={"MSE.*": None})
    return [case]


def cases(sweep: float) -> Iterator[Case]:
    case = partial(Case, function="ebp", packages=("emdi",))
    for name, options in _examples().items():
        example = case(f"ebp/{name}", arguments=partial(austria, **options), recorded=False)
        yield from _with_evidence(example, options, unsampled=True)
    categories = partial(simulated, 50, **_WILD_ON_CATEGORIES)
    tied = case("ebp/wild_on_categories", arguments=categories, evidence=Evidence.CORRECTED)
    yield from with_stock_r(tied, in_r=in_stock_r, tolerances={"MSE.*": None})
    ties = case("ebp/rounded_ties", arguments=_equal_weights, evidence=Evidence.CORRECTED)
    yield from with_stock_r(ties, in_r=in_stock_r, tolerances=QUANTILES)
    problems = _problems()
    for number in range(round(len(problems) * sweep)):
        options = problems[number % len(problems)]
        problem = case(
            f"ebp/sweep_{number}",
            arguments=partial(simulated, number, **options),
            recorded=in_recorded_share(number),
        )
        yield from _with_evidence(problem, options, options.get("unsampled", False))
