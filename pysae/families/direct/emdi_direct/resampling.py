"""The bootstrap of single records, within strata, with or without calibration."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.streams import Stream
from pysae.errors import InputError
from pysae.families.direct.emdi_direct.survey import Indicators, Survey
from pysae.inputs import options
from pysae.inputs.containers import as_pandas
from pysae.inputs.table import Table

_TOLERANCE = 1e-6
_MOST_STEPS = 500


@dataclass(frozen=True)
class Calibration:
    """Variables whose weighted totals every resample must reproduce."""

    x: Array
    totals: Array

    @classmethod
    def of(cls, survey: Survey, table: Table, variables: Any, totals: Any) -> "Calibration":
        if variables is None:
            raise InputError("boot_type='calibrate' needs X_calib, the variables to calibrate on.")
        _check_row_order(variables, table, survey.kept)
        try:
            frame = pd.DataFrame(as_pandas(variables))
            x = frame.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise InputError("X_calib must be a table of numbers. Code groups as 0 or 1.") from None
        if len(x) == len(survey.kept):
            x = x[survey.kept]
        if len(x) != len(survey.y) or not x.size or not np.isfinite(x).all():
            raise InputError(
                f"X_calib must have finite numbers for each of smp_data's {len(survey.kept)} rows."
            )
        if totals is None:
            return cls(x, survey.weights @ x)
        listed = np.ravel(options.in_order(totals, list(frame.columns), "totals")).tolist()
        if len(listed) != x.shape[1]:
            raise InputError(f"totals needs a number for each of X_calib's {x.shape[1]} columns.")
        return cls(x, np.array([options.real(total, "totals") for total in listed]))

    def raked(self, rows: Array, weights: Array) -> Array:
        """The weights times exp(x'b), where Newton's method finds the b that meets the totals."""
        units = np.where(self.totals == 0, np.abs(self.x).sum(0), np.abs(self.totals))
        units[units == 0] = 1
        x, wanted = self.x[rows] / units, self.totals / units
        for _ in range(_MOST_STEPS):
            gap = wanted - weights @ x
            if np.abs(gap).max() < _TOLERANCE:
                return weights
            slope = (x.T * weights) @ x
            if not np.isfinite(slope).all():
                break
            weights = weights * np.exp(x @ np.linalg.lstsq(slope, gap, rcond=None)[0])
        raise InputError(
            "No positive weights give a bootstrap sample the totals of X_calib. Check totals, "
            "merge rare groups, or use boot_type='naive'."
        )


def _check_row_order(variables: Any, table: Table, kept: Array) -> None:
    """Refuse variables that are labelled with the survey's rows, or its kept ones, out of order."""
    complete = Table(pd.DataFrame(index=table.labels(len(kept))[kept]), table.argument)
    for part in variables.values() if isinstance(variables, Mapping) else [variables]:
        table.check_order(part, "X_calib")
        complete.check_order(part, "X_calib")


def resampled_rows(strata: Array, samples: int, stream: Stream) -> Array:
    """(samples, records), drawn in the order of R's boot: by stratum, then record, then sample."""
    rows = np.empty((len(strata), samples), dtype=int)
    for _, members in sorted(pd.Series(strata).groupby(strata).indices.items()):
        size = len(members)
        rows[members] = members[stream.indices(size, (size, samples))] if size > 1 else members
    return rows.T


def bootstrap(
    survey: Survey,
    indicators: Indicators,
    calibration: Calibration | None,
    samples: int,
    stream: Stream,
) -> tuple[Array, Array]:
    """The (domains, indicators) variances, and how many samples held each domain."""
    count = len(survey.domains.labels)
    found, present = [], np.zeros(count, dtype=int)
    for rows in resampled_rows(survey.strata, samples, stream):
        weights = survey.weights[rows]
        if calibration is not None:
            weights = calibration.raked(rows, weights)
        found.append(indicators.measure(survey, rows, weights).ravel())
        present += np.bincount(survey.domains.positions[rows[weights > 0]], minlength=count) > 0
    return pd.DataFrame(np.array(found)).var().to_numpy(copy=True).reshape(count, -1), present
