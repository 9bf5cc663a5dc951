"""`python -m validation.benchmarks.peers`: the Fay-Herriot job beside other Python packages.

It needs Python 3.12 or later, and `pip install samplics svy-sae`.
"""

from collections.abc import Callable
from functools import partial

import click
import numpy as np
import pandas as pd

import pysae
from pysae.engine.linalg import Array
from validation import simulate
from validation.benchmarks.measure import duration, timed, typical
from validation.cases.spatial import counties
from validation.report import figure, table


def _pysae(areas: pd.DataFrame) -> Callable[[], Array]:
    return lambda: pysae.mseFH("y ~ x", "v", data=areas).mse.to_numpy()


def _samplics(areas: pd.DataFrame) -> Callable[[], Array]:
    from samplics.sae import EblupAreaModel

    def fit() -> Array:
        model, codes = EblupAreaModel(), np.arange(len(areas))
        model.fit(areas.y.to_numpy(), areas[["x"]].to_numpy(), codes, np.sqrt(areas.v.to_numpy()))
        model.predict(areas[["x"]].to_numpy(), codes)
        return np.array(list(model.area_mse.values()))

    return fit


def _svy_sae(areas: pd.DataFrame) -> Callable[[], Array]:
    import polars as pl
    from svy_sae.models import AreaLevel

    frame = pl.from_pandas(areas[["y", "x", "v"]]).with_row_index("area")

    def fit() -> Array:
        result = AreaLevel(frame).fh(y="y", x="x", variance="v", area="area", method="reml")
        return np.array(
            [row.mse for row in sorted(result.prediction, key=lambda row: int(row.area))]
        )

    return fit


@click.command()
def main() -> None:
    """Print each package's time, and how far its MSEs are from pysae's, which are R's."""
    rows = []
    for areas in (simulate.areas(43, 1), counties()):
        expected = _pysae(areas)()
        for name, prepare in {"pysae": _pysae, "samplics": _samplics, "svy-sae": _svy_sae}.items():
            fit = prepare(areas)
            gap = np.abs(fit() / expected - 1).max()  # This call also pays for any compilation.
            rows.append(
                [f"{len(areas):,}", name, duration(typical(partial(timed, fit))), figure(gap)]
            )
    click.echo(table(["Areas", "Package", "Time", "Largest gap in the MSEs"], rows))


if __name__ == "__main__":
    main()
