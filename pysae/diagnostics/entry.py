"""Choosing the checks that apply to a result."""

from typing import Any

from pysae.diagnostics.residuals import residual_checks
from pysae.errors import InputError
from pysae.families.area.influence import influence
from pysae.families.area.results import AreaResult
from pysae.inputs import options
from pysae.pipeline.estimator import estimator
from pysae.results.estimates import Estimates


@estimator
def diagnose(
    result: Any, *, refit: bool = True, n_jobs: int = 1, progress: bool | None = None
) -> Any:
    """Leverages, residuals, and the effect of deleting each domain.

    Args:
        result: What a model-based estimator returned. Area-level fits by REML or ML get every
            measure; robust, moment and unit-level fits get the residual checks.
        refit: Whether to refit without each domain, or to take the one-step approximation. That
            is linear in the domains, except in the spatial models.

    Returns:
        `domains`, `observations` and `plot()`. For likelihood-based area-level fits also `dfbeta`,
        `dftheta`, `efficiency`, `mse_deletion(domain)` and `mse_influence(domain)`.

    Example:
        >>> from pysae import data, mseFH
        >>> found = diagnose(mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk")))
        >>> found.domains.cook.nlargest(2).round(2).to_dict()
        {10: 0.66, 3: 0.21}
    """
    if not isinstance(result, Estimates):
        raise InputError(
            f"diagnose needs the result of a model-based estimator, not {type(result).__name__}."
        )
    exactly, workers = options.flag(refit, "refit"), options.jobs(n_jobs)
    if has_influence(result):
        assert isinstance(result, AreaResult)
        return influence(result, exactly, workers, progress)
    return residual_checks(result)


def has_influence(result: Estimates) -> bool:
    return isinstance(result, AreaResult) and result._model.problem.method != "FH"
