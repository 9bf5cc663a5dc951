"""The likelihood-ratio test between nested area-level fits."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np

from pysae.core.bootstrap import ParametricBootstrap, Plan, Refits, Tally, average, plan_bootstrap
from pysae.core.docstrings import documented
from pysae.core.record import Record
from pysae.core.result import Result
from pysae.engine.fitting import ratio_test
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.base.model import AreaModel
from pysae.families.area_level.base.resampling import parametric_draw, simulate
from pysae.families.area_level.base.results import AreaResult
from pysae.families.area_level.base.structure import Effect
from pysae.inputs import options
from pysae.inputs.accepted import Rng

_ITERATIONS = 200


@dataclass(frozen=True, eq=False, repr=False)
class RatioTest(Record):
    """The outcome of a likelihood-ratio test.

    Attributes:
        statistic: Twice the gain in log-likelihood.
        df: The number of parameters that the alternative adds.
        pvalue: The chance of a statistic as large under the null.
        distribution: What the statistic was referred to.

    Example:
        >>> from pysae import data, eblupFH, lrtest
        >>> fits = [eblupFH(f, "SD^2", "ML", data=data("milk")) for f in ("yi ~ 1", "yi ~ ni")]
        >>> lrtest(*fits).distribution
        '1 chi2(1)'
    """

    fields = ("statistic", "df", "pvalue", "distribution")

    statistic: float
    df: int
    pvalue: float
    distribution: str


@np.errstate(all="ignore")
@documented()
def lrtest(
    null: Result,
    alternative: Result,
    *,
    B: int = 0,
    rng: Rng = None,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> RatioTest:
    """Test an area-level model against a larger one, fitted to the same rows by the same method.

    The larger one may add levels, correlations and, under ML, covariates. An added variance is on
    its boundary under the null, so the statistic is referred to a mixture of chi-squared
    distributions. That assumes the null's own variances are positive.

    Args:
        null: The result of the smaller model. One of `fh` needs the method "ml" or "reml", and is
            tested on the model's scale.
        alternative: The result of the larger model.
        B: With a number above 0, the p-value comes from that many samples drawn from the null fit,
            which assumes nothing about its variances.

    Returns:
        `statistic`, `df`, `pvalue`, and `distribution`, which says where the p-value came from.

    Raises:
        InputError: The models are not nested, differ in their data or method, differ in their
            covariates under REML, or need B because a variance is added with its correlation.

    References:
        {three_fold_paper}

    Example:
        >>> from pysae import data, eblupFH2, eblupFH3, lrtest
        >>> cells = data("simcells")
        >>> two_fold = eblupFH2("y ~ x", "v", "dom", data=cells)
        >>> three_fold = eblupFH3("y ~ x", "v", "dom", "subdom", data=cells)
        >>> lrtest(two_fold, three_fold).distribution
        '0.5 chi2(0) + 0.5 chi2(1)'
    """
    small, large = _comparable(null, alternative)
    samples = options.count(B, "B", 0)
    added, identified = _added_variances(small, large)
    extra = large.parameters - small.parameters
    if extra == 0:
        raise InputError("The two models are the same, so there is nothing to test.")
    problems = (small.problem, large.problem)
    statistic, fit = ratio_test.ratio(*problems, small.problem.y[0], _ITERATIONS)
    if samples:
        plan = plan_bootstrap(samples, rng, n_jobs, progress)
        pvalue = _bootstrap_pvalue(fit, large.problem, statistic, plan)
        return RatioTest(statistic, extra, pvalue, f"bootstrap, {samples} samples")
    if not identified:
        raise InputError(
            "The alternative adds a variance together with its correlation, which has no meaning "
            "under the null, so no chi-squared mixture applies. Pass B= for a bootstrap p-value."
        )
    theta = np.zeros((1, len(large.estimate.theta)))
    if len(added) == 2:  # The null is then the plain model, whose variance is the lowest level's.
        theta[0, 2] = fit.theta[0, 0]
    weights = ratio_test.mixture_weights(large.problem.at(theta), added)
    free = extra - len(added)
    name = " + ".join(f"{weight:.3g} chi2({free + i})" for i, weight in enumerate(weights))
    return RatioTest(statistic, extra, ratio_test.mixture_tail(statistic, free, weights), name)


def _bootstrap_pvalue(null: Gls, alternative: Problem, statistic: float, plan: Plan) -> float:
    draw = parametric_draw(null.problem, null.theta[0])
    bootstrap = ParametricBootstrap(
        partial(simulate, null.synthetic, draw),
        partial(_refit_both, null.problem, alternative),
        statistics=partial(_reaches, statistic),
    )
    reached = round(float(average(bootstrap, plan)[0]["reached"]) * plan.samples)
    # The data count as one more sample, so that the test keeps its level for any B.
    return (reached + 1) / (plan.samples + 1)


def _refit_both(null: Problem, alternative: Problem, responses: Array) -> Refits:
    statistics = [ratio_test.ratio(null, alternative, y, _ITERATIONS)[0] for y in responses]
    return Refits(np.array(statistics), Tally(len(responses)))


def _reaches(statistic: float, refits: Refits, truth: Array) -> dict[str, Array]:
    return {"reached": refits.estimates >= statistic}


@runtime_checkable
class HasLikelihood(Protocol):
    """A model that is built on an area-level fit, which may leave unsampled rows out."""

    def likelihood_model(self, sampled_only: bool = False) -> AreaModel:
        """The area-level fit that `lrtest` compares, or an InputError if there is none.

        With `sampled_only`, it leaves out the unsampled rows if it can.
        """


def _likelihood_model(result: object, sampled_only: bool = False) -> AreaModel:
    if isinstance(result, AreaResult):
        return result._model
    if isinstance(result, Result) and isinstance(result._model, HasLikelihood):
        return result._model.likelihood_model(sampled_only)
    raise InputError("lrtest compares two results of the likelihood-based area-level estimators.")


def _comparable(null: object, alternative: object) -> tuple[AreaModel, AreaModel]:
    small, large = _likelihood_model(null), _likelihood_model(alternative)
    if len(small.synthetic) != len(large.synthetic):
        small, large = _likelihood_model(null, True), _likelihood_model(alternative, True)
    if not all(
        np.array_equal(getattr(small.data, n), getattr(large.data, n), equal_nan=True)
        for n in ("direct", "vardir")
    ):
        raise InputError(
            "The two fits must have the same direct estimates and variances, in the same order "
            "and on the same scale."
        )
    method = small.problem.method
    if method != large.problem.method or method == "FH":
        raise InputError("Both fits must use method='REML', or both method='ML'.")
    inner, outer = small.problem.x.T, large.problem.x.T
    lengths = np.linalg.norm(outer, axis=0)
    left = inner - (outer / lengths) @ np.linalg.lstsq(outer / lengths, inner, rcond=None)[0]
    if (np.linalg.norm(left, axis=0) > 1e-6 * np.linalg.norm(inner, axis=0)).any():
        raise InputError(
            "The models are not nested: the null has covariates that the alternative lacks."
        )
    if method == "REML" and inner.shape != outer.shape:
        raise InputError(
            "REML likelihoods with different covariates are not comparable. Use method='ML'."
        )
    return small, large


def _added_variances(small: AreaModel, large: AreaModel) -> tuple[list[int], bool]:
    """The alternative's levels that the null lacks, and whether all are without a correlation."""
    rows = len(small.synthetic)
    remaining: dict[int, Effect] = dict(enumerate(large.area_structure.effects(rows)))
    for effect in small.area_structure.effects(rows):
        matches = [i for i, other in remaining.items() if effect.is_case_of(other)]
        if not matches:
            raise InputError(
                "The models are not nested: the null has a random effect that the alternative "
                "lacks. Pass the smaller model first, or compare their AICs."
            )
        del remaining[matches[-1]]
    return list(remaining), all(effect.link is None for effect in remaining.values())
