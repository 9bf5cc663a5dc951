"""The multivariate model's results, which add each area's full MSE matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.core.precision import precision_columns
from pysae.engine.linalg import Array
from pysae.errors import InputError
from pysae.families.area.fits import MultivariateFit
from pysae.families.area.results import AnalyticMse, BootstrapMse, WithMse
from pysae.inputs import messages, options


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WithMseMatrix(WithMse[MultivariateFit]):
    _matrices: Array

    @property
    def mse_matrix(self) -> Array:
        """The (areas, targets, targets) MSE matrices, in the order of the data and the formulas."""
        return self._matrices.copy()

    def contrast(
        self, weights: Mapping[str, float] | Sequence[float], *, level: float = 0.95
    ) -> pd.DataFrame:
        """A linear combination of each area's targets, with mse, cv, lower and upper.

        `weights` is one number for each target, or a mapping from some of their names:
        {"y2011": 1, "y2010": -1} gives the change between two years.
        """
        data = self._model.data
        names = [design.response for design in data.designs]
        weights = options.in_order(weights, names, "target", 0.0)
        if np.shape(weights) != (len(names),):
            raise InputError(f"weights needs one number for each of {messages.listing(names)}.")
        vector = np.array([options.real(weight, "weights") for weight in weights])
        estimate = self._model.eblup.reshape(-1, len(names)) @ vector
        return pd.DataFrame(
            precision_columns(estimate, self._matrices @ vector @ vector, level), data.index
        )


@dataclass(frozen=True, eq=False, repr=False)
class MultivariateMse(WithMseMatrix, AnalyticMse[MultivariateFit]):
    """Multivariate estimates with analytic MSE matrices."""


@dataclass(frozen=True, eq=False, repr=False)
class MultivariateBootstrapMse(WithMseMatrix, BootstrapMse[MultivariateFit]):
    """Multivariate estimates with bootstrap MSE matrices."""
