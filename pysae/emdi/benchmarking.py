"""emdi's benchmark, over the method that every result has."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pysae.core.benchmark_inputs import labelled_shares
from pysae.emdi.accessors import checked
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.emdi_variants.result import FhResult
from pysae.inputs import columns, options
from pysae.inputs.accepted import Column
from pysae.inputs.choices import any_case
from pysae.inputs.table import Table

_ROUNDED_SHARES = 0.01
"""How far from 1 the shares' sum may be, as when they were rounded for print."""


@dataclass(frozen=True, eq=False, repr=False)
class BenchmarkedFh(FhResult):
    """A fit whose `ind` also has benchmarked estimates. Its methods still describe the fit."""

    _benchmarked: Array

    def predict(self, *args: object, **kwargs: object) -> pd.DataFrame:
        """Refuse, since new areas would change the benchmark.

        Args:
            args, kwargs: Whatever the fit's `predict` takes.

        Raises:
            InputError: Always.
        """
        raise InputError(
            "A benchmarked result has no predict. Add the new areas to the data with a missing "
            "response, then fit and benchmark again."
        )

    @property
    def ind(self) -> pd.DataFrame:
        """Domain, Direct, FH, FH_Bench and Out."""
        table = super().ind
        table.insert(3, "FH_Bench", self._benchmarked.copy())
        return table


@any_case
def benchmark(
    object: FhResult,
    benchmark: float,
    share: Column,
    type: Literal["raking", "ratio", "MSE_adj"] = "raking",
    overwrite: bool = False,
) -> pd.DataFrame | FhResult:
    """Move a fit's estimates so that the sum of share * estimate equals a known figure.

    A rate stays within 0 and 1. The result's own `benchmark` method also gives MSEs, and takes a
    figure for each region.

    Args:
        object: A result of `fh`.
        benchmark: The mean or rate of the whole population.
        share: Each area's part of the population, as a column name or a vector. Their sum must be
            within 0.01 of 1, and as in emdi they are used as they stand.
        type: "raking" adds one amount to the estimates, "ratio" multiplies them by one factor, and
            "MSE_adj" moves each in proportion to its MSE.
        overwrite: Whether to return a copy of the result, with the table as its `ind`, and no MSEs.

    Returns:
        A frame with the columns Domain, Direct, FH, FH_Bench and Out; or that copy.

    Raises:
        InputError: The shares do not add up, "MSE_adj" is asked of a fit without MSEs, or no
            possible estimates can reach the figure.

    Example:
        >>> from pysae import data, emdi
        >>> milk = data("milk").eval("share = ni / ni.sum()")
        >>> table = emdi.benchmark(emdi.fh("yi ~ 1", "SD^2", milk), 1, "share")
        >>> float((milk.share * table.FH_Bench).sum().round(10))
        1.0
    """
    fit, target = checked(object), options.real(benchmark, "benchmark")
    options.choice(type, "type", ("raking", "ratio", "MSE_adj"))
    data = fit.framework.combined_data
    share = labelled_shares(fit._model, data, share)
    shares = columns.numbers(share, "share", Table(data), len(fit.ind))
    total = shares.sum()
    if abs(total - 1) <= _ROUNDED_SHARES:
        # The target that gives emdi's estimates once the shares are made to add up.
        before = shares @ fit.estimate.to_numpy()
        target = target - before + before / total if type == "raking" else target / total
        shares = shares / total
    moved = np.asarray(fit.benchmark(target, shares, type).estimate)
    result = BenchmarkedFh(
        fit._model, None, fit._data, moved, _call=fit._call, warnings=fit.warnings
    )
    return result if options.flag(overwrite, "overwrite") else result.ind
