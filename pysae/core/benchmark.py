"""A fitted model of any family, with its estimates moved to add up to given targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pysae.core.benchmark_errors import BenchmarkedErrors, benchmarked_errors, with_known_move
from pysae.core.benchmark_inputs import Constraints
from pysae.core.family import Addition, FittedModel
from pysae.core.joint import AddedErrors, FactorErrors, JointErrors, with_variances
from pysae.core.levels import move_matrix
from pysae.core.rows import Rows
from pysae.core.uncertainty import Uncertainty
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.benchmark import benchmarked
from pysae.errors import DataWarning, InputError, MseWarning, warn
from pysae.inputs import messages, options
from pysae.inputs.formula.design import Design
from pysae.views.summary import Summary

if TYPE_CHECKING:
    from scipy import sparse

    from pysae.core.diagnostics import Diagnostics
    from pysae.core.model_checks import Regression

_EMDI_TYPES = {"raking": "difference", "MSE_adj": "mse"}
_FAR = 5
"""A gap of this many times the mean root MSE is no error of estimation."""
_MOST_OF_A_GROUP = 0.5
"""An area with a greater share has an error that is mostly the target's own."""
_LARGE_MOVE = 2
"""A move that changes the distance to a bound by more than this factor."""


@dataclass(frozen=True, eq=False)
class BenchmarkedModel(FittedModel):
    """A model with benchmarked estimates, and the original's fit, residuals and diagnostics."""

    original: FittedModel
    original_mse: Array | None
    values: Array
    type: str
    totals: pd.DataFrame
    """Each target, beside what the estimates added up to before."""
    resampled: tuple[Array, Array] | None = None
    """The original's replicates, each benchmarked to its own true totals, and their truths."""
    target_error: Array | float = 0.0
    """What the targets' own uncertainty adds to the MSEs of those replicates."""
    dominant: Array | bool = False
    """The rows with over half of their group's population. A replicate is benchmarked to its own
    true total, which leaves such a row almost no error, so their MSEs do not use the replicates."""
    errors: BenchmarkedErrors | None = None
    """The errors that count the targets' own, once a benchmark has been told their variances."""

    @property
    def observes_units(self) -> bool:  # type: ignore[override]
        return self.original.observes_units

    def estimates(self) -> Array:
        return self.values

    def adjustment(self) -> Array:
        return self.values - self.original.estimates()

    def mse(self) -> Array | None:
        """The MSE after benchmarking, which counts the targets' variances if they are known.

        Otherwise it comes from the benchmarked bootstrap replicates, if there are any, or is the
        posterior MSE: that of the best estimate, plus the squared distance.
        """
        if self.errors is not None:
            return self.errors.mse_of_rows
        if self.original_mse is None:
            return None
        posterior = self.original_mse + self.adjustment() ** 2
        if self.resampled is None:
            return posterior
        estimates, truths = self.resampled
        measured = ((estimates - truths) ** 2).mean(0) + self.target_error
        return np.where(np.isfinite(measured) & np.logical_not(self.dominant), measured, posterior)

    def replicates(self) -> tuple[Array, Array] | None:
        return self.resampled

    def parts(self) -> dict[str, Array]:
        moves = {"unbenchmarked": self.original.estimates(), "adjustment": self.adjustment()}
        return moves if self.rows().levels is None else self.original.parts() | moves

    def coef(self, level: float) -> pd.DataFrame:
        return self.original.coef(level)

    def variance_components(self, level: float) -> pd.DataFrame:
        return self.original.variance_components(level)

    def describe(self) -> Summary:
        return self.original.describe().plus(f"Benchmarked by {self.type}", self.totals)

    def joint_errors(self, mse_type: str) -> JointErrors:
        """Those of the benchmarked replicates, or else the original's with the known adjustment."""
        if self.errors is not None:
            return self.errors
        if self.resampled is not None:
            return super().joint_errors(mse_type)
        assert self.original_mse is not None
        own = with_variances(self.original.joint_errors(mse_type), self.original_mse)
        return AddedErrors([own, FactorErrors.of_replicates(self.adjustment()[None])])

    def population(self) -> Array | None:
        return self.original.population()

    def addition(self, series: str | None) -> Addition:
        return self.original.addition(series)

    def survey_variable(self, series: str | None) -> dict[str, Any] | None:
        return self.original.survey_variable(series)

    def direct_of_groups(self, series: str | None, groups: Array) -> tuple[Array, Array] | None:
        return self.original.direct_of_groups(series, groups)

    def how_to_estimate_larger_areas(self) -> str:
        return self.original.how_to_estimate_larger_areas()

    def table_of_areas(self, data: Any) -> Any:
        return self.original.table_of_areas(data)

    def designs(self) -> Sequence[Design]:
        return self.original.designs()

    def rows(self) -> Rows:
        return self.original.rows()

    def residuals(self) -> pd.DataFrame:
        return self.original.residuals()

    def bounds(self) -> tuple[Array | float, Array | float]:
        return self.original.bounds()

    def limits(self, estimates: Array, mse: Array, level: float) -> tuple[Array, Array]:
        """The family's own interval, or the normal one after a large move near a bound.

        A family's interval is built on a scale, such as the logarithm, that such a move distorts.
        """
        before, moved_far = self.original.estimates(), np.zeros(len(estimates), dtype=bool)
        for bound in self.bounds():
            new, old = np.abs(estimates - bound), np.abs(before - bound)
            moved_far |= (new > _LARGE_MOVE * old) | (old > _LARGE_MOVE * new)
        own_lower, own_upper = self._limits_of_family(estimates, mse, level)
        lower, upper = super().limits(estimates, mse, level)
        return np.where(moved_far, lower, own_lower), np.where(moved_far, upper, own_upper)

    @np.errstate(all="ignore")
    def _limits_of_family(self, estimates: Array, mse: Array, level: float) -> tuple[Array, Array]:
        """An interval that would miss the target's error is moved, and scaled to the new MSE."""
        original, own_mse = self.original, self.original_mse
        if self.errors is None or own_mse is None or original.limits_follow_mse:
            return original.limits(estimates, mse, level)
        before = original.estimates()
        margins = np.array(original.limits(before, own_mse, level)) - before
        lower, upper = np.clip(estimates + np.sqrt(mse / own_mse) * margins, *self.bounds())
        return lower, upper

    def domain_of_each_record(self) -> Array | None:
        return self.original.domain_of_each_record()

    def estimable(self) -> Array | bool:
        return self.original.estimable()

    def row_names(self) -> pd.Index:
        return self.original.row_names()

    def labelled(self, values: Array, name: str) -> Any:
        return self.original.labelled(values, name)

    def regressions(self) -> Sequence["Regression"]:
        return self.original.regressions()

    def residual_checks(self) -> "Diagnostics":
        return self.original.residual_checks()

    def diagnose(self, refit: bool, workers: int, progress: bool | None) -> "Diagnostics":
        return self.original.diagnose(refit, workers, progress)


def benchmark_model(
    model: FittedModel, uncertainty: Uncertainty | None, wanted: Sequence[Constraints], kind: str
) -> BenchmarkedModel:
    """The model with estimates that meet the constraints."""
    options.choice(kind, "type", ("ratio", "difference", "mse", *_EMDI_TYPES))
    kind, before = _EMDI_TYPES.get(kind, kind), model.estimates()
    values, mse = before.astype(float), None if uncertainty is None else uncertainty.mse
    for one in wanted:
        values[one.rows] = _moved(model, mse, one, kind)
        _warn_if_far(before, _rough_mse(model, one.rows) if mse is None else mse, one)
    totals = pd.concat([_totals_table(before, one) for one in wanted])
    to_levels = None
    if model.rows().levels is not None:
        to_levels = move_matrix(model, [one.name for one in wanted], values, kind == "ratio")
        values = _on_every_level(model, before + to_levels @ np.nan_to_num(values - before))
    errors = None if uncertainty is None else _errors(uncertainty, wanted, kind, values, to_levels)
    resampled, target_error = model.replicates() if errors is None else None, np.zeros(len(values))
    dominant = np.zeros(len(values), dtype=bool)
    if resampled is not None:
        estimates, truths = resampled[0].copy(), resampled[1]
        for one in wanted:
            estimates[:, one.rows] = _moved_replicates(model, mse, one, kind, resampled)
            share = _unexplained_share(before, one, resampled)
            target_error[one.rows] = share[one.groups] * (values - before)[one.rows] ** 2
            dominant[one.rows] = one.shares > _MOST_OF_A_GROUP
            _warn_of_dominant_areas(model, one)
        resampled = estimates, truths
    if isinstance(model, BenchmarkedModel):
        target_error += model.target_error
        dominant |= model.dominant
        if totals.index.nlevels > 1:  # The totals of the other indicators still hold.
            earlier = model.totals.drop(totals.index.unique(0), level=0, errors="ignore")
            totals = pd.concat([earlier, totals])
            kind = kind if earlier.empty or kind == model.type else f"{model.type}, then by {kind}"
        mse, model = model.original_mse, model.original
    return BenchmarkedModel(
        model, mse, values, kind, totals, resampled, target_error, dominant, errors
    )


def _on_every_level(model: FittedModel, values: Array) -> Array:
    """The moved estimates of all levels, if each is within its range but for rounding."""
    possible = np.clip(values, *model.bounds())
    if (outside := ~np.isclose(values, possible, 1e-9, 1e-9, equal_nan=True)).any():
        raise InputError(
            f"Benchmarking takes {messages.listing(model.row_names()[outside].unique())} out of "
            'range. Benchmark by "ratio", or leave out the level that cuts across the areas.'
        )
    return np.asarray(possible)


def _errors(
    before: Uncertainty,
    wanted: Sequence[Constraints],
    kind: str,
    values: Array,
    to_levels: "sparse.csr_array | None",
) -> BenchmarkedErrors | None:
    """The new joint errors, if this benchmark or an earlier one knows its targets' variances."""
    model = before.model
    if wanted[0].variances is not None:
        unit_moves = np.zeros(values.size)
        for one in wanted:
            unit_moves[one.rows] = _unit_moves(before, one, kind, values[one.rows])
        return benchmarked_errors(before, wanted, unit_moves, to_levels)
    if isinstance(model, BenchmarkedModel) and model.errors is not None:
        return with_known_move(before, values - model.estimates())
    return None


def _unit_moves(before: Uncertainty, wanted: Constraints, kind: str, moved: Array) -> Array:
    """How far each row moves for a gap of 1, so that a group's sum of share * move is 1.

    In a group where an estimate stopped at a bound, they follow the moves that were made.
    """
    model, groups = before.model, wanted.groups
    start = np.nan_to_num(model.estimates()[wanted.rows])
    least, greatest = _bounds(model, wanted)
    stopped = (moved != start) & ((moved == least) | (moved == greatest))
    directions = np.where(
        np.bincount(groups, stopped)[groups] > 0,
        np.nan_to_num(moved) - start,
        _directions(model, before.mse, wanted, kind, start),
    )
    slopes = np.bincount(groups, wanted.shares * directions)[groups]
    return np.where(slopes != 0, directions / slopes, 1.0)


def _warn_of_dominant_areas(model: FittedModel, wanted: Constraints) -> None:
    dominant = wanted.shares > _MOST_OF_A_GROUP
    if not dominant.any():
        return
    areas = messages.rows(dominant, model.row_names()[wanted.rows])
    place = wanted.place(int(wanted.groups[dominant][0]))
    warn(
        MseWarning,
        f"Most of a group's population is in {areas}, so the error there{place} is mostly the "
        "target's own, which is not known. The MSE is the model's plus the squared adjustment. "
        "Give target_variance, or give the Survey or its direct_estimates as the target.",
    )


def _moved_replicates(
    model: FittedModel,
    mse: Array | None,
    wanted: Constraints,
    kind: str,
    replicates: tuple[Array, Array],
) -> Array:
    """Benchmark each bootstrap replicate to its own true totals.

    A group that cannot reach them stays as it is.
    """
    estimates, truths = replicates
    targets = wanted.totals(truths)
    own = estimates[:, wanted.rows]
    known = np.isfinite(own)
    start = np.where(known, own, 0.0)
    directions, bounds = _directions(model, mse, wanted, kind, start), _bounds(model, wanted)
    moved = benchmarked(start, directions, wanted.shares, wanted.groups, targets, bounds)
    return np.where(known & np.isfinite(moved), moved, own)


def _unexplained_share(
    before: Array, wanted: Constraints, replicates: tuple[Array, Array]
) -> Array:
    """The part of each group's squared gap that exceeds the replicates' mean squared gap."""
    estimates, truths = replicates
    expected = (wanted.totals(estimates - truths) ** 2).mean(0)
    observed = (wanted.targets - wanted.totals(before)) ** 2
    return np.maximum(observed - expected, 0) / np.where(observed > 0, observed, 1)


def _bounds(model: FittedModel, wanted: Constraints) -> tuple[Array, Array]:
    shape = model.estimates().shape
    least, greatest = (np.broadcast_to(bound, shape)[wanted.rows] for bound in model.bounds())
    return least, greatest


def _directions(
    model: FittedModel, mse: Array | None, wanted: Constraints, kind: str, estimates: Array
) -> Array:
    """The weight of each estimate in the adjustment: its move is proportional to this."""
    if kind == "ratio":
        return np.clip(estimates, *_bounds(model, wanted))
    if kind == "mse":
        known = np.isfinite(model.estimates()[wanted.rows])
        return _usable_mse(mse, wanted.rows, known, model.row_names()[wanted.rows])
    return np.ones(estimates.shape)


def _moved(model: FittedModel, mse: Array | None, wanted: Constraints, kind: str) -> Array:
    everything, labels = model.estimates(), model.row_names()[wanted.rows]
    known = np.isfinite(everything[wanted.rows])
    if (lacking := ~known & (wanted.shares > 0)).any():
        raise InputError(
            f"There is no estimate in {messages.rows(lacking, labels)}, so the estimates cannot "
            "add up. Give those areas a share of 0, and a target that leaves them out."
        )
    estimates = np.where(known, everything[wanted.rows], 0.0)
    least, greatest = _bounds(model, wanted)
    directions = _directions(model, mse, wanted, kind, estimates)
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
    assert mse is not None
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


def _rough_mse(model: FittedModel, rows: Array) -> Array:
    """A stand-in for the MSEs of a result without any, by which to judge a gap to the target.

    It is each row's sampling variance, or else the largest among `rows`. If none of them has one,
    it is set so that a gap as large as the estimates gets the warning.
    """
    vardir = model.rows().vardir
    if np.isnan(vardir[rows]).all():
        return (model.estimates() / _FAR) ** 2
    return np.where(np.isnan(vardir), np.nanmax(vardir[rows]), vardir)


def _warn_if_far(estimates: Array, mse: Array, wanted: Constraints) -> None:
    before, errors = wanted.totals(estimates), wanted.totals(np.sqrt(mse))
    if wanted.variances is not None:
        errors = np.sqrt(errors**2 + wanted.variances)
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
    if wanted.variances is not None:
        columns["target_variance"] = wanted.variances
    return pd.DataFrame(columns, index)
