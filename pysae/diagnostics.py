"""Which areas drive a fit, and whether its residuals look as the model says they should."""

from dataclasses import replace

from pysae.core.diagnostics import Diagnostics
from pysae.core.docstrings import documented
from pysae.core.model_checks import ModelChecks
from pysae.core.record import keeping_warnings
from pysae.core.result import Result
from pysae.errors import InputError
from pysae.inputs import options

__all__ = ["diagnose"]


@keeping_warnings
@documented()
def diagnose(
    result: Result, *, refit: bool = True, n_jobs: int = 1, progress: bool | None = None
) -> Diagnostics:
    """Leverages, residuals, and the effect of deleting each domain.

    Args:
        result: What a model-based estimator returned. Area-level fits by REML or ML get every
            measure; robust, moment and unit-level fits get the residual checks.
        refit: Whether to refit without each domain, or to take the one-step approximation. Refits
            that would take over an hour on one core give way to it, with a warning.

    Returns:
        `domains` and `observations`, two tables in which a column named flag_... marks the values
        past their cut-off; and `plot()`, `summary()` and `write(path)`. For area-level fits by REML
        or ML, `domains` has the leverages, Cook's distance, the covariance ratio and the mean MSE
        without the domain, and there are also `dfbeta`, `dftheta`, `efficiency`,
        `mse_deletion(domain)` and `mse_influence(domain)`. The model as a whole is checked in the
        tables `vif`, `r_squared`, `normality`, `moran` and `brown`.

    Raises:
        InputError: The result is not a model's, the model needs every one of its domains, or
            even the one-step approximation would take too much time or memory.

    References:
        {three_fold_paper}

    Example:
        >>> from pysae import data, diagnose, mseFH
        >>> found = diagnose(mseFH("yi ~ as.factor(MajorArea)", "SD^2", data=data("milk")))
        >>> found.domains.cook.nlargest(2).round(2).to_dict()
        {10: 0.66, 3: 0.21}
    """
    if not isinstance(result, Result):
        raise InputError(
            f"diagnose needs the result of a model-based estimator, not {type(result).__name__}."
        )
    model = result._model
    found = model.diagnose(options.flag(refit, "refit"), options.jobs(n_jobs), progress)
    regressions = model.regressions()
    normal = {} if regressions else model.should_be_normal(found.domains)
    checks = ModelChecks(regressions, model.rows(), model.estimates(), result._mse, normal)
    return replace(found, _checks=checks, _files=result._input_files())
