"""emdi's ebp."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np

from pysae.core.declaration import Example, estimator
from pysae.core.usage import Need, Option, Settings
from pysae.families.direct.survey.records import Survey
from pysae.families.unit_level.census.procedure import run
from pysae.families.unit_level.census.r_reference import r_counterpart
from pysae.families.unit_level.census.result import EbpResult
from pysae.inputs.accepted import DaskClient, DataTable, FilePath, Rng
from pysae.inputs.choices import BootOrIntegrated, TransformationKind

_INCOME = Example(
    'simsurvey --fixed "y ~ x + kind" --pop_data simcensus --pop_domains dom --smp_domains dom '
    "--transformation log --L 5 --MSE --B 10",
    "y",
)
_FLAGS = {
    "pop_data": Option("The census: a TABLE, or a Parquet file or folder.", is_table=True),
    "L": Option("The number of simulated populations (50), or exact."),
    "interval": Option("The least and the greatest lambda, as in 0,1."),
    "custom_indicator": None,
    "parallel_mode": None,
}


def _needs(settings: Settings) -> list[Need]:
    """Which of ebp's parameters act. The seed always may, since L=None can end in simulation."""
    has_lambda = settings["transformation"].lower() not in ("no", "log")
    simulates_as_r = (
        settings["L"] is not None
        and settings["seed"] is not None
        and settings["subdomains"] is None
    )
    in_one_piece = simulates_as_r or settings["aggregate_to"] is not None
    return [
        Need(("progress",), "--MSE", not in_one_piece or settings["MSE"]),
        Need(("B", "boot_type", "mse_type"), "--MSE", settings["MSE"]),
        Need(("interval",), "--transformation box.cox, dual or log.shift", has_lambda),
    ]


@estimator(
    example=_INCOME,
    data="smp_data",
    formula="fixed",
    flags=_FLAGS,
    r_counterpart=r_counterpart,
    needs=_needs,
    remedies={"units out of range": 'For a positive amount, use ebp with transformation="log".'},
)
def ebp(
    fixed: str,
    pop_data: DataTable | FilePath,
    pop_domains: str,
    smp_data: DataTable | Survey,
    smp_domains: str,
    L: int | None = 50,
    threshold: float | Callable[[np.ndarray], float] | None = None,
    transformation: TransformationKind = "box.cox",
    interval: Literal["default"] | Sequence[float] = "default",
    MSE: bool = False,
    B: int = 50,
    seed: int | None = 123,
    boot_type: Literal["parametric", "wild"] = "parametric",
    parallel_mode: str | None = None,
    cpus: int = 1,
    custom_indicator: Mapping[str, Callable[..., float]] | None = None,
    na_rm: bool = False,
    weights: str | None = None,
    pop_weights: str | None = None,
    aggregate_to: str | None = None,
    *,
    subdomains: str | None = None,
    mse_type: BootOrIntegrated = "boot",
    rng: Rng = None,
    n_jobs: int = 1,
    client: DaskClient | None = None,
    progress: bool | None = None,
) -> EbpResult:
    """A poverty map from a survey and a census, as in emdi.

    Transformed welfare of unit j in domain d is x_dj'b + u_d + e_dj, fitted to the survey by REML.
    Each estimate is an indicator's expectation over all the census's units of a domain, given the
    survey. No unit has to be linked between the two. A warning says when a covariate differs
    between them, since a different coding is the commonest cause of a wrong map.

    Args:
        fixed: An R formula for the survey's units, such as "income ~ age + region". Its response is
            welfare itself, untransformed.
        pop_data: The whole census, with the covariates and the domains: a pandas, Polars or Dask
            frame, or the path of a Parquet file or folder.
        pop_domains: The name of the census's column of domain codes.
        smp_data: The survey, with welfare, the covariates and the domains. Of a `Survey`, the model
            takes the weights, and the direct estimates the whole design.
        smp_domains: The name of the survey's column of domain codes.
        L: The number of simulated populations behind each estimate; or None to integrate instead,
            which is faster and more accurate.
        threshold: The poverty line, or a function that gives it from a NumPy array of welfare. By
            default it is 60% of the survey's unweighted median.
        transformation: "no", "log", or "box.cox", "dual" or "log.shift", whose parameter lambda is
            estimated.
        interval: The least and the greatest lambda to consider, or "default".
        MSE: Whether to estimate the MSEs by a bootstrap.
        seed: Draw what R draws after set.seed() with this. With None, the stream that set_seed
            started, and otherwise fresh NumPy draws.
        boot_type: "parametric" for normal errors, or "wild" for the residuals with random signs.
        parallel_mode: Accepted so that R's calls carry over. It has no effect.
        cpus: emdi's name for n_jobs.
        custom_indicator: Further indicators by name. Each is one of pysae.indicators, or a
            function of a domain's welfare values and, if it has those parameters, of pop_weights
            and threshold.
        na_rm: Whether to leave out incomplete rows, which are otherwise an error.
        weights: The name of the survey's column of weights, for an informative design.
        pop_weights: The name of the census's column of weights, such as household sizes. A row's
            people share one welfare, so a row must not be a cell of many households. With the same
            column in the survey, the direct estimates count people too.
        aggregate_to: The name of a census column whose areas get the estimates, in place of the
            domains. It may be coarser or finer. Finer areas get direct estimates if the survey
            has the column too.
        subdomains: The name of the survey's column of clusters within the domains, which then get
            effects of their own. If the census lacks it, their variance is added to each unit's.
        mse_type: "boot" draws every population with the fitted variances, as emdi does.
            "integrated" draws each one's variances from their likelihood, and still holds with few
            domains or a variance near zero.
        rng: Takes the place of seed: a whole number, or a numpy.random.Generator. With a generator
            or L=None, a census is read in parts, which workers can share.

    Returns:
        emdi's fields: `ind`, with Domain and the indicators Mean, Head_Count, Poverty_Gap, Gini,
        Quintile_Share, Quantile_10, Quantile_25, Median, Quantile_75 and Quantile_90; `MSE`,
        likewise; `transform_param`; `model`; and `framework`. It also has `threshold`, and
        `covariates`, which compares the survey with the census.
        {common_methods}

    Raises:
        {input_error}

    References:
        The help page of ebp in the R package emdi 2.2.2, which names the paper behind each option.

    Example:
        >>> from pysae import data, ebp
        >>> survey, census = data("simsurvey"), data("simcensus")
        >>> result = ebp("y ~ x + kind", census, "dom", survey, "dom", L=None, threshold=7)
        >>> bool(result.ind.Head_Count.between(0, 1).all())
        True
    """
    return EbpResult(*run(dict(locals())), smp_domains)
