"""poverty_map."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

from pysae.core.declaration import Example, estimator
from pysae.core.usage import Option
from pysae.families.direct.survey.records import Survey
from pysae.families.unit_level.poverty_map.procedure import run
from pysae.families.unit_level.poverty_map.result import PovertyMapResult
from pysae.inputs.accepted import DaskClient, DataTable, FilePath, Rng
from pysae.inputs.choices import TransformationKind

_EXAMPLE = Example(
    'simsurvey --formula "y ~ x + kind" --census simcensus --area dom --line 7 --B 10 --seed 1', "y"
)
_FLAGS = {
    "census": Option("The census: a TABLE, or a Parquet file or folder.", is_table=True),
    "line": Option(
        "The poverty line, or a column of both tables. Repeat it for several numbers.",
        multiple=True,
    ),
    "indicators": Option(
        "An indicator, such as Head_Count, Poor, Poverty_Gap, Mean (the four by default), Gini or "
        "Median. Repeat it for each.",
        multiple=True,
    ),
    "levels": Option("A census column of further areas. Repeat it for each.", multiple=True),
    "rng": Option("The seed of the bootstrap.", int, alias="seed"),
}


@estimator(example=_EXAMPLE, data="survey", flags=_FLAGS)
def poverty_map(
    formula: str,
    survey: Survey | DataTable,
    census: DataTable | FilePath,
    area: str,
    *,
    line: float | Sequence[float] | str | None = None,
    indicators: Sequence[str] | Mapping[str, str | Callable[..., float]] = (
        "Head_Count",
        "Poor",
        "Poverty_Gap",
        "Mean",
    ),
    levels: Sequence[str] = (),
    count: str | None = None,
    transformation: TransformationKind = "log.shift",
    select: Literal["lasso", "bic"] | None = None,
    B: int = 200,
    rng: Rng = None,
    n_jobs: int = 1,
    client: DaskClient | None = None,
    progress: bool | None = None,
) -> PovertyMapResult:
    """Poverty and inequality at every level, from a survey and a census.

    Transformed welfare is x'b plus an effect of the area, an effect of the cluster if the survey
    has clusters, and an error. The fit uses the survey's weights. Each estimate is an indicator's
    expectation over the census, and its MSE allows for the error in the variances.

    Args:
        formula: An R formula such as "income ~ age + urban", whose response is welfare itself. A
            dot stands for the columns that both tables have, but for the design's, the areas',
            the levels', the line's and the count's. The `Survey`'s size is a covariate too.
        survey: A `Survey`, or the records of a simple random sample. With its `size`, estimates
            count people, and the census must have a column of that name too. If the census has the
            column of its clusters, the sampled clusters' effects reach their own households.
        census: The whole census: a pandas, Polars or Dask frame, or the path of a Parquet file or
            folder.
        area: The column, in both tables, of the areas that get an effect.
        line: The poverty line in the units of welfare, a list of lines, or the name of a column
            that both tables have. Only poverty measures need it.
        indicators: Any of Head_Count, Poor (their number), Poverty_Gap, Poverty_Severity, Mean,
            Gini, Theil, Quintile_Share, Median, Quantile_10, Quantile_25, Quantile_75 and
            Quantile_90. A mapping may also give names to functions of welfare and, if they have
            those parameters, of pop_weights and threshold.
        levels: The census's columns of further areas, coarser or finer. The whole census is always
            added, as "all".
        count: For a census of cells, its column of the number of households in each.
        transformation: "log.shift", "box.cox" or "dual", whose parameter is chosen from the data;
            "log"; or "no".
        select: "lasso" or "bic" takes the formula's terms as candidates, and fits those that it
            chooses. The result's `formula` has them, and its `covariates` compares all candidates.
        rng: A seed or a NumPy generator for the bootstrap.

    Returns:
        A result whose table has `level`, `domain`, `indicator`, `line` if there are several,
        `population` and the usual columns. `level` is the name of the areas' column, or "all".
        {common_methods}

    Raises:
        {input_error}

    References:
        The manual's page on poverty_map states the model and its measured coverage.

    Example:
        >>> from pysae import Survey, data, poverty_map
        >>> survey = Survey(data("simsurvey"), weights="w")
        >>> result = poverty_map("y ~ .", survey, data("simcensus"), "dom", line=7, B=20, rng=1)
        >>> result.to_frame().indicator.unique().tolist()
        ['Head_Count', 'Poor', 'Poverty_Gap', 'Mean']
    """
    return PovertyMapResult(run(dict(locals())))
