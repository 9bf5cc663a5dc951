"""Fitting, refitting and resampling a robust model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.bootstrap import Tally
from pysae.engine.linalg import Array
from pysae.engine.parallel import run_tasks
from pysae.errors import ConvergenceWarning, InputError, warn
from pysae.families.area.fitting import report_solver
from pysae.families.robust import fitting, huber
from pysae.families.robust.equations import RobustProblem
from pysae.families.robust.fixed_point import Limits
from pysae.families.robust.inputs import r_order, robust_data, robust_layout, starting_values
from pysae.families.robust.model import RobustModel
from pysae.families.robust.resampling import bootstrap_mse, samples
from pysae.families.robust.result import RobustResult
from pysae.inputs import messages, options
from pysae.inputs.formula.terms import revised
from pysae.inputs.seeds import Rng
from pysae.pipeline import resampling
from pysae.pipeline.estimator import estimator

_STARTS = ("x0Coef", "x0Var", "x0Re")


@estimator
def fit_robust(given: dict[str, Any], previous: RobustModel | None = None) -> RobustResult:
    """Fit from rfh's arguments by name. Starts that are not given come from `previous`."""
    follows_r = options.choice(given["solver"], "solver", ("r", "exact")) == "r"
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
    layout = robust_layout(given["correlation"], given["area"], table, data.index)
    covariance = layout.covariance(data.vardir)
    problem = RobustProblem(
        covariance, data.basis.x, data.direct[None], "ML", k=k, consistency=consistency
    )
    space = covariance.space
    sizes = (len(columns), covariance.innovation_scales(np.ones(len(space.names))).size)
    starts = [given[name] for name in _STARTS]
    if previous and space.names == previous.problem.covariance.space.names:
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
        report_solver(found.estimate, "maxIter and maxIterRe")
    # update() needs the inputs as they are now, whatever the caller does with them later.
    kept = {
        n: v.copy() if isinstance(v, pd.DataFrame | pd.Series | np.ndarray | dict) else v
        for n, v in given.items()
    }
    return RobustResult(RobustModel(data, columns, layout, problem, control, found), kept)


def updated(result: RobustResult, formula: str | None, changes: dict[str, Any]) -> RobustResult:
    given = result._arguments | dict.fromkeys(_STARTS)
    if "k" in changes:
        given["K"] = None
    if formula is not None:
        if result.formula is None:
            raise InputError("This fit came from arrays, so change y= or x= instead of a formula.")
        given["formula"] = revised(result.formula, formula)
    if "y" in changes or "x" in changes:
        given |= {
            "formula": changes.pop("y", result.y),
            "data": changes.pop("x", result.x),
            "samplingVar": result.samplingVar.to_numpy(),
        }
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
    return fit_robust(given | changes, result._model)


def bootstrap_errors(
    model: RobustModel,
    count: Any,
    *,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Array:
    with resampling.showing_progress(
        resampling.plan_bootstrap(count, rng, n_jobs), progress
    ) as plan:
        errors, tally = bootstrap_mse(
            model.problem, model.control, model.restart(), model.synthetic, plan
        )
    resampling.report(tally)
    return errors


def bootstrap_fits(
    model: RobustModel,
    count: Any,
    *,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
    source: RobustModel | None = None,
) -> Iterator[tuple[RobustModel, Array]]:
    """Each sample's fit, with its true values. `source` has the variances to draw with."""
    source = source or model
    if (source.theta.size, source.synthetic.size) != (model.theta.size, model.synthetic.size):
        raise InputError("matV must come from a fit of the same model to as many rows.")
    refitted = unconverged = 0
    with resampling.showing_progress(
        resampling.plan_bootstrap(count, rng, n_jobs), progress
    ) as plan:
        drawn = samples(source.problem, model.synthetic, source.theta, plan, 1)
        for refit, truth in run_tasks(
            _refit,
            ((model, replace(model.problem, y=p.y), truth) for p, truth in drawn),
            plan.workers,
        ):
            refitted += refit.found.estimate.r_failed
            unconverged += not refit.found.estimate.converged
            plan.advance(1)
            yield refit, truth
    resampling.report(Tally(plan.samples, 0, refitted, unconverged))


@np.errstate(all="ignore")
def _refit(model: RobustModel, problem: RobustProblem, truth: Array) -> tuple[RobustModel, Array]:
    found = fitting.fit(problem, model.control, model.restart())
    return replace(
        model, data=replace(model.data, direct=problem.y[0]), problem=problem, found=found
    ), truth[0]
