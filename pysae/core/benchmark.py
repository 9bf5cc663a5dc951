"""A fitted model of any family, with its estimates moved to add up to given targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.benchmark_inputs import Constraints
from pysae.core.bootstrap import Bootstrap
from pysae.core.diagnostics import Diagnostics
from pysae.core.family import FittedModel
from pysae.core.model_checks import Regression
from pysae.core.rows import Rows
from pysae.engine.benchmark import benchmarked
from pysae.engine.linalg import Array
from pysae.errors import DataWarning, InputError, warn
from pysae.inputs import messages, options
from pysae.views.summary import Summary

_EMDI_TYPES = {"raking": "difference", "MSE_adj": "mse"}
_FAR = 5
"""A gap of this many times the mean root MSE is no error of estimation."""


@dataclass(frozen=True, eq=False)
class BenchmarkedModel(FittedModel):
    """New estimates. The fit, its residuals and its diagnostics stay those of the original."""

    original: FittedModel
    original_mse: Array | None
    values: Array
    type: str
    totals: pd.DataFrame
    """Each target, beside what the estimates added up to before."""

    @property
    def observes_units(self) -> bool:  # type: ignore[override]
        return self.original.observes_units

    def estimates(self) -> Array:
        return self.values

    def adjustment(self) -> Array:
        return self.values - self.original.estimates()

    def mse(self) -> Array | None:
        """The posterior MSE of any estimate is that of the best one plus their squared distance."""
        return None if self.original_mse is None else self.original_mse + self.adjustment() ** 2

    def parts(self) -> dict[str, Array]:
        return {"unbenchmarked": self.original.estimates(), "adjustment": self.adjustment()}

    def describe(self) -> Summary:
        return self.original.describe().plus(f"Benchmarked by {self.type}", self.totals)

    def bootstrap(self) -> Bootstrap:
        raise InputError("A benchmarked result cannot be resampled. Resample the original fit.")

    def rows(self) -> Rows:
        return self.original.rows()

    def residuals(self) -> pd.DataFrame:
        return self.original.residuals()

    def bounds(self) -> tuple[Array | float, Array | float]:
        return self.original.bounds()

    def limits(self, estimates: Array, mse: Array, level: float) -> tuple[Array, Array]:
        return self.original.limits(estimates, mse, level)

    def estimable(self) -> Array | bool:
        return self.original.estimable()

    def row_names(self) -> pd.Index:
        return self.original.row_names()

    def labelled(self, values: Array, name: str) -> Any:
        return self.original.labelled(values, name)

    def regressions(self) -> Sequence[Regression]:
        return self.original.regressions()

    def residual_checks(self) -> Diagnostics:
        return self.original.residual_checks()

    def diagnose(self, refit: bool, workers: int, progress: bool | None) -> Diagnostics:
        return self.original.diagnose(refit, workers, progress)

    def quick_refit(self) -> bool | None:
        return self.original.quick_refit()


def benchmark_model(
    model: FittedModel, mse: Array | None, wanted: Sequence[Constraints], kind: str
) -> BenchmarkedModel:
    """The model with estimates that meet the constraints."""
    options.choice(kind, "type", ("ratio", "difference", "mse", *_EMDI_TYPES))
    kind, before = _EMDI_TYPES.get(kind, kind), model.estimates()
    values = before.astype(float)
    for one in wanted:
        values[one.rows] = _moved(model, mse, one, kind)
        _warn_if_far(before, _rough_mse(model) if mse is None else mse, one)
    totals = pd.concat([_totals_table(before, one) for one in wanted])
    if isinstance(model, BenchmarkedModel):
        return BenchmarkedModel(model.original, model.original_mse, values, kind, totals)
    return BenchmarkedModel(model, mse, values, kind, totals)


def _moved(model: FittedModel, mse: Array | None, wanted: Constraints, kind: str) -> Array:
    everything, labels = model.estimates(), model.row_names()[wanted.rows]
    known = np.isfinite(everything[wanted.rows])
    if (lacking := ~known & (wanted.shares > 0)).any():
        raise InputError(
            f"There is no estimate in {messages.rows(lacking, labels)}, so the estimates cannot "
            "add up. Give those areas a share of 0, and a target that leaves them out."
        )
    estimates = np.where(known, everything[wanted.rows], 0.0)
    least, greatest = (np.broadcast_to(b, everything.shape)[wanted.rows] for b in model.bounds())
    if kind == "ratio":
        directions = np.clip(estimates, least, greatest)
    elif kind == "mse":
        directions = _usable_mse(mse, wanted.rows, known, labels)
    else:
        directions = np.ones(len(estimates))
    moved = benchmarked(
        estimates[None], directions, wanted.shares, wanted.groups, wanted.targets, (least, greatest)
    )[0]
    if np.isnan(moved).any():
        raise _unreachable(wanted, int(wanted.groups[np.isnan(moved)][0]), least, greatest, kind)
    if kind == "ratio":
        _warn_of_signs(directions, wanted)
    if (stopped := known & (moved != estimates) & ((moved == least) | (moved == greatest))).any():
        warn(
            DataWarning,
            f"Benchmarking takes the estimate to the end of its possible range in "
            f"{messages.rows(stopped, labels)}, and the other areas take up the rest. Check the "
            "target, or try another type.",
        )
    return np.where(known, moved, np.nan)


def _usable_mse(mse: Array | None, rows: Array, known: Array, labels: pd.Index) -> Array:
    if mse is None:
        raise InputError(
            "Benchmarking by MSE needs MSEs, and this result has none. Fit with MSEs, as mseFH "
            'does for eblupFH, or benchmark by "ratio" or "difference".'
        )
    values = np.where(known, mse[rows], 0.0)
    if (bad := ~np.isfinite(values) | (values < 0)).any():
        raise InputError(
            f"The MSE is negative or missing in {messages.rows(bad, labels)}, so it cannot share "
            'out the gap. Benchmark by "ratio" or "difference".'
        )
    return values


def _unreachable(
    wanted: Constraints, group: int, least: Array, greatest: Array, kind: str
) -> InputError:
    inside = (wanted.groups == group) & (wanted.shares > 0)
    low, high = (wanted.shares[inside] @ bound[inside] for bound in (least, greatest))
    target = wanted.targets[group]
    start = f"The target {target:g}{wanted.place(group)} cannot be reached"
    if not low <= target <= high:
        return InputError(
            f"{start}: estimates of this kind add up to between {low:g} and {high:g}. Give it as a "
            "mean or a rate in the estimates' unit, and not as a total or a percentage."
        )
    cause = "estimates of 0, or that add up to 0," if kind == "ratio" else "areas with an MSE of 0"
    return InputError(f'{start} by {kind}, since {cause} do not move. Benchmark by "difference".')


def _warn_of_signs(estimates: Array, wanted: Constraints) -> None:
    has_positive, has_negative = (
        np.bincount(wanted.groups, s * estimates > 0) > 0 for s in (1, -1)
    )
    mixed = (has_positive | (wanted.targets > 0)) & (has_negative | (wanted.targets < 0))
    if mixed.any():
        warn(
            DataWarning,
            f"The estimates and their target{wanted.place(int(mixed.argmax()))} are not all of one "
            'sign, so a ratio moves some of them the wrong way. Benchmark by "difference".',
        )


def _rough_mse(model: FittedModel) -> Array:
    """The sampling variances, and the largest where there is none. NaN if there are none at all."""
    vardir = model.rows().vardir
    return np.where(np.isnan(vardir), np.fmax.reduce(vardir), vardir)


def _warn_if_far(estimates: Array, mse: Array, wanted: Constraints) -> None:
    before, errors = wanted.totals(estimates), wanted.totals(np.sqrt(mse))
    far = np.abs(wanted.targets - before) > _FAR * errors + 1e-9 * np.abs(before)
    if far.any():
        group = int(far.argmax())
        warn(
            DataWarning,
            f"The estimates add up to {before[group]:g}{wanted.place(group)}, and their errors "
            f"cannot explain the gap to the target {wanted.targets[group]:g}. Check that it is a "
            "mean or a rate in the estimates' unit, and not a total.",
        )


def _totals_table(estimates: Array, wanted: Constraints) -> pd.DataFrame:
    groups = pd.Index(["all"]) if wanted.labels is None else wanted.labels
    index = groups if wanted.name is None else pd.MultiIndex.from_product([[wanted.name], groups])
    before = wanted.totals(estimates)
    columns = {"target": wanted.targets, "unbenchmarked": before, "gap": wanted.targets - before}
    return pd.DataFrame(columns, index)
