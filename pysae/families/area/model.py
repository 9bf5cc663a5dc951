"""A fitted area-level model as plain arrays, which all views of one call share."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.engine.estimation import Control, VarianceEstimate
from pysae.engine.likelihood import Gls, Problem
from pysae.engine.linalg import Array, inverse_root
from pysae.errors import InputError
from pysae.families.area.layout import Layout
from pysae.families.fay_herriot import criteria
from pysae.inputs import messages
from pysae.inputs.area import AreaData, interleaved
from pysae.inputs.table import Table


@dataclass(frozen=True, eq=False)
class AreaModel:
    """It keeps no factorisation, so results stay small; `gls()` makes one when asked."""

    data: AreaData
    layout: Layout
    problem: Problem
    control: Control
    estimate: VarianceEstimate
    beta: Array
    beta_covariance: Array
    synthetic: Array
    effects: Array
    loglik: float
    more_criteria: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, data: AreaData, layout: Layout, control: Control, estimate: VarianceEstimate, fit: Gls
    ) -> "AreaModel":
        transform = data.basis.transform
        return cls(
            data, layout, fit.problem, control, estimate,
            beta=transform @ fit.beta[0],
            beta_covariance=transform @ fit.q[0] @ transform.T,
            synthetic=fit.synthetic[0],
            effects=fit.effects()[0],
            loglik=float(fit.loglik[0]),
        )  # fmt: skip

    @property
    def eblup(self) -> Array:
        return self.synthetic + self.effects

    @property
    def parameters(self) -> int:
        return len(self.beta) + len(self.estimate.theta)

    def goodness(self) -> dict[str, float]:
        return (
            criteria.classical(self.loglik, self.parameters, self.data.count) | self.more_criteria
        )

    def gls(self) -> Gls:
        return self.problem.at(self.estimate.theta[None])

    @property
    def targets(self) -> int:
        return len(self.data.designs)

    @np.errstate(all="ignore")
    def components(self) -> tuple[Array, Array]:
        """The variance parameters as users see them, and a root of their covariance matrix."""
        values, jacobian = self.problem.covariance.space.reported(self.estimate.theta)
        return values, jacobian @ inverse_root(self.gls().information())[0]

    def labelled(self, values: Array, name: str) -> Any:
        """A value for each row on the data's index: a Series, or a frame for several targets."""
        if self.targets == 1:
            return pd.Series(values, self.data.index, name=name, copy=True)
        names = [design.response for design in self.data.designs]
        return pd.DataFrame(values.reshape(-1, self.targets), self.data.index, names, copy=True)

    def table(self, columns: dict[str, Array], keys: bool = False) -> pd.DataFrame:
        """Values for each row as a frame, optionally behind the columns that identify the rows."""
        named = self.layout.keys() if keys or self.targets > 1 else {}
        front = {
            f"{name}_code" if name in columns else name: codes for name, codes in named.items()
        }
        return pd.DataFrame(front | columns, self.data.row_labels)

    def with_rows(self, newdata: Any) -> tuple[Gls, pd.Index]:
        """The fit with the rows of `newdata` appended as unobserved, and those rows' labels."""
        table, problem = Table(newdata, "newdata"), self.problem
        built = [design.matrix(table) for design in self.data.designs]
        x, index = interleaved([columns for columns, _ in built]), built[0][1]
        noise = problem.covariance.noise
        observed = (
            np.ones((1, noise.size), dtype=bool) if problem.observed is None else problem.observed
        )
        layout = self.layout.extended(table, index)
        if (cells := layout.cells()) is not None:
            known = np.isin(cells[noise.size :], cells[: noise.size][observed[0]])
            if known.any():
                raise InputError(
                    f"newdata repeats, in {messages.rows(known, index)}, what already has a direct "
                    "estimate. Read those estimates from the result itself."
                )
        added = (0, x.shape[1])
        largest = noise.reshape(-1, self.targets).max(0)
        noise = np.append(noise, np.tile(np.where(largest > 0, largest, 1.0), len(index)))
        extended = replace(
            problem,
            covariance=layout.covariance(noise),
            x=np.hstack([problem.x, self.data.basis.transform.T @ x]),
            y=np.pad(problem.y, ((0, 0), added)),
            observed=np.pad(observed, ((0, 0), added)),
        )
        return extended.at(self.estimate.theta[None]), index.repeat(self.targets)
