"""Direct estimates against survey::svyby, on its California schools and on random designs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pysae import Survey, direct_estimates
from pysae.parity.calls import RCall
from validation.case import Arguments, Case, call, in_recorded_share
from validation.runner import package_data

_SWEEP = 120
_LONELY = ("remove", "certainty", "adjust", "average")
_LATER = ("remove", "certainty", "remove")
"""The sweep runs in any version of survey, and they disagree on "adjust" at a later stage."""
_REPLICATES: tuple[dict[str, Any], ...] = (
    {"type": "BRR"},
    {"type": "Fay", "rho": 0.3},
    {"type": "JK1"},
    {"type": "JK1", "scale": 0.8},
    {"type": "JK2"},
    {"type": "JKn", "rscales": np.linspace(0, 0.9, 12)},
    {"type": "bootstrap"},
    {"type": "ACS"},
    {"type": "successive-difference"},
    {"type": "other", "scale": 0.2, "rscales": 0.5},
)
_CLUSTERED = {"weights": "pw", "cluster": "dnum", "fpc": "fpc"}
_STRATIFIED = {"weights": "pw", "strata": "stype", "fpc": "fpc"}
_TWO_STAGES = {"cluster": ["dnum", "snum"], "fpc": ["fpc1", "fpc2"]}
_SCHOOLS: dict[str, tuple[str, str, str, dict[str, Any]]] = {
    "simple": ("apisrs", "api00", "cname", {"fpc": "fpc"}),
    "stratified": ("apistrat", "api00", "cname", _STRATIFIED),
    "stratified-proportion": ("apistrat", "api00 < 600", "cname", _STRATIFIED),
    "clustered": ("apiclus1", "api00", "cname", _CLUSTERED),
    "clustered-proportion": ("apiclus1", "awards == 'Yes'", "stype", _CLUSTERED),
    "two-stage": ("apiclus2", "api00", "cname", _TWO_STAGES),
    "two-stage-missing": ("apiclus2", "enroll", "stype", _TWO_STAGES | {"na_rm": True}),
    "ultimate-cluster": ("apiclus2", "api00", "cname", {"weights": "pw", "cluster": "dnum"}),
}
_STATISTICS: dict[str, dict[str, Any]] = {
    "Mean": {},
    "Total": {},
    "Ratio": {"denominator": "members"},
    "Median": {},
    "Quantile_10": {},
    "Head_Count": {"line": "line"},
    "Poor": {"line": 150},
    "Poverty_Gap": {"line": "line"},
    "Poverty_Severity": {"line": "line"},
    "Gini": {},
    "Theil": {},
}


def records(rows: int, domains: int, strata: int, clusters: int, seed: int) -> pd.DataFrame:
    """A survey with up to `clusters` clusters in each stratum, which domains cut across."""
    draws = np.random.RandomState(seed)
    stratum, psu = draws.randint(strata, size=rows), draws.randint(clusters, size=rows)
    dom = draws.randint(domains, size=rows)
    y = 10 + draws.normal(size=(strata, clusters))[stratum, psu] + draws.normal(size=rows)
    weights = draws.uniform(5, 50, rows)
    columns = {"y": y, "dom": dom, "w": weights, "stratum": stratum, "psu": psu}
    return pd.DataFrame(columns | {"size": clusters * (2 + stratum)})


def _problem(number: int) -> Arguments:
    draws = np.random.RandomState(number)

    def one_of(*choices: Any) -> Any:
        return choices[draws.randint(len(choices))]

    data = records(one_of(80, 300), one_of(3, 12, 30), one_of(2, 6), one_of(2, 5), number)
    data.loc[:1, "dom"] = 100  # A domain in one cluster.
    data.loc[:1, ["stratum", "psu", "size"]] = [0, 0, 2 * (data.psu.max() + 1)]
    given = {"y": one_of("y", "y < 9.5"), "dom": "dom", "weights": "w", "data": data}
    if one_of(True, False, False):
        data.loc[5:9, "y"], data.loc[12, "w"], given["na_rm"] = np.nan, 0.0, True
    if number % 3 == 2:
        cluster = data.groupby(["stratum", "psu"]).ngroup().to_numpy()
        multipliers = draws.choice([0, 0.7, 1.3, 1.6], (cluster.max() + 1, 12))[cluster]
        given["replicates"] = multipliers * data.w.to_numpy()[:, None]
        return given | _REPLICATES[number // 3 % len(_REPLICATES)] | {"mse": one_of(True, False)}
    data.loc[20:24, ["stratum", "psu", "size"]] = [50, 0, 4]  # A stratum with one cluster.
    data.loc[25:27, ["stratum", "psu", "size"]] = [51, 0, 1]  # One that is wholly observed.
    data["fraction"] = np.where(data.stratum == 51, 1, 1 / (2 + data.stratum))
    data["unit"], data["units"] = draws.randint(4, size=len(data)), 4 + data.psu
    designs = (
        {"cluster": "psu"},
        {"cluster": "psu", "fpc": "size"},
        {"cluster": "psu", "fpc": "size", "weights": None},
        {"cluster": "psu", "fpc": "fraction"},
        {"fpc": "fraction"},
        {"cluster": ["psu", "unit"]},
        {"cluster": ["psu", "unit"], "fpc": ["size", "units"], "lonely_psu": one_of(*_LATER)},
    )
    return given | {"strata": "stratum", "lonely_psu": one_of(*_LONELY)} | one_of(*designs)


def acs_by_default() -> Arguments:
    """ACS replicates without mse."""
    data = records(80, 3, 2, 5, seed=1)
    multipliers = np.random.RandomState(1).choice([0.3, 1.0, 1.7], (len(data), 8))
    design = {"weights": "w", "replicates": multipliers * data.w.to_numpy()[:, None], "type": "ACS"}
    return {"y": "y", "dom": "dom", "data": data} | design


def adjusted_at_both_stages() -> Arguments:
    """A stratum with one cluster, and clusters with one unit."""
    data = records(80, 3, 3, 4, seed=2)
    data.loc[20:27, ["stratum", "psu", "size"]] = [50, 0, 4]
    data["unit"] = np.where(data.psu == 1, 0, np.random.RandomState(2).randint(3, size=len(data)))
    data["units"] = 4 + data.psu
    design = {"strata": "stratum", "cluster": ["psu", "unit"], "fpc": ["size", "units"]}
    return {"y": "y", "dom": "dom", "weights": "w", "data": data, "lonely_psu": "adjust"} | design


def _households(statistic: str, design: str) -> Arguments:
    """Incomes with ties, a line that varies, some missing values and a record without weight."""
    data, draws = records(240, 3, 3, 6, seed=3), np.random.RandomState(3)
    data["y"] = np.exp(data.y / 2).round()
    data["members"], data["urban"] = draws.randint(1, 7, len(data)), data.psu % 2
    data["line"], data["unit"] = 120 + 40 * data.urban, np.arange(len(data)) % 5
    data["units"] = 6 + data.psu
    data.loc[5:7, "y"], data.loc[12, "w"] = np.nan, 0.0
    given = {"y": "y", "statistic": statistic, "na_rm": True} | _STATISTICS[statistic]
    stages: Arguments = {"weights": "w", "strata": "stratum", "cluster": "psu"}
    if design == "two-stage":
        stages |= {"cluster": ["psu", "unit"], "fpc": ["size", "units"], "lonely_psu": "remove"}
        return given | stages | {"dom": "dom", "data": data}
    if design == "people":
        return given | {"dom": ["dom", "urban"], "data": Survey(data, size="members", **stages)}
    if design == "adjust":
        data.loc[20:27, ["stratum", "psu"]] = [50, 0]
        return given | stages | {"dom": "dom", "data": data, "lonely_psu": "adjust"}
    multipliers = draws.choice([0.3, 1.7], (18, 12))[6 * data.stratum + data.psu]
    replicates = {"replicates": multipliers * data.w.to_numpy()[:, None], "type": "Fay", "rho": 0.3}
    survey = Survey(data, size="members", weights="w", **replicates)
    return given | {"dom": None if design == "whole" else "dom", "data": survey}


def _laeken(arguments: Arguments) -> RCall:
    data = arguments["data"]
    given = {name: data[name].to_numpy(float) for name in ("y", "w", "dom")}
    return RCall("laeken_indicators", given)


def _as_laeken(arguments: Arguments) -> dict[str, Any]:
    """The Gini, the median, and the rate below 60% of the whole's median."""
    estimate = partial(direct_estimates, "y", weights="w", data=arguments["data"])
    line = 0.6 * estimate(statistic="Median").direct[0]
    return {
        "gini": estimate("dom", statistic="Gini").direct,
        "rate": estimate("dom", statistic="Head_Count", line=line).direct,
        "line": line,
    }


def _statistic_cases() -> Iterator[Case]:
    case = partial(Case, function="direct_estimates", packages=("survey",))
    for statistic in _STATISTICS:
        for design in ("two-stage", "people", "replicates", "whole"):
            name = f"survey/statistic-{statistic.lower()}-{design}"
            yield case(name, arguments=partial(_households, statistic, design))
    adjusted = partial(_households, "Total", "adjust")
    yield case("survey/adjust-total", arguments=adjusted, since=("survey", "4.5"))
    incomes = call(lambda: records(240, 3, 3, 6, seed=4).eval("y = exp(y / 2)"))
    yield case(
        "survey/laeken",
        arguments=incomes,
        packages=("laeken",),
        tolerances={"*": 1e-9},
        in_python=_as_laeken,
        in_r=_laeken,
    )


def cases(sweep: float) -> Iterator[Case]:
    case = partial(Case, function="direct_estimates", packages=("survey",))
    for name, (member, y, dom, design) in _SCHOOLS.items():
        arguments = call(partial(package_data, "api", "survey", member), y=y, dom=dom, **design)
        yield case(f"survey/api-{name}", arguments=arguments, recorded=False)
    current = partial(case, since=("survey", "4.5"))
    yield current("survey/acs-by-default", arguments=acs_by_default)
    yield current("survey/adjust-at-both-stages", arguments=adjusted_at_both_stages)
    yield from _statistic_cases()
    for number in range(round(_SWEEP * sweep)):
        yield case(
            f"survey/sweep-{number:03}",
            arguments=partial(_problem, number),
            recorded=in_recorded_share(number),
        )
