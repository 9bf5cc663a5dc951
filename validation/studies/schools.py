"""Repeated samples from a real population: the California schools of R's survey package."""

import numpy as np
import pandas as pd

import pysae
from validation.report import table
from validation.runner import package_data
from validation.studies.study import jackknifed, mean_of

LOW_SCORE = 565


def population() -> pd.DataFrame:
    """The schools of the counties that have at least 20."""
    schools = package_data("api", "survey", "apipop")[
        ["cname", "api00", "meals", "ell", "stype"]
    ].dropna()
    return schools[schools.groupby("cname").api00.transform("size") >= 20].reset_index(drop=True)


def run(quick: bool) -> str:
    schools, draws = population(), np.random.default_rng(1)
    counties = schools.assign(high=schools.stype == "H", middle=schools.stype == "M").groupby(
        "cname"
    )
    sizes, means = counties.size(), counties[["meals", "ell", "high", "middle"]].mean()
    quota = schools.cname.map(np.maximum(4, np.round(0.03 * sizes)))
    truths = {
        "Mean score": counties.api00.mean(),
        "Share below 565": (schools.api00 < LOW_SCORE).groupby(schools.cname).mean(),
    }
    model = {"formula": "api00 ~ meals + ell + stype", "dom": "cname", "selectdom": sizes.index}
    samples, found = 6 if quick else 300, dict[tuple[str, str], list[pd.DataFrame]]()
    for _ in range(samples):
        drawn = pd.Series(draws.random(len(schools))).groupby(schools.cname).rank() <= quota
        sample = schools[drawn]
        averages = {"meanxpop": means.reset_index(), "popnsize": sizes, "data": sample}
        analytic = pysae.mseBHF(**model, **averages).to_frame()
        low = pysae.pbmseebBHF(
            **model,
            Xnonsample=schools[~drawn].drop(columns="api00"),
            B=10 if quick else 100,
            MC=None,
            data=sample,
            lambda_=1,
            indicator=pysae.indicators.fgt(LOW_SCORE),
            rng=draws,
        ).to_frame()
        frames = {
            ("Mean score", "direct"): analytic.assign(
                estimate=analytic.direct, mse=analytic.vardir
            ),
            ("Mean score", "`mseBHF`"): analytic,
            ("Mean score", "`pbmseBHF`"): pysae.pbmseBHF(**model, **averages, rng=draws).to_frame(),
            ("Share below 565", "direct"): low.assign(estimate=low.direct, mse=low.vardir),
            ("Share below 565", "`pbmseebBHF`"): low,
        }
        for key, frame in frames.items():
            found.setdefault(key, []).append(frame)
    rows = []
    for (target, method), results in found.items():
        squares = (np.array([frame.estimate for frame in results]) - truths[target].to_numpy()) ** 2
        estimated = np.array([frame.mse for frame in results])
        rmse = jackknifed(lambda mse: np.sqrt(mse.mean()), squares)
        ratio = jackknifed(lambda a, b: a.mean() / b.mean(), estimated, squares)
        coverage = mean_of(100.0 * (squares <= 1.96**2 * estimated))
        rows.append(
            (
                target,
                method,
                f"{rmse:.2f}" if rmse.value > 1 else f"{rmse:.4f}",
                f"{ratio:.2f}",
                f"{coverage:.1f}",
            )
        )
    return (
        f"{len(schools):,} schools in {len(sizes)} counties, and {samples} simple random samples "
        f"of {drawn.sum()}: 3% of each county, and at least 4.\n\n"
        + table(
            [
                "Target",
                "Estimator",
                "Root MSE",
                "Estimated / true MSE",
                "Coverage of 95% intervals",
            ],
            rows,
        )
    )
