"""From a checked sample to the robust model, with errors and warnings for a fit that fails."""

from dataclasses import replace

import numpy as np

from pysae.errors import ConvergenceWarning, InputError, warn
from pysae.families.unit_level.base.fit import NestedErrorFit
from pysae.families.unit_level.base.fitting import direct_means, mean_range, warn_of_zero_refvar
from pysae.families.unit_level.base.inputs import Selection, UnitData
from pysae.families.unit_level.base.means import Populations, at_targets, eblups
from pysae.families.unit_level.robust.equations import Solution, solve
from pysae.families.unit_level.robust.model import RobustUnitModel


def fit_robust_means(
    data: UnitData, chosen: Selection, targets: Populations, k: float, max_iterations: int
) -> RobustUnitModel:
    found = solve(data.model, data.y[None], k, max_iterations)
    _check(found, max_iterations)
    # A fully sampled domain's mean is known, even if meanxpop is rounded or from another source.
    whole = targets.fractions(data.model) == 1
    own = at_targets(data.model.x_means, targets.positions)
    targets = replace(targets, x_means=np.where(whole, own, targets.x_means))
    counts, direct, vardir = direct_means(data, targets)
    return RobustUnitModel(
        fit=NestedErrorFit(data, data.y, found.fit),
        domains=chosen,
        sampsize=counts,
        values=eblups(data.model, found.fit, targets).T,
        direct=direct,
        vardir=vardir,
        names=None,
        ranges=mean_range(data),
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
    warn_of_zero_refvar(found.fit.refvar[0])
