"""The design matrix of an area model, and the priors of its coefficients and effects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pysae.engine.bayesian.model import Priors
from pysae.engine.numerics.linalg import Array
from pysae.errors import FormulaError, InputError
from pysae.families.bayesian.layout import AreasAndPeriods
from pysae.families.bayesian.likelihood import Link
from pysae.inputs import messages, options
from pysae.inputs.area import orthonormal_basis
from pysae.inputs.formula.design import ModelFrame, model_frame
from pysae.inputs.formula.syntax import deparse, names_in
from pysae.inputs.formula.terms import expand
from pysae.inputs.table import Table

_STAND_IN = "direct_estimate_of_survey"
_MEANINGS = {
    "sigma": "the standard deviation of the areas' effects",
    "phi": "the share of their variance that is spatial",
    "tau": "the standard deviation of the common trend about a line",
    "kappa": "the standard deviation of an area's departures from the trend",
    "rho": "the correlation within a cluster",
}
_NEEDS = {
    "phi": "spatial",
    "tau": "time, with data that span three periods",
    "kappa": "time",
    "rho": 'family="betabinomial"',
}


def read_formula(formula: str, table: Table, has_survey: bool) -> ModelFrame:
    """The formula's columns. With a survey, the response is named and not read."""
    if not has_survey or not isinstance(formula, str):
        return model_frame(formula, table)
    if not table.given:
        raise FormulaError("survey needs data, the table with a row for each area.")
    response = expand(formula, tuple(table.names)).response
    frame = pd.DataFrame(table.source)
    if "." in formula.partition("~")[2].replace("+", " ").replace("-", " ").split():
        frame = frame.drop(columns=list(names_in(response)), errors="ignore")
    stand_in = f"{_STAND_IN} ~{formula.partition('~')[2]}"
    found = model_frame(stand_in, Table(frame.assign(**{_STAND_IN: 0.0})))
    return replace(found, design=replace(found.design, formula=formula, response=deparse(response)))


@dataclass(frozen=True, eq=False)
class Regression:
    """The (n, p) fitted columns. Their coefficients c give the formula's as transform c."""

    x: Array
    transform: Array
    names: tuple[str, ...]


def design_matrix(
    frame: ModelFrame, layout: AreasAndPeriods, sampled: Array, raw: bool
) -> Regression:
    """The formula's columns and a line in time, standardised over the sampled rows unless `raw`."""
    x, names = frame.x.T, frame.design.names
    basis = orthonormal_basis(frame.x, names, sampled, "rows").x[:, sampled]
    if layout.periods is not None:
        seen = layout.periods[sampled]
        if seen.min() == seen.max():
            raise InputError("time needs data in at least two periods. Leave time out.")
        line = layout.periods - (seen.min() + seen.max()) / 2
        rest = line[sampled] - basis.T @ (basis @ line[sampled])
        if np.abs(rest).max() > 1e-6:  # The formula may hold the line already.
            x, names = np.column_stack([x, line]), (*names, f"{layout.time_name} (trend)")
    if raw:
        return Regression(x, np.eye(len(names)), names)
    centres = np.zeros(len(names))
    if frame.design.terms.intercept:
        centres[1:] = x[sampled, 1:].mean(0)
    scales = np.sqrt(((x[sampled] - centres) ** 2).mean(0))
    transform = np.diag(1 / scales)
    transform[0] -= centres / scales
    return Regression((x - centres) / scales, transform, names)


def checked_prior(prior: Any) -> dict[str, Any]:
    """The user's priors as numbers: a variance for the coefficients, and a pair for each other."""
    if prior is None:
        return {}
    if not isinstance(prior, Mapping):
        raise InputError('prior must be a mapping, such as {"sigma": (1, 0.01)}.')
    checked: dict[str, Any] = {}
    for name, value in prior.items():
        label = f"prior[{name!r}]"
        if name == "coef_variance":
            checked[name] = options.real(value, label, 0)
        elif name not in _MEANINGS:
            hint = messages.suggestion(str(name), [*_MEANINGS, "coef_variance"], "parameters")
            raise InputError(f"prior has no parameter {name!r}. {hint}")
        elif not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
            raise InputError(f"{label} must be two numbers, such as (0.5, 0.01).")
        elif name == "rho":
            mean = options.real(value[0], f"The mean in {label}", -20, 20)
            checked[name] = mean, options.real(value[1], f"The variance in {label}", 0)
        else:
            greatest = 1 if name == "phi" else np.inf
            limit = options.real(value[0], f"The limit in {label}", 0, greatest)
            checked[name] = limit, options.real(value[1], f"The probability in {label}", 0, 1)
    return checked


def priors_of(
    given: dict[str, Any], present: list[str], link: Link, x: Array, has_survey: bool
) -> tuple[Priors, str]:
    """The engine's priors for the parameters that are present, and the same in words.

    `x` holds the design's sampled rows. What the user gives is in the response's own units.
    """
    for name in given:
        if name in _NEEDS and name not in present:
            raise InputError(f"prior has {name!r}, which needs {_NEEDS[name]}. Leave it out.")
    is_plain = link.name == "identity"
    spread = (3 * link.unit if is_plain else 1.0, 0.01)
    stated = {"sigma": spread, "phi": (0.5, 2 / 3), "tau": spread, "kappa": spread, "rho": (0, 2.5)}
    avoids_zero = has_survey and "sigma" not in given
    if avoids_zero and not is_plain:
        stated["sigma"] = (2.0, 0.01)
    stated |= given
    if "coef_variance" in given:
        means, variance = np.zeros(x.shape[1]), given["coef_variance"] / link.unit**2
        first = f"Each coefficient is normal, with mean 0 and variance {given['coef_variance']:g}."
    else:
        deviation = 10.0 if is_plain else 2.5
        means = np.linalg.lstsq(x, np.full(len(x), link.centre), rcond=None)[0]
        variance = deviation**2
        first = (
            f"With standardised covariates, the coefficients are normal about a flat level of "
            f"{link.centre * link.unit:.3g}, with standard deviation {deviation * link.unit:.3g}."
        )
    scaled: dict[str, Any] = {name: stated[name] for name in ("phi", "rho")}
    for name in ("sigma", "tau", "kappa"):
        scaled[name] = stated[name][0] / link.unit, stated[name][1]
    words = [first, *(_in_words(name, *stated[name]) for name in present)]
    if avoids_zero:
        scaled["sigma"] = partial(_root_of_exponential, *scaled["sigma"])
        words.append("The prior of sigma is exponential in its square, the variance.")
    return Priors(means, np.full(len(means), variance), **scaled), "\n".join(words)


def _root_of_exponential(limit: float, above: float, probits: Array) -> Array:
    """Quantiles of a sigma whose square is exponential, with P(sigma > limit) = above.

    A survey with few clusters in an area can seldom rule out sigma = 0. An exponential sigma has
    its mode there, and then gives intervals that are too short. This density vanishes at 0.
    """
    return np.asarray(limit * np.sqrt(special.log_ndtr(-probits) / np.log(above)))


def _in_words(name: str, first: float, second: float) -> str:
    start = f"{name}, {_MEANINGS[name]},"
    if name == "rho":
        return f"{start} has a normal logit with mean {first:g} and variance {second:g}."
    side = "below" if name == "phi" else "above"
    return f"{start} is {side} {first:.3g} with probability {second:.3g}."
