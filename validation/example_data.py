"""`python -m validation.example_data`: write the simulated tables that pysae bundles."""

from pathlib import Path

import numpy as np
import pandas as pd

import pysae
from validation import simulate


def tables() -> dict[str, pd.DataFrame]:
    neighbours = simulate.irregular(14)
    links = neighbours.tocoo()
    survey, census = simulate.population(8, 7)
    everyone = pd.concat([survey, census])
    sizes = everyone.groupby("dom").size()
    weights = (sizes / survey.groupby("dom").size()).round(4)
    survey["w"] = weights[survey.dom].to_numpy()

    counts = pd.crosstab(everyone.dom, everyone.kind).rename_axis(columns=None)
    domains = counts.assign(
        size=sizes,
        direct=pysae.direct("y", "dom", "w", sizes, survey).Direct.to_numpy().round(4),
        synthetic=pysae.pssynt("y", "w", "kind", counts, survey).PsSynthetic.to_numpy().round(4),
    )
    panel = simulate.panel(neighbours, 5, 2, (9.0, 0.3, 2.0, 0.2))
    cells = simulate.nested(8, 2, 3, 1, (3.0, 3.0, 2.0, 0.0))
    pairs = np.column_stack([links.row, links.col]).astype("int64") + 1
    return {
        "simpanel": panel[["area", "time", "y", "v", "x", "z"]],
        "simpanelprox": pd.DataFrame(pairs, columns=["area", "neighbour"]),
        "simcells": cells[["dom", "subdom", "time", "y", "v", "x"]],
        "simyears": simulate.multivariate(40, 1, 2, 4.0),
        "simsurvey": survey,
        "simcensus": census.drop(columns="y"),
        "simdomains": domains.reset_index(),
    }


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(pysae.__file__).with_name("datasets") / f"{name}.csv", index=False)
