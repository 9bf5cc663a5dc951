"""The four robust models, and the values of rfh's `correlation` that ask for them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.core.docstrings import documented
from pysae.errors import InputError
from pysae.families.area_level.base.structure import AreaStructure
from pysae.families.area_level.fay_herriot.structure import Independent
from pysae.families.area_level.multifold.structure import Nested
from pysae.families.area_level.spatial.structure import panel_structure, spatial_structure
from pysae.inputs import messages, options
from pysae.inputs.accepted import Column, Neighbours
from pysae.inputs.codes import Codes, area_codes, code_column
from pysae.inputs.columns import source_name
from pysae.inputs.matching import consecutive_periods
from pysae.inputs.table import Table


@dataclass(frozen=True)
class Structure:
    """One of the robust models, with saeRobust's name for each parameter and its place in theta."""

    is_spatial: bool
    is_temporal: bool
    variance_names: dict[str, int]
    derivative_names: dict[str, int]
    correlation_histories: tuple[str, ...]
    matrices: tuple[str, ...]
    """The names of the matrices that its variance() has beyond the plain model's."""

    @property
    def is_plain(self) -> bool:
        return not (self.is_spatial or self.is_temporal)


_PANEL_MATRICES = ("Omega1", "Omega2", "Z1", "ZVuBarZ", "ZVuZInv")

PLAIN = Structure(
    is_spatial=False,
    is_temporal=False,
    variance_names={"variance": 0},
    derivative_names={"sigma2": 0},
    correlation_histories=(),
    matrices=(),
)
SPATIAL = Structure(
    is_spatial=True,
    is_temporal=False,
    variance_names={"correlation": 1, "variance": 0},
    derivative_names={"rho": 1, "sigma2": 0},
    correlation_histories=("correlation",),
    matrices=("Omega1",),
)
TEMPORAL = Structure(
    is_spatial=False,
    is_temporal=True,
    variance_names={"correlation": 2, "variance1": 0, "varianceAR": 1},
    derivative_names={"sigma21": 0, "rho": 2, "sigma22": 1},
    correlation_histories=("correlation",),
    matrices=_PANEL_MATRICES,
)
SPATIO_TEMPORAL = Structure(
    is_spatial=True,
    is_temporal=True,
    variance_names={"SAR": 1, "AR": 3, "varianceSAR": 0, "varianceAR": 2},
    derivative_names={"rho1": 1, "rho2": 3, "sigma21": 0, "sigma22": 2},
    correlation_histories=("SAR", "AR"),
    matrices=_PANEL_MATRICES,
)


_DOCS = {
    "W": "W: The proximity matrix, whose rows should sum to 1: a dense or sparse matrix, a "
    "labelled frame, a table of neighbouring pairs, a GeoDataFrame, libpysal's weights, or the "
    "path of a file that holds one of those.",
    "nTime": "nTime: The number of periods. Each area has that many consecutive rows, in the order "
    "of time. A period without a direct estimate keeps its row, with a missing response.",
}


@documented(_DOCS)
@dataclass(frozen=True, eq=False)
class corSAR1:
    """For `rfh`: area effects that follow a simultaneous autoregression over neighbours.

    Args:
        {W}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import corSAR1, data, rfh
        >>> near = corSAR1(data("sidsprox"))
        >>> list(rfh("rate ~ 1", data("sids"), "variance", near, area="fips").variance.index)
        ['correlation', 'variance']
    """

    W: Neighbours


@documented(_DOCS)
@dataclass(frozen=True, eq=False)
class corAR1:
    """For `rfh`: an effect for each area, and AR(1) effects over its periods.

    Args:
        {nTime}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import corAR1, data, rfh
        >>> list(rfh("y ~ x", data("simpanel"), "v", corAR1(5), solver="exact").variance.index)
        ['correlation', 'variance1', 'varianceAR']
    """

    nTime: int


@documented(_DOCS)
@dataclass(frozen=True, eq=False)
class corSAR1AR1:
    """For `rfh`: spatially autoregressive area effects, and AR(1) effects over each one's periods.

    Args:
        {nTime}
        {W}

    References:
        {robust_thesis}

    Example:
        >>> from pysae import corSAR1AR1, data, rfh
        >>> both = corSAR1AR1(5, data("simpanelprox"))
        >>> fit = rfh("y ~ x", data("simpanel"), "v", both, area="area", solver="exact")
        >>> list(fit.variance.index)
        ['SAR', 'AR', 'varianceSAR', 'varianceAR']
    """

    nTime: int
    W: Neighbours


Correlation = corSAR1 | corAR1 | corSAR1AR1 | None


def chosen_model(
    correlation: Correlation, area: Column | None, table: Table, index: pd.Index
) -> tuple[Structure, AreaStructure]:
    if correlation is None:
        return PLAIN, Independent(area_codes(area, table, len(index)))
    if isinstance(correlation, corSAR1):
        return SPATIAL, spatial_structure(correlation.W, area, table, index)
    if isinstance(correlation, corAR1):
        return TEMPORAL, _panel(*_panel_shape(correlation.nTime, len(index)), area, table)
    if isinstance(correlation, corSAR1AR1):
        shape = _panel_shape(correlation.nTime, len(index))
        area_structure = panel_structure(correlation.W, shape, area, None, True, table, index)
        return SPATIO_TEMPORAL, area_structure
    raise InputError("correlation must be None, corSAR1(W), corAR1(nTime) or corSAR1AR1(nTime, W).")


def _panel_shape(periods: int, rows: int) -> tuple[int, int]:
    periods = options.count(periods, "nTime", 2)
    areas, left = divmod(rows, periods)
    if left or areas < 2:
        raise InputError(
            f"The data have {rows:,} rows, which are not two or more areas with nTime = "
            f"{periods} rows each. Give every area all of its periods, area after area."
        )
    return areas, periods


def _panel(areas: int, periods: int, area: Column | None, table: Table) -> Nested:
    """A panel whose rows run through the periods of one area after another."""
    rows = areas * periods
    if area is None:
        domains = Codes(consecutive_periods(areas, periods, table), pd.RangeIndex(1, areas + 1))
    else:
        domains = Codes.unsorted(code_column(area, "area", table, rows))
        if (astray := domains.positions != np.arange(rows) // periods).any():
            raise InputError(
                f"Each area needs {periods} consecutive rows, which the codes in "
                f"{messages.rows(astray, table.labels(rows))} do not have. Sort the rows by area, "
                "then time."
            )
    codes = {
        "dom": domains,
        "time": Codes(np.arange(rows) % periods, pd.RangeIndex(1, periods + 1)),
    }
    return Nested(codes, {"dom": source_name(area, "area"), "time": "time"}, autoregressive=True)
