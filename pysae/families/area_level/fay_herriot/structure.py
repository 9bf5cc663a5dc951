"""The structure of the Fay-Herriot model: independent areas, one in each row."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pysae.engine.covariance.diagonal import Diagonal
from pysae.engine.covariance.protocol import Covariance
from pysae.engine.fitting.estimation import VarianceEstimate
from pysae.engine.fitting.likelihood import Gls, Problem
from pysae.engine.numerics.linalg import Array
from pysae.engine.uncertainty import mse
from pysae.families.area_level.base.structure import AreaStructure, Effect
from pysae.inputs.codes import Codes
from pysae.inputs.table import Table
from pysae.parity import tolerances


@dataclass(frozen=True, eq=False)
class Independent(AreaStructure):
    """Each row is an area, unrelated to the others."""

    r_tolerances: ClassVar[tolerances.Table] = tolerances.FAY_HERRIOT

    codes: pd.Index | None = None
    """The areas' codes, named after their column, if they were given."""

    @property
    def title(self) -> str:
        return "Fay-Herriot model"

    @property
    def integrating_function(self) -> str:
        return "mseFH"

    def r_has_mse(self, estimate: VarianceEstimate) -> bool:
        return not estimate.r_failed

    def covariance(self, noise: Array) -> Covariance:
        return Diagonal(noise)

    def effects(self, rows: int) -> list[Effect]:
        return [Effect(np.arange(rows))]

    def area_codes(self) -> pd.Index | None:
        return self.codes

    def domains(self, index: pd.Index) -> Codes:
        return super().domains(index if self.codes is None else self.codes)

    def keys(self) -> dict[str, Any]:
        return {} if self.codes is None else {self.codes.name: self.codes}

    def mse_terms(self, fit: Gls) -> mse.MseTerms:
        return mse.fay_herriot(fit)

    def extended(self, table: Table, index: pd.Index) -> AreaStructure:
        return self

    def parameter_errors(self, problem: Problem, estimate: VarianceEstimate) -> None:
        return None
