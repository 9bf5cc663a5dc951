"""The multivariate model's results, which add each area's full MSE matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysae.core.docstrings import documented
from pysae.core.precision import precision_columns
from pysae.engine.numerics.linalg import Array
from pysae.errors import InputError
from pysae.families.area_level.base.results import AreaMse, ComponentsFit
from pysae.inputs import messages, options
from pysae.inputs.values import to_numbers, to_value
from pysae.views.plots import estimates
from pysae.views.plots.canvas import Axes, Figure


class MultivariateFit(ComponentsFit):
    """The fitted parameters of a multivariate Fay-Herriot model.

    Attributes:
        method: "REML" or "ML".
        convergence, iterations, solver: Whether the solver converged, its steps, and which it was.
        estcoef: Every target's coefficients, with standard errors, t values and p-values.
        estvarcomp: The effects' variances and then their correlations, with standard errors.
        goodness: loglike, AIC and BIC.
        vcov, objective: The coefficients' covariance matrix, and the maximised log-likelihood.

    Example:
        >>> from pysae import data, eblupMFH
        >>> fit = eblupMFH(["y1 ~ x", "y2 ~ z"], ["v1", "v2"], data=data("simyears")).fit
        >>> list(fit.estvarcomp.index)
        ['sigma2(y1)', 'sigma2(y2)', 'rho(y1, y2)']
    """

    fields = ("method", "convergence", "iterations", "estcoef", "estvarcomp", "goodness", "solver")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MultivariateMse(AreaMse[MultivariateFit]):
    """Estimates of several targets, with each area's full MSE matrix.

    Attributes:
        est: The estimates in `eblup`, and the parameters in `fit`.
        mse, cv: Frames on the data's index, with a column for each target.
        mse_matrix: The (areas, targets, targets) array behind `contrast`.
        components: For an analytic MSE, its terms for each area and target.
        bootstrap: For a bootstrap MSE, how many samples were used.

    Example:
        >>> from pysae import data, mseMFH
        >>> result = mseMFH(["y1 ~ x", "y2 ~ z"], ["v1", "v2"], "c12", data=data("simyears"))
        >>> list(result.contrast({"y2": 1, "y1": -1}).columns)
        ['estimate', 'mse', 'cv', 'lower', 'upper']
    """

    _matrices: Array

    @property
    def mse_matrix(self) -> Array:
        """The (areas, targets, targets) MSE matrices, in the order of the data and the formulas."""
        return self._matrices.copy()

    @documented()
    def contrast(
        self, weights: Mapping[str, float] | Sequence[float], *, level: float = 0.95
    ) -> pd.DataFrame:
        """A linear combination of each area's targets.

        Args:
            weights: One number for each target, or a mapping from some of their names:
                {"y2011": 1, "y2010": -1} gives the change between two years.

        Returns:
            estimate, mse, cv, lower and upper, on the data's index.

        Raises:
            InputError: The weights do not match the targets.
        """
        data = self._model.data
        names = [design.response for design in data.designs]
        weights = options.in_order(weights, names, "target", 0.0)
        if np.shape(weights) != (len(names),):
            raise InputError(f"weights needs one number for each of {messages.listing(names)}.")
        vector = np.array([options.real(weight, "weights") for weight in weights])
        estimate = self._model.estimates().reshape(-1, len(names)) @ vector
        return pd.DataFrame(
            precision_columns(estimate, self._matrices @ vector @ vector, level), data.index
        )

    @documented()
    def plot_shrinkage(self, *, ax: "Axes | None" = None) -> "Figure":
        """For each target, the direct less the model estimate against the direct standard error.

        The points should fan out from zero: a precise direct estimate is hardly moved.

        Returns:
            The Matplotlib figure, with a panel for each target.
        """
        return estimates.plot_shrinkage(self.to_frame(), ax)

    @documented()
    def plot_gain(
        self, size: pd.Series | Sequence[float] | np.ndarray, *, ax: "Axes | None" = None
    ) -> "Figure":
        """For each target, the direct standard error over the root MSE against the area's size.

        Above 1 the model is the more precise, and small areas should gain most.

        Args:
            size: Each area's population or sample size, for a logarithmic axis. A Series is
                matched to the data by its index, and anything else by position.

        Returns:
            The Matplotlib figure, with a panel for each target.

        Raises:
            InputError: An area has no size, or one with a direct estimate has no positive size.
        """
        index, rows = self._model.data.index, self._model.rows()
        if isinstance(size, pd.Series) and not size.index.equals(index):
            if not size.index.is_unique:
                raise InputError("The index of size repeats labels, so it cannot be matched.")
            size = size.reindex(index)
        sizes = np.atleast_1d(to_numbers(to_value(size, "size"), "size"))
        if sizes.shape != (len(index),):
            raise InputError(f"size needs one number for each of the {len(index):,} areas.")
        sampled = rows.sampled.reshape(len(index), -1).any(axis=1)
        if (bad := sampled & ~(np.isfinite(sizes) & (sizes > 0))).any():
            raise InputError(f"size is missing or not positive for {messages.listing(index[bad])}.")
        return estimates.plot_gain(self.to_frame(), sizes, ax)
