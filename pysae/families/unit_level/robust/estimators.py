"""The public function of the robust nested-error model."""

from pysae.core.declaration import estimator
from pysae.families.direct.survey.records import Survey
from pysae.families.unit_level.base.inputs import selection, unit_data
from pysae.families.unit_level.base.results import CORN, DOMAIN_DOCS
from pysae.families.unit_level.means.model import populations
from pysae.families.unit_level.robust.model import fit_robust_means
from pysae.families.unit_level.robust.result import RobustUnitResult
from pysae.inputs import options
from pysae.inputs.accepted import Column, DataTable, DomainValues, Vector
from pysae.inputs.table import Table


@estimator(
    example=CORN, shared_docs=DOMAIN_DOCS, table_choices={"predType": ("reblup", "reblupbc")}
)
def rbhf(
    formula: str,
    dom: Column,
    selectdom: Vector | str | float | None = None,
    meanxpop: DomainValues | None = None,
    popnsize: DomainValues | None = None,
    data: DataTable | Survey | None = None,
    *,
    k: float = 1.345,
    maxIter: int = 1000,
) -> RobustUnitResult:
    """Robust unit-level estimates of means.

    Unit j of domain d has the value x_dj'b + u_d + e_dj. Sinha and Rao's fit and predictor clip
    the residuals with Huber's function, so that outlying responses have bounded influence.
    Outlying covariates are not guarded against. Incomplete units are left out, with a warning.

    `step` compares formulas by the AIC or BIC of the normal model, which is not robust, and then
    fits the chosen formula robustly.

    Args:
        formula: An R formula for the units of the sample, such as "income ~ age + region".
        k: Residuals are clipped at k standard deviations. A huge k gives maximum likelihood.
        maxIter: The most iterations of the fit, and of each bootstrap sample's.

    Returns:
        `reblup`, the estimates; `coefficients`, `variance`, `re`, `residuals` and
        `robustness_weights`; `predict()`, which also gives the bias-corrected predictor; and
        `mse()`, for pseudo-linear and bootstrap MSEs of both. The table has the pseudo-linear MSE,
        with a warning for domains of fewer than 10 units, and for one-sided outliers.
        {common_methods}

    Raises:
        {input_error}

    References:
        {robust_thesis}

    Example:
        >>> import warnings
        >>> from pysae import data, rbhf
        >>> corn, counties = data("cornsoybean"), data("cornsoybeanmeans")
        >>> means, sizes = counties.iloc[:, [0, 4]], counties.iloc[:, [0, 3]]
        >>> with warnings.catch_warnings(action="ignore"):  # These counties have few units.
        ...     fit = rbhf("CornHec ~ CornPix", "County", None, means, sizes, corn)
        >>> list(fit.mse("boot", "reblup", B=20, rng=1).columns)
        ['domain', 'direct', 'reblup', 'boot']
    """
    k, iterations = options.real(k, "k", 0), options.count(maxIter, "maxIter")
    table = Table(data)
    sample = unit_data(formula, dom, "ML", table)
    chosen = selection(selectdom, sample)
    targets = populations(meanxpop, popnsize, sample, chosen)
    model = fit_robust_means(sample, chosen, targets, k, iterations, table.survey)
    return RobustUnitResult(model, model.pseudo_mse(model.predictor()))
