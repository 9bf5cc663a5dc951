"""`Survey`: a survey's records together with their design."""

from collections.abc import Mapping
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pysae.core.docstrings import documented
from pysae.core.registry import estimators
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.direct.survey.account import account
from pysae.families.direct.survey.calibration import calibrated_design
from pysae.families.direct.survey.design import (
    DESIGN_DOCS,
    ByStage,
    Design,
    LonelyPsu,
    ReplicateColumns,
    ReplicateType,
    checked_design,
)
from pysae.families.direct.survey.totals import Totals, known_totals
from pysae.inputs import columns, messages, options
from pysae.inputs.accepted import Column, DataTable, Numbers
from pysae.inputs.choices import any_case
from pysae.inputs.table import DesignedRecords, Table


class Survey(DesignedRecords):
    """A survey's records with their design, which is stated once and checked once.

    Every function that takes survey records takes a `Survey` in their place. Give every record,
    since a domain's variance depends on the clusters that it is absent from.

    Attributes:
        data: A copy of the records.
        weights: Each record's sampling weight.

    Example:
        >>> from pysae import Survey, data
        >>> len(Survey(data("simsurvey"), weights="w", strata="kind").weights)
        49
    """

    @any_case
    @documented(DESIGN_DOCS)
    def __init__(
        self,
        data: DataTable,
        *,
        size: Column | None = None,
        weights: Column | None = None,
        strata: Column | None = None,
        cluster: ByStage | None = None,
        fpc: ByStage | None = None,
        replicates: ReplicateColumns | None = None,
        lonely_psu: LonelyPsu = "fail",
        type: ReplicateType | None = None,
        scale: float | None = None,
        rscales: Numbers | None = None,
        rho: float | None = None,
        mse: bool | None = None,
    ) -> None:
        """Check the design.

        Args:
            data: The records, with a row for each household or person.
            size: The number of people in each record, such as a household's members. Every
                estimate then counts people, so the weights must be those of the records.

        Raises:
            InputError: A column of the design is absent, incomplete or impossible.
        """
        self._records = _copied_frame(data)
        given = {
            "weights": weights, "strata": strata, "cluster": cluster, "fpc": fpc,
            "replicates": replicates, "lonely_psu": lonely_psu, "type": type, "scale": scale,
            "rscales": rscales, "rho": rho, "mse": mse,
        }  # fmt: skip
        self._given = {name: _own_copy(value) for name, value in given.items()}
        table, index = Table(self._records), self._records.index
        self._design = checked_design(table, index, self._given)
        self._sizes = None if size is None else _household_sizes(size, table, index)
        self._size_column = size if isinstance(size, str) else None

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the records."""
        return self._records.copy()

    @property
    def weights(self) -> pd.Series:
        """Each record's sampling weight, which does not include its `size`."""
        return pd.Series(self._design.weights, self._records.index, name="weights", copy=True)

    @any_case
    def calibrate(
        self, formula: str, totals: Totals, method: Literal["linear", "raking"] = "linear"
    ) -> "Survey":
        """Adjust the weights so that they reproduce known population totals.

        Variances then allow for it, by residuals or by calibrating each replicate too. A formula
        of one factor or one interaction post-stratifies, with either method. A second calibration
        starts from the first one's weights, and variances allow for both.

        Args:
            formula: The variables whose totals are known, such as "~ region + sex:age".
            totals: The totals, which are matched by name. Give a mapping from each term to its
                counts by level, or to its total if it is numeric; a table with a column for each
                factor and one of counts, or a list of such tables; or a total for each column of
                the model matrix, as in R. With `size` they count people, and a term divided by
                the size, such as "region:I(1/members)", counts households.
            method: "linear" multiplies the weights by 1 + x'b, which gives the generalised
                regression estimator. "raking" multiplies them by exp(x'b), which is positive.

        Returns:
            A new `Survey`. This one is unchanged.

        Raises:
            InputError: A total is missing, margins disagree, a cell has no record, collinear
                columns have totals that disagree, or no weights meet the totals.

        Example:
            >>> from pysae import Survey
            >>> survey = Survey({"sex": ["f", "f", "m"], "w": [10, 30, 40]}, weights="w")
            >>> survey.calibrate("~ sex", {"m": 50, "f": 60}).weights.round(6).tolist()
            [15.0, 45.0, 50.0]
        """
        chosen = options.choice(method, "method", ("linear", "raking"))
        known = known_totals(formula, totals, Table(self._records))
        calibrated = copy(self)
        calibrated._design = calibrated_design(
            self._design, self._sizes, known, formula, chosen, self._records.index
        )
        return calibrated

    def __repr__(self) -> str:
        return account(self._design, self._sizes, self._given)

    def _pooled_estimates(self, domains: Any, variable: Mapping[str, Any]) -> pd.DataFrame:
        # Its module imports this one.
        direct_estimates = estimators()["direct_estimates"].load().function
        is_part = bool(pd.isna(domains).any())
        return direct_estimates(
            dom=domains, data=self, na_rm=is_part, variance="pooled", **variable
        )

    def _design_of_people(self) -> Design:
        """The design in which each record's weights count its people."""
        design, sizes = self._design, self._sizes
        if sizes is None:
            return design
        replicates = design.replicates
        if replicates is not None:
            replicates = replace(replicates, weights=[one * sizes for one in replicates.weights])
        return replace(design, weights=design.weights * sizes, replicates=replicates)


def _copied_frame(data: DataTable) -> pd.DataFrame:
    if data is None or isinstance(data, Survey):
        raise InputError("Survey needs the table of the records, such as another Survey's .data.")
    source = Table(data).source
    try:
        frame = source.copy() if isinstance(source, pd.DataFrame) else pd.DataFrame(dict(source))
    except ValueError:
        raise InputError("The columns of data must be vectors of the same length.") from None
    if not len(frame):
        raise InputError("data has no rows.")
    return frame


def _own_copy(argument: Any) -> Any:
    """A copy of a vector or a table, so that the caller's later edits leave the design alone."""
    containers = (
        np.ndarray,
        pd.Series,
        pd.DataFrame,
        pd.api.extensions.ExtensionArray,
        list,
        tuple,
    )
    return deepcopy(argument) if isinstance(argument, containers) else argument


def _household_sizes(size: Column, table: Table, index: pd.Index) -> Array:
    values, label = columns.numbers(size, "size", table, len(index)), columns.describe(size, "size")
    columns.require_finite(values, label, index, "Every record needs its number of people.")
    if (values <= 0).any():
        raise InputError(
            f"{label} is not positive in {messages.rows(values <= 0, index)}. It is the number of "
            "people in the record: check for a code that marks a missing value."
        )
    return np.array(values)
