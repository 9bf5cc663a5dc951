"""The robust predictors of domain means, and their parametric bootstrap."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pysae.core.bootstrap import ParametricBootstrap, Refits, Tally
from pysae.engine.numerics.groups import domain_scales
from pysae.engine.numerics.linalg import Array
from pysae.families.unit_level.base import means
from pysae.families.unit_level.base.means import Populations, at_targets
from pysae.families.unit_level.base.nested_error import NestedError, UnitFit
from pysae.families.unit_level.robust.equations import solve


@dataclass(frozen=True)
class Predictor:
    """Sinha and Rao's predictor of the targets' means, with or without a bias correction."""

    model: NestedError
    targets: Populations
    c: float | None = None
    """The correction clips residuals at this many of their domain's scales. None for none."""

    def estimates(self, fit: UnitFit, y: Array) -> Array:
        """(B, I), for the fits of (B, n) responses."""
        model, targets = self.model, self.targets
        plain = means.eblups(model, fit, targets)
        if self.c is None:
            return plain
        errors = y - fit.beta @ model.x - model.domains.spread(fit.effects)
        correction = model.domains.sum(self.correction_weights(errors) * errors) / model.counts
        return plain + (1 - targets.fractions(model)) * at_targets(correction, targets.positions)

    def correction_weights(self, errors: Array) -> Array:
        """The share of each unit's residual that the correction puts back."""
        assert self.c is not None
        domains = self.model.domains
        limits, sizes = domains.spread(self.c * domain_scales(errors, domains)), np.abs(errors)
        return np.divide(limits, sizes, out=np.ones_like(sizes), where=sizes > limits)


def bootstrap(
    predictors: dict[str, Predictor], fit: UnitFit, k: float, max_iterations: int
) -> ParametricBootstrap:
    """Normal samples from the robust fit. It measures each predictor's MSE under its name."""
    first = next(iter(predictors.values()))
    return replace(
        means.bootstrap(first.model, fit, first.targets),
        refit=partial(_refit, list(predictors.values()), k, max_iterations),
        statistics=partial(_squared_errors, list(predictors)),
    )


def _refit(predictors: list[Predictor], k: float, max_iterations: int, y: Array) -> Refits:
    found = solve(predictors[0].model, y, k, max_iterations)
    estimates = np.stack([one.estimates(found.fit, y) for one in predictors], 1)
    return Refits(estimates, Tally(len(y), unconverged=int((~found.converged).sum())))


def _squared_errors(names: list[str], refits: Refits, truth: Array) -> dict[str, Array]:
    return {name: (refits.estimates[:, i] - truth) ** 2 for i, name in enumerate(names)}
