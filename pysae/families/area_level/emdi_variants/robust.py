"""fh's robust fits, which are saeRobust's."""

import inspect
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Plan, average
from pysae.core.joint import JointErrors
from pysae.core.soundness import MseEstimate
from pysae.engine.numerics.linalg import Array
from pysae.errors import MseWarning, warn
from pysae.families.area_level.emdi_variants.inputs import Areas
from pysae.families.area_level.emdi_variants.model import BorrowedModel
from pysae.families.area_level.emdi_variants.settings import Settings
from pysae.families.area_level.emdi_variants.spatial import neighbours_of
from pysae.families.area_level.robust.arguments import fit_robust
from pysae.families.area_level.robust.correlations import corSAR1
from pysae.families.area_level.robust.estimators import rfh
from pysae.families.area_level.robust.fitting import classical_problem
from pysae.families.area_level.robust.model import RobustModel
from pysae.families.area_level.robust.prediction import (
    integrated_for_new,
    integrated_mses,
    pseudo_mses,
)

_DEFAULTS = {name: one.default for name, one in inspect.signature(rfh).parameters.items()}


@dataclass(frozen=True, eq=False)
class RobustFhModel(BorrowedModel[RobustModel]):
    """The robust Fay-Herriot model, with independent or spatial effects."""

    predictions: Array
    """The estimates of the covered rows, by reblup or reblupbc."""

    def estimates(self) -> Array:
        return self.widened(self.predictions, self.synthetic)

    def joint_errors(self, mse_type: str) -> JointErrors:
        outside = self.outside_rows(self.model.control.transform.T @ self.areas.columns)
        return self.model.errors_of(self.estimates(), mse_type, outside)

    def mse(self, mse_type: str, plan: Plan) -> MseEstimate:
        model, method = self.model, self.settings.method
        if mse_type == "integrated":
            others = integrated_for_new(model, self.areas.columns, self.synthetic, None)
            return self.with_other_rows(integrated_mses(model, [self.predictions])[0], others)
        if method == "reblupbc" and self.settings.mult_constant != 1:
            warn(
                MseWarning,
                "As in emdi, the MSE is that of the estimate with mult_constant=1. For this one's, "
                'use mse_type="integrated".',
            )
        if mse_type == "pseudo":
            found = pseudo_mses(model, [method])[method]
            errors = MseEstimate(found.values, kind="pseudo", plausible=found.plausible)
        else:
            means, tally = average(model.bootstrap(), plan)
            errors = MseEstimate(means["mse" if method == "reblup" else "msebc"], tally=tally)
        return self.with_other_rows(errors, model.synthetic_mse(self.areas.columns))


def fit_robustly(areas: Areas, settings: Settings, neighbours: Any) -> RobustFhModel:
    covered, link, codes = areas.data.sampled, None, None
    if neighbours is not None:
        near, covered, codes = neighbours_of(areas, neighbours)
        link, areas = corSAR1(near), replace(areas, neighbours=near)
    data = areas.among(covered)
    arguments = {
        "formula": pd.Series(data.direct, data.index),
        "data": pd.DataFrame(areas.columns[:, covered].T, data.index, list(data.names)),
        "samplingVar": data.vardir,
        "correlation": link,
        "area": codes,
        "k": settings.k,
        "tol": settings.tol,
        "maxIter": settings.maxit,
        "solver": settings.solver,
    }
    model = fit_robust(_DEFAULTS | arguments)
    estimates = model.estimates()
    if settings.method == "reblupbc":
        estimates = model.linearised().bias_corrected(settings.mult_constant)[0]
    # emdi's standard errors are those of least squares at the robust variance parameters.
    transform = model.control.transform
    covariance = (
        transform @ classical_problem(model.problem).at(model.theta[None]).q[0] @ transform.T
    )
    parameters = {name: float(model.theta[i]) for name, i in model.structure.variance_names.items()}
    effects = np.zeros(covered.size)
    effects[covered] = model.effects
    converged = model.found.estimate.converged
    return RobustFhModel(
        areas,
        settings,
        model.coefficients,
        covariance,
        parameters,
        effects,
        converged,
        covered,
        model,
        estimates,
    )
