"""A survey's complete records, their indicators, and their bootstrap within strata."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.numerics.groups import Groups
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.streams import Stream
from pysae.engine.statistics.indicators import NAMES, ten_indicators
from pysae.errors import InputError
from pysae.families.direct.survey import in_estimators
from pysae.inputs import columns, messages, options
from pysae.inputs.codes import Codes, code_column, require_codes
from pysae.inputs.containers import as_pandas
from pysae.inputs.table import Table

_TOLERANCE = 1e-6
_MOST_STEPS = 500


@dataclass(frozen=True)
class WelfareSample:
    y: Array
    weights: Array
    """A record with a weight of zero is drawn by the bootstrap, and enters no indicator."""
    domains: Codes
    strata: Array
    kept: Array
    """Which of the table's rows these are."""
    lines: Array | None
    """Each record's own poverty line, if there is not one for all."""

    @classmethod
    def read(
        cls,
        table: Table,
        y: str,
        domains: str,
        weights: Any,
        design: Any,
        threshold: Any,
        na_rm: bool,
    ) -> "WelfareSample":
        if table.survey is not None:
            weights = in_estimators.weights_of_people(table.survey)
            design = table.survey._given["strata"]
        codes = code_column(domains, "smp_domains", table, complete=not na_rm)
        count, index = len(codes), table.labels(len(codes))
        if not count:
            raise InputError("smp_data has no rows.")
        arguments = {"y": y, "weights": np.ones(count) if weights is None else weights}
        if is_line_for_each_record(threshold):
            arguments["threshold"] = threshold
        values = {name: columns.numbers(one, name, table, count) for name, one in arguments.items()}
        kept = np.ones(count, dtype=bool)
        if na_rm:
            kept = ~codes.isna() & ~np.isnan(list(values.values())).any(0)
        if not kept.any():
            raise InputError(
                f"Every row has a missing {', '.join(values)} or smp_domains, so none is left."
            )
        for name, argument in arguments.items():
            _check_numbers(name, columns.describe(argument, name), values[name], index, kept)
        return cls(
            values["y"][kept],
            values["weights"][kept],
            Codes.of(codes[kept]),
            _strata(design, table, index, kept),
            kept,
            values["threshold"][kept] if "threshold" in values else None,
        )

    def sample_sizes(self) -> Array:
        """Each domain's number of records with a positive weight."""
        counted = self.domains.positions[self.weights > 0]
        return np.bincount(counted, minlength=len(self.domains.labels))


def is_line_for_each_record(threshold: Any) -> bool:
    """Whether the threshold is a column or a vector, and not one number or a function."""
    return isinstance(threshold, str) or np.size(threshold) > 1


def _check_numbers(name: str, label: str, values: Array, index: pd.Index, kept: Array) -> None:
    """Among the kept rows, y must be finite, weights not negative, and poverty lines positive."""
    remedy = "Correct those values. With na_rm, rows that have missing ones are left out."
    columns.require_finite(values, label, index, remedy, kept)
    if name == "weights" and (wrong := kept & (values < 0)).any():
        raise InputError(
            f"{label} is negative in {messages.rows(wrong, index)}. Correct those weights, or "
            "drop the rows."
        )
    if name == "weights" and not values[kept].any():
        raise InputError(f"{label} is zero in every row. Name the column of sampling weights.")
    if name == "threshold" and (wrong := kept & (values <= 0)).any():
        raise InputError(
            f"{label} is not positive in {messages.rows(wrong, index)}. Correct those poverty "
            "lines, or drop the rows."
        )


def _strata(design: Any, table: Table, index: pd.Index, kept: Array) -> Array:
    """Each kept row's position among the strata."""
    if design is None:
        return np.zeros(kept.sum(), dtype=int)
    codes = code_column(design, "design", table, len(kept), complete=False)[kept]
    require_codes(codes, columns.describe(design, "design"), index[kept])
    return Codes.of(codes).positions


@dataclass(frozen=True)
class Indicators:
    """The ten indicators and the user's, with their poverty line."""

    threshold: float | Callable[..., float] | None
    """None if each record has its own."""
    customs: Mapping[str, Callable[..., float]]

    @classmethod
    def of(cls, survey: WelfareSample, threshold: Any, customs: Any) -> "Indicators":
        customs = {} if customs is None else customs
        if not isinstance(customs, Mapping) or any(
            not callable(function) or name in (*NAMES, "Domain")
            for name, function in customs.items()
        ):
            raise InputError(
                "custom_indicator must map names to functions, and no name may be a built-in "
                "indicator's."
            )
        if survey.lines is not None:
            threshold = None
        elif threshold is None:
            whole = ten_indicators(survey.y[None], survey.weights, 1.0)[0]
            threshold = 0.6 * float(whole[NAMES.index("Median")])
        elif not callable(threshold):
            threshold = options.real(threshold, "threshold", 0)
        return cls(threshold, customs)

    @property
    def names(self) -> list[str]:
        return [*NAMES, *self.customs]

    def line(self, survey: WelfareSample, rows: Array, weights: Array) -> Any:
        """The poverty line of these rows: one number, or an array with each row's own."""
        if survey.lines is not None:
            return survey.lines[rows]
        if callable(self.threshold):
            counted = weights > 0
            y = survey.y[rows[counted]]
            return _call(self.threshold, "threshold", y, weights=weights[counted])
        return self.threshold

    def measure(self, survey: WelfareSample, rows: Array, weights: Array) -> Array:
        """(domains, indicators) of these rows with these weights. NaN for a domain without any."""
        rows, weights = rows[weights > 0], weights[weights > 0]
        count = len(survey.domains.labels)
        found = np.full((count, len(self.names)), np.nan)
        if not len(rows):
            return found
        y, line = survey.y[rows], self.line(survey, rows, weights)
        domains = Groups(survey.domains.positions[rows], count)
        for members in domains.by_size():  # Domains of one size are measured together.
            own_line = line if survey.lines is None else line[members]
            places = domains.codes[members[:, 0]]
            found[places, : len(NAMES)] = _built_in(y[members], weights[members], own_line)
            if not self.customs:
                continue
            for place, own in zip(places, members, strict=True):
                own_line = line if survey.lines is None else line[own]
                found[place, len(NAMES) :] = self._custom(y[own], weights[own], own_line)
        return found

    def _custom(self, y: Array, weights: Array, line: float | Array) -> list[float]:
        """The user's indicators of one domain."""
        return [
            _call(function, f"custom_indicator[{name!r}]", y, weights=weights, threshold=line)
            for name, function in self.customs.items()
        ]


def _built_in(y: Array, weights: Array, line: float | Array) -> Array:
    """The (domains, 10) indicators of (domains, records) values, with one line or each one's."""
    if not isinstance(line, np.ndarray):
        return ten_indicators(y, weights, line)
    found = ten_indicators(y, weights, 1.0)
    found[:, NAMES.index("Head_Count")] = np.average(y < line, 1, weights)
    found[:, NAMES.index("Poverty_Gap")] = np.average(np.maximum(1 - y / line, 0), 1, weights)
    return found


def _call(function: Callable[..., Any], label: str, y: Array, **offered: Any) -> float:
    """A user's function of y, which also gets those of the offered values that it names."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # Some built-in functions have no signature.
        given = {}
    else:
        given = {
            name: np.copy(v)[()] for name, v in offered.items() if name in signature.parameters
        }
        try:
            signature.bind(y, **given)
        except TypeError:
            raise InputError(
                f"{label} must take the values of y, and then only {' and '.join(offered)}, by "
                "name."
            ) from None
    value = np.asarray(function(y.copy(), **given))
    if value.size != 1 or value.dtype.kind not in "fiub":
        raise InputError(f"{label} must return one number.")
    return float(value.item())


@dataclass(frozen=True)
class Calibration:
    """Variables whose weighted totals every resample must reproduce."""

    x: Array
    totals: Array

    @classmethod
    def of(cls, survey: WelfareSample, table: Table, variables: Any, totals: Any) -> "Calibration":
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
    survey: WelfareSample,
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
