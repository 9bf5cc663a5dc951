"""The analytic MSE of the unit-level EBLUP."""

from typing import Any

from pysae.families.unit_level import means
from pysae.families.unit_level.fitting import domain_means
from pysae.families.unit_level.results import AnalyticDomainMse
from pysae.pipeline.estimator import estimator


@estimator
def mseBHF(
    formula: str,
    dom: Any,
    selectdom: Any = None,
    meanxpop: Any = None,
    popnsize: Any = None,
    method: str = "REML",
    data: Any = None,
) -> AnalyticDomainMse:
    """The EBLUPs of `eblupBHF` with Prasad and Rao's MSE for a finite population.

    Returns:
        `est`, `mse` as a frame of domain and mse, and `components`.
    """
    est, targets = domain_means(formula, dom, selectdom, meanxpop, popnsize, method, data)
    terms = means.prasad_rao(est.fit._data.model, est.fit._fit, targets)
    return AnalyticDomainMse(est, terms.total.T, terms)
