"""The iterates of a robust fit, in the layout of saeRobust."""

import numpy as np

from pysae.core.record import Fields
from pysae.engine.numerics.linalg import Array
from pysae.families.area_level.robust.fixed_point import solve_effects
from pysae.families.area_level.robust.model import RobustModel


@np.errstate(all="ignore")
def iterates(model: RobustModel) -> Fields:
    found = model.found
    space = model.problem.covariance.space
    correlations = dict(zip(model.structure.correlation_histories, space.correlations, strict=True))
    if found.effect_start is None:
        last = {
            "coefficients": model.coefficients,
            **{n: model.theta[[i]] for n, i in correlations.items()},
            "variance": model.theta[list(space.variances)],
        }
        blocks = {name: [np.append(row, found.estimate.iterations)] for name, row in last.items()}
        blocks["re"] = [np.append(found.effects, found.effect_steps)]
    else:
        sources = {
            "coefficients": "coefficients",
            **{n: space.names[i] for n, i in correlations.items()},
            "variance": "variance",
        }
        blocks = {name: found.histories[source] for name, source in sources.items()}
        trail: list[Array] = []
        effects = model.effect_equation()
        solve_effects(
            effects,
            model.problem.y - model.synthetic,
            found.effect_start,
            model.problem.k,
            model.control.limits,
            trail,
        )
        blocks["re"] = [np.append(row, i + 1) for i, row in enumerate(trail)]
    return Fields({name: np.array(rows) for name, rows in blocks.items()})
