"""emdi's data_transformation."""

import copy

import pandas as pd

from pysae.core.record import Fields
from pysae.errors import InputError
from pysae.families.direct.survey.records import Survey
from pysae.families.unit_level.census.transformations import KINDS, Transformation
from pysae.inputs import columns, options
from pysae.inputs.accepted import DataTable
from pysae.inputs.choices import TransformationKind, any_case
from pysae.inputs.formula.syntax import Name
from pysae.inputs.formula.terms import expand
from pysae.inputs.table import Table


@any_case
def data_transformation(
    fixed: str,
    smp_data: DataTable | Survey,
    transformation: TransformationKind,
    lambda_: float | None = None,
) -> Fields:
    """Transform a survey's response as `ebp` does.

    Args:
        fixed: An R formula, whose left side is the column to transform.
        smp_data: The survey. A `Survey` comes back as one, with the same design.
        transformation: "no", "log", "box.cox", "dual" or "log.shift".
        lambda_: The power of "box.cox" or "dual", or the shift of "log.shift".

    Returns:
        `transformed_data`, a copy of the survey with that column transformed; and `shift`, which
        was added first if the response was not positive. It is None for "no" and "log.shift".

    Raises:
        InputError: The response is not a column of finite numbers, or lambda_ is needed.

    Example:
        >>> from pysae import emdi
        >>> found = emdi.data_transformation("y ~ 1", {"y": [1, 4, 9]}, "box.cox", 0.5)
        >>> found.transformed_data.y.round(9).tolist()
        [0.0, 2.0, 4.0]
    """
    kind, table = (
        options.choice(transformation, "transformation", KINDS),
        Table(smp_data, "smp_data"),
    )
    match expand(fixed, tuple(table.names)).response:
        case Name(name):
            y = columns.numbers(table.raw(name), name, table)
        case _:
            raise InputError(f"The left side of {fixed!r} must be the name of a column.")
    if not len(y):
        raise InputError("smp_data has no rows.")
    columns.require_finite(y, name, table.labels(len(y)), "Correct or drop those rows.")
    parameter = 0.0 if kind in ("no", "log") else options.real(lambda_, "lambda_")
    if kind == "dual" and parameter < 0:
        raise InputError(f"lambda_={lambda_} must be 0 or more for the dual transformation.")
    found = Transformation.of(kind, parameter, y)
    frame = pd.DataFrame(table.source).copy()
    frame[name] = found.forward(y)
    shift = None if kind in ("no", "log.shift") else found.shift
    if table.survey is None:
        return Fields({"transformed_data": frame, "shift": shift})
    survey = copy.copy(table.survey)
    survey._records = frame
    return Fields({"transformed_data": survey, "shift": shift})
