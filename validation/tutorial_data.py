"""`python -m validation.tutorial_data`: simulate the made-up country of the tutorials."""

from pathlib import Path

import numpy as np
import pandas as pd

import pysae

ROWS, COLUMNS = 6, 8


def _shapes(rng: np.random.RandomState) -> list[str]:
    """The cells of a bent grid, as well-known text."""
    y, x = np.mgrid[: ROWS + 1, : COLUMNS + 1]
    corners = np.stack([x + 0.5 * np.sin(y), y + 0.5 * np.sin(0.8 * x)], axis=-1)
    corners += rng.uniform(-0.25, 0.25, corners.shape)
    shapes = []
    for i, j in np.ndindex(ROWS, COLUMNS):
        ring = corners[[i, i, i + 1, i + 1, i], [j, j + 1, j + 1, j, j]]
        shapes.append("POLYGON ((" + ", ".join(f"{a:.2f} {b:.2f}" for a, b in ring) + "))")
    return shapes


def _clustered_survey(households: pd.DataFrame, regions: np.ndarray) -> pd.DataFrame:
    """Two stages: 30 villages from each region, then 10 households from each village.

    A village is about 25 households of a district. They are grouped by income, blurred by noise,
    so that neighbours are alike.
    """
    rng = np.random.RandomState(2)
    likeness = np.log(households.income) + rng.normal(0, 1.0, len(households))
    by_district = likeness.groupby(households.district)
    counts = by_district.transform("size")
    place = (by_district.rank(method="first") - 1) * (counts // 25) // counts
    village = households.district + "-" + (place + 1).astype(int).astype(str).str.zfill(2)
    parts = []
    for _, region in households.assign(region=regions, village=village).groupby("region"):
        villages = sorted(set(region.village))
        for code in rng.choice(villages, 30, replace=False):
            own = region[region.village == code]
            weight = round(len(villages) / 30 * len(own) / 10, 4)
            parts.append(own.iloc[rng.choice(len(own), 10, replace=False)].assign(weight=weight))
    columns = ["region", "district", "village", "urban", "schooling", "income", "weight"]
    return pd.concat(parts).sort_values("village", kind="stable")[columns].reset_index(drop=True)


def tables() -> dict[str, pd.DataFrame]:
    rng = np.random.RandomState(1)
    row, column = np.divmod(np.arange(ROWS * COLUMNS), COLUMNS)
    count = len(row)
    codes = np.array([f"D{d + 1:02}" for d in range(count)])
    sizes = rng.randint(200, 400, count)
    wealth = (column - 3.5) / 3 + (row - 2.5) / 4 + rng.normal(0, 0.4, count)
    home = np.repeat(np.arange(count), sizes)

    urban = (wealth[home] + rng.normal(0, 1.5, len(home)) > 0).astype("int64")
    schooling = rng.normal(8 + wealth[home] + urban, 3).clip(0, 18).round().astype("int64")
    effects = rng.normal(0, 0.15, count)[home] + rng.normal(0, 0.45, len(home))
    income = np.exp(6.3 + 0.07 * schooling + 0.2 * urban + effects).round().astype("int64")
    census = pd.DataFrame({"district": codes[home], "urban": urban, "schooling": schooling})

    sampled = rng.randint(15, 50, count)
    sampled[[10, 29, 43]] = 0
    draws = [rng.choice(np.flatnonzero(home == d), n, replace=False) for d, n in enumerate(sampled)]
    chosen = np.sort(np.concatenate(draws))
    weight = (sizes[home[chosen]] / sampled[home[chosen]]).round(4)
    survey = census.iloc[chosen].assign(income=income[chosen], weight=weight)

    everyone = census.assign(true_income=income, true_poverty=income < 700)
    districts = everyone.groupby("district").mean().round(4).reset_index()
    districts.insert(1, "households", sizes)
    return {
        "simhouseholds": survey.reset_index(drop=True),
        "simvillages": _clustered_survey(census.assign(income=income), column[home] // 2 + 1),
        "simpopulation": census.assign(region=column[home] // 2 + 1),
        "simdistricts": districts.assign(shape=_shapes(rng)),
    }


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(pysae.__file__).with_name("datasets") / f"{name}.csv", index=False)
