"""A generalised variance function: noisy sampling variances replaced by a regression's."""

import re

import numpy as np
import pandas as pd

from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError, MseWarning, warn
from pysae.inputs import columns, messages
from pysae.inputs.accepted import DataTable
from pysae.inputs.area import orthonormal_basis
from pysae.inputs.formula.design import ModelFrame, model_frame
from pysae.inputs.formula.evaluate import Evaluator
from pysae.inputs.formula.syntax import names_in, parse
from pysae.inputs.formula.terms import expand
from pysae.inputs.table import Table, refuse_survey
from pysae.inputs.values import Factor, Matrix, Value

_ROUNDING_OF_MEDIAN, _ROUNDING_OF_LARGEST = 1e-13, 1e-20
"""A variance below either share is zero. The second serves where most are rounding errors."""

_SAMPLE_SIZE = re.compile(r"(?<![\w.])(n|n_?[id]|n_eff|clusters|[sS]amp(le)?_?[sS]ize)(?![\w.(])")
"""The usual names of a sample size, within the name of a term."""
_FAR_BEYOND = np.log(3.0)
_POOL = 'With the survey\'s records, use direct_estimates with variance="pooled" instead.'


def smooth_variance(formula: str, *, data: DataTable | None = None) -> pd.Series:
    """Smooth sampling variances with a generalised variance function.

    The logarithms of the variances are regressed on the formula's terms by least squares. Going
    back with exp alone would give too little, so the result is multiplied by the mean of the
    exponentiated residuals. That correction does not need the residuals to be normal.

    It warns when the fit rises with a sample size such as `n`, when most variances are predicted
    and not fitted, and when a prediction is over three times outside the fitted range.

    Args:
        formula: An R formula such as "vardir ~ log(n)". Its response is the variances themselves,
            not their logarithms. Those that are missing, zero, or zero but for rounding take no
            part in the fit, and are predicted.
        data: The table that holds the variables, such as the one from `direct_estimates`. Without
            it, names are the caller's variables, as in R.

    Returns:
        A Series named "smoothed" on the data's index, ready for `vardir`. It is missing only in a
        row without a variance whose terms are missing or infinite too, as in an unsampled area.

    Raises:
        InputError: A variance is negative or infinite, the response is a logarithm, a row with a
            variance lacks a term, or the positive variances are too few to fit the terms.

    Example:
        >>> from pysae import smooth_variance
        >>> areas = {"vardir": [0.5, 0.25, 0.1, 0.0], "n": [2, 4, 10, 1]}
        >>> smooth_variance("vardir ~ log(n)", data=areas).round(6).tolist()
        [0.5, 0.25, 0.1, 1.0]
    """
    table = Table(data)
    if table.survey is not None:
        refuse_survey("smooth_variance")
    frame, index, kept = _predictable_rows(formula, table)
    fitted = _informative(frame)
    unit = "positive variances"
    x = orthonormal_basis(frame.x, frame.design.names, fitted, unit).x
    logs = np.log(frame.y[fitted])
    predicted = np.linalg.lstsq(x[:, fitted].T, logs, rcond=None)[0] @ x
    _warn_of_rise(frame, fitted, predicted)
    _warn_of_extrapolation(frame, fitted, predicted)
    smoothed = np.full(len(index), np.nan)
    smoothed[kept] = np.exp(predicted) * np.exp(logs - predicted[fitted]).mean()
    return pd.Series(smoothed, index, name="smoothed")


def _warn_of_rise(frame: ModelFrame, fitted: Array, predicted: Array) -> None:
    """Warn if the terms in the sample size, taken together, make the variances grow with it."""
    found = [_SAMPLE_SIZE.search(name) for name in frame.design.names]
    of_size = np.array([match is not None for match in found])
    if not of_size.any():
        return
    first = int(np.argmax(of_size))
    term = frame.design.names[first]
    # Only a term that is the size or its logarithm or root is known to grow with it.
    if not _SAMPLE_SIZE.fullmatch(re.sub(r"^(?:log\d*|sqrt)\((.*)\)$", r"\1", term)):
        return
    x = frame.x.T[fitted]
    coefficients = np.linalg.lstsq(x, predicted[fitted], rcond=None)[0]
    effect = x[:, of_size] @ coefficients[of_size]
    rise = np.exp(effect[x[:, first].argmax()] - effect[x[:, first].argmin()])
    if rise > 1.01:
        warn(
            MseWarning,
            f"The smoothed variances rise with {term}, by a factor of {rise:.3g} over its range, "
            "though a larger sample gives a more precise mean. The variances of small domains are "
            f"probably far too low, as they are from few clusters. {_POOL}",
        )


def _warn_of_extrapolation(frame: ModelFrame, fitted: Array, predicted: Array) -> None:
    """Warn if few variances speak for many, or for rows that are unlike theirs."""
    low, high = predicted[fitted].min() - _FAR_BEYOND, predicted[fitted].max() + _FAR_BEYOND
    zeros = ~fitted & ~np.isnan(frame.y)
    if zeros.sum() > fitted.sum():
        warn(
            MseWarning,
            f"{zeros.sum()} variances are zero, and are extrapolated from only {fitted.sum()} "
            f"positive ones. Domains in one cluster are less precise than those suggest. {_POOL}",
        )
    elif (beyond := (predicted < low) | (predicted > high)).any():
        warn(
            MseWarning,
            f"The variances of {messages.rows(beyond, frame.index)} are extrapolated to more than "
            f"three times outside the fitted range. Check their terms. {_POOL}",
        )


def _informative(frame: ModelFrame) -> Array:
    """The mask of the variances to fit, after checking them all."""
    variances, label = frame.y, f"The response {frame.design.response}"
    if frame.design.response.startswith(("log(", "log2(", "log10(")):
        raise InputError(
            f"{label} is a logarithm, which smooth_variance takes itself. Give the variances, as "
            "in 'vardir ~ log(n)'."
        )
    remedy = "Make those values missing to have them predicted."
    columns.require_finite(variances, label, frame.index, remedy, ~np.isnan(variances))
    if (variances < 0).any():
        raise InputError(
            f"{label} is negative in {messages.rows(variances < 0, frame.index)}, which a variance "
            f"cannot be. {remedy}"
        )
    positive = variances[variances > 0]
    if not positive.size:
        raise InputError(f"{label} is zero or missing in every row, so there is nothing to fit.")
    zero = max(_ROUNDING_OF_MEDIAN * np.median(positive), _ROUNDING_OF_LARGEST * positive.max())
    return np.asarray(variances > zero)


def _predictable_rows(formula: str, table: Table) -> tuple[ModelFrame, pd.Index, Array]:
    """The formula without the rows that lack both a variance and a term, all labels, and a mask."""
    try:
        frame = model_frame(formula, table)
    except InputError:
        if not isinstance(formula, str) or not (blank := _blank_rows(formula, table)).any():
            raise
    else:
        return frame, frame.index, frame.kept
    names, index = names_in(parse(formula)), table.labels(len(blank))
    used = table.names if "." in names else [name for name in names if name in table]
    rest = pd.DataFrame({name: pd.Series(table.raw(name)).array for name in used}, index)[~blank]
    return model_frame(formula, Table(rest)), index, ~blank


def _blank_rows(formula: str, table: Table) -> Array:
    terms, evaluate = expand(formula, tuple(table.names)), Evaluator(table)
    no_variance = _is_unknown(evaluate(terms.response))
    no_term = np.zeros_like(no_variance)
    for position in {position for term in terms.terms for position in term}:
        unknown = _is_unknown(evaluate(terms.variables[position]))
        if unknown.shape == no_term.shape:
            no_term |= unknown
    return no_variance & no_term


def _is_unknown(value: Value) -> Array:
    if isinstance(value, Factor):
        return value.codes < 0
    if isinstance(value, Matrix):
        return np.asarray(~np.isfinite(value.values).all(1))
    return np.atleast_1d(~np.isfinite(value))
