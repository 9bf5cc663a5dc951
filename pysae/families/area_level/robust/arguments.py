"""From rfh's arguments, or from changes to them, to a fitted robust model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.soundness import mse_type_of
from pysae.engine.statistics import huber
from pysae.errors import ConvergenceWarning, InputError, warn
from pysae.families.area_level.base.fitting import report_solver
from pysae.families.area_level.robust import fitting
from pysae.families.area_level.robust.correlations import chosen_model
from pysae.families.area_level.robust.equations import RobustProblem
from pysae.families.area_level.robust.fixed_point import Limits, r_order
from pysae.families.area_level.robust.inputs import robust_data, starting_values
from pysae.families.area_level.robust.model import RobustModel
from pysae.inputs import messages, options
from pysae.inputs.formula.terms import revised

_STARTS = ("x0Coef", "x0Var", "x0Re")


def fit_robust(given: dict[str, Any], previous: RobustModel | None = None) -> RobustModel:
    """Fit from rfh's arguments by name. Starts that are not given come from `previous`."""
    follows_r = options.choice(given["solver"], "solver", ("r", "exact")) == "r"
    mse_type_of(given["mse_type"], "pseudo")
    k = np.inf if given["k"] == np.inf else options.real(given["k"], "k", 0)
    consistency = (
        huber.expected_square(k) if given["K"] is None else options.real(given["K"], "K", 0)
    )
    if not (given["convCrit"] is None or callable(given["convCrit"])):
        raise InputError("convCrit must be a function of the new and the last iterate.")
    caps = [options.count(given[name], name) for name in ("maxIter", "maxIterParam", "maxIterRe")]
    limits = Limits(
        options.real(given["tol"], "tol", 0), caps[0], caps[1], caps[2], given["convCrit"]
    )
    data, columns, table = robust_data(
        given["formula"], given["data"], given["samplingVar"], follows_r
    )
    structure, area_structure = chosen_model(given["correlation"], given["area"], table, data.index)
    covariance = area_structure.covariance(data.noise)
    problem = RobustProblem(
        covariance,
        data.basis.x,
        np.nan_to_num(data.direct)[None],
        "ML",
        None if data.observed is None else data.observed[None],
        k=k,
        consistency=consistency,
        structure=structure,
    )
    space = covariance.space
    sizes = (len(columns), covariance.innovation_scales(np.ones(len(space.names))).size)
    starts = [given[name] for name in _STARTS]
    if previous and previous.structure == structure:
        earlier = replace(previous, control=replace(previous.control, follows_r=True)).restart()
        beta = earlier.beta if len(data.names) == len(previous.data.names) else None
        effects = earlier.effects if previous.found.effects.size == sizes[1] else None
        inherited = (beta, earlier.theta[r_order(space)], effects)
        starts = [old if new is None else new for new, old in zip(starts, inherited, strict=True)]
    control = fitting.RobustControl(data.basis.transform, limits, follows_r)
    found = fitting.fit(problem, control, starting_values(space, sizes, *starts))
    if found.estimate.solver == "r" and not found.estimate.converged:
        warn(
            ConvergenceWarning,
            "This is R's result, but its loops stopped at maxIter or maxIterRe without converging. "
            'Raise them, or use solver="exact".',
        )
    else:
        report_solver(found.estimate, space, "maxIter and maxIterRe")
    # update() needs the inputs as they are now, whatever the caller does with them later.
    kept = {
        n: v.copy() if isinstance(v, pd.DataFrame | pd.Series | np.ndarray | dict) else v
        for n, v in given.items()
    }
    return RobustModel(data, columns, area_structure, problem, control, found, kept)


def updated(model: RobustModel, formula: str | None, changes: dict[str, Any]) -> RobustModel:
    given = model.arguments | dict.fromkeys(_STARTS)
    if "k" in changes:
        given["K"] = None
    if formula is not None:
        if model.formula is None:
            raise InputError("This fit came from arrays, so change y= or x= instead of a formula.")
        given["formula"] = revised(model.formula, formula)
    if "y" in changes or "x" in changes:
        given |= model.as_arrays()
        if isinstance(given["area"], str):  # Without the table, a name means nothing.
            given["area"] = next(iter(model.area_structure.keys().values()))
        given["formula"] = changes.pop("y", given["formula"])
        given["data"] = changes.pop("x", given["data"])
    if structure := {
        name: changes.pop(name)
        for name in ("W", "nTime")
        if name in changes and hasattr(given["correlation"], name)
    }:
        correlation: Any = given["correlation"]
        given["correlation"] = replace(correlation, **structure)
    for name in changes.keys() - given.keys():
        raise InputError(
            f"rfh has no argument {name!r}. {messages.suggestion(name, list(given), 'arguments')}"
        )
    return fit_robust(given | changes, model)
