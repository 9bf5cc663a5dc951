"""From a checked sample to the robust model, with errors and warnings for a fit that fails."""

from dataclasses import replace

import numpy as np

from pysae.engine.design_based import sample_means
from pysae.errors import ConvergenceWarning, DataWarning, InputError, warn
from pysae.families.robust_units.equations import Solution, solve
from pysae.families.robust_units.model import RobustUnitModel
from pysae.families.unit_level.fit import NestedErrorFit
from pysae.families.unit_level.inputs import Selection, UnitData
from pysae.families.unit_level.means import Populations, at_targets, eblups


def fit_robust_means(
    data: UnitData, chosen: Selection, targets: Populations, k: float, max_iterations: int
) -> RobustUnitModel:
    found = solve(data.model, data.y[None], k, max_iterations)
    _check(found, max_iterations)
    # A fully sampled domain's mean is known, even if meanxpop is rounded or from another source.
    whole = targets.fractions(data.model) == 1
    own = at_targets(data.model.x_means, targets.positions)
    targets = replace(targets, x_means=np.where(whole, own, targets.x_means))
    where = np.where(np.isnan(targets.sizes), -1, chosen.positions)
    direct, vardir = (
        np.where(where >= 0, values[where], np.nan)
        for values in sample_means(data.y, data.model.domains, None)
    )
    is_rate = bool(((data.y == 0) | (data.y == 1)).all())
    return RobustUnitModel(
        fit=NestedErrorFit(data, data.y, found.fit),
        domains=chosen,
        sampsize=at_targets(data.model.counts, where).astype(int),
        values=eblups(data.model, found.fit, targets).T,
        direct=direct[:, None],
        vardir=(vardir * (1 - targets.fractions(data.model)))[:, None],
        names=None,
        ranges=np.array([[0.0], [1.0]] if is_rate else [[-np.inf], [np.inf]]),
        populations=targets,
        k=k,
        max_iterations=max_iterations,
        converged=bool(found.converged[0]),
    )


def _check(found: Solution, max_iterations: int) -> None:
    if found.collapsed[0]:
        raise InputError(
            "The robust error variance is zero: the model fits most units exactly, and takes any "
            "others for outliers. This happens when most responses are equal, as with zeros or a "
            "0/1 response, or when the only domains with several units are outliers as a whole. "
            "Use a larger k, or eblupBHF."
        )
    if not found.converged[0]:
        warn(
            ConvergenceWarning,
            f"The robust fit did not converge in {max_iterations:,} iterations, and the result is "
            "its last iterate. Raise maxIter, or use a larger k.",
        )
    if found.fit.refvar[0] == 0:
        warn(
            DataWarning,
            "The variance between domains is estimated at zero, so a domain's own sample does not "
            "inform its other units, and MSEs may be too small.",
        )
