"""fh with spatially correlated effects: the fit of sae's eblupSFH, with emdi's bootstraps."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pysae.core.bootstrap import Plan, Refits, Tally, average
from pysae.core.joint import JointErrors
from pysae.core.soundness import MseEstimate
from pysae.engine.fitting.likelihood import Gls
from pysae.engine.numerics.linalg import Array
from pysae.engine.numerics.streams import Stream
from pysae.engine.uncertainty.integrated import posterior
from pysae.errors import FallbackWarning, InputError, warn
from pysae.families.area_level.base.fitting import fit_model, r_control, with_mse
from pysae.families.area_level.base.model import AreaModel
from pysae.families.area_level.base.resampling import Draw, GlsRefits, parametric_draw
from pysae.families.area_level.base.results import Eblup
from pysae.families.area_level.emdi_variants.inputs import Areas
from pysae.families.area_level.emdi_variants.model import BorrowedModel
from pysae.families.area_level.emdi_variants.settings import Settings
from pysae.families.area_level.spatial import mse
from pysae.families.area_level.spatial.paths import spatial_path
from pysae.families.area_level.spatial.results import SpatialFit
from pysae.families.area_level.spatial.shared_traces import sharing_traces
from pysae.families.area_level.spatial.structure import spatial_structure
from pysae.inputs.codes import locate
from pysae.inputs.neighbours import Proximity, proximity
from pysae.inputs.table import Table


def neighbours_of(areas: Areas, given: Any) -> tuple[Proximity, Array, pd.Series | None]:
    """The neighbours, the mask of the rows that they cover, and those rows' codes if they match.

    emdi's matrix covers the sampled areas. One that covers more lends the others their neighbours.
    """
    near, sampled = proximity(given), areas.data.sampled
    covered = sampled if near.shape[0] == sampled.sum() else np.ones_like(sampled)
    is_labelled = near.labels is not None and bool((locate(areas.codes, near.labels) >= 0).any())
    if areas.codes_name is None or not (is_labelled or near.map_columns is not None):
        if near.shape[0] != covered.sum():
            raise InputError(
                f"corMatrix has {near.shape[0]:,} areas. It needs a row for each of the "
                f"{sampled.sum():,} sampled ones, or for all {sampled.size:,}."
            )
        return near, covered, None
    return (
        near,
        covered,
        pd.Series(areas.codes[covered], areas.data.index[covered], name=areas.codes_name),
    )


@dataclass(frozen=True, eq=False)
class SpatialModel(BorrowedModel[AreaModel]):
    """The Fay-Herriot model with effects u = rho W u + v."""

    def mse(self, mse_type: str, plan: Plan) -> MseEstimate:
        gls = self.model.gls()
        if mse_type in ("analytical", "integrated"):
            errors = with_mse(Eblup.of(SpatialFit(self.model)), gls, mse_type)._errors
        else:
            errors = self._bootstrapped(gls, mse_type, plan)
        if errors.kind == "integrated" and not self.covered.all():
            others = posterior(gls.problem).synthetic_mse(self.areas.data.basis.x, self.synthetic)
            return self.with_other_rows(errors, others)
        return self.with_other_rows(
            errors, self.synthetic_mse(gls.marginal.effect_variances().mean())
        )

    def joint_errors(self, mse_type: str) -> JointErrors:
        return self.model.joint_errors(mse_type, self.outside_rows(self.areas.data.basis.x))

    def criteria(self) -> dict[str, float]:
        return self.model.goodness().to_dict()

    def likelihood_model(self, sampled_only: bool = False) -> AreaModel:
        return self.model

    def _bootstrapped(self, gls: Gls, mse_type: str, plan: Plan) -> MseEstimate:
        """The bootstrap MSE. On R's stream, a sample whose iteration fails is left out."""
        if "nonpar" in mse_type and gls.problem.y.size > mse.NONPARAMETRIC_LIMIT:
            raise InputError(
                f"{mse_type} needs dense matrices, so its limit is {mse.NONPARAMETRIC_LIMIT:,} "
                'areas. Use mse_type="spatialparboot".'
            )
        draw = (
            mse.residual_draw(gls)
            if "nonpar" in mse_type
            else parametric_draw(gls.problem, gls.theta[0])
        )
        if not self.covered.all():
            draw = partial(_with_a_spare_draw, draw)
        bootstrap = sharing_traces(
            self.model.bootstrap(draw), gls, self.model.control, plan.samples
        )
        if plan.stream.follows_r and self.model.control.path is not None:
            bootstrap = replace(bootstrap, refit=partial(_refit_or_leave_out, bootstrap.refit))
        means, _ = average(bootstrap.measuring(partial(_statistics, gls.theta)), plan)
        kept = round(float(means.get("kept", 0.0)) * plan.samples)
        if not kept:
            raise InputError('R\'s iteration failed on every bootstrap sample. Use solver="exact".')
        if kept < plan.samples:
            warn(
                FallbackWarning,
                f"R's iteration failed on {plan.samples - kept:,} bootstrap samples, which were "
                "left out as in emdi. That can bias the MSE; solver='exact' keeps every sample.",
            )
        means = {name: values / means["kept"] for name, values in means.items()}
        values = mse.bias_corrected(gls, means) if mse_type.endswith("bc") else means["mse"]
        return MseEstimate(values, tally=Tally(kept, plan.samples - kept), kind=mse_type)


def _with_a_spare_draw(draw: Draw, stream: Stream, samples: int) -> tuple[Array, Array]:
    """Draw samples, each followed by one unused normal, as emdi does with unsampled areas."""
    drawn = [(draw(stream, 1), stream.standard_normal((1,)))[0] for _ in range(samples)]
    return np.vstack([effects for effects, _ in drawn]), np.vstack([errors for _, errors in drawn])


def _refit_or_leave_out(refit: Any, responses: Array) -> Refits:
    """Refit the responses. A sample whose refit fails is left out, and is not drawn again."""
    return replace(refit(responses, rescue=False), tally=Tally(len(responses)))


def _statistics(theta: Array, refits: Refits, truth: Array) -> dict[str, Array]:
    if not isinstance(refits, GlsRefits):
        return {}
    return mse.statistics(theta, refits, truth) | {"kept": np.ones(len(truth))}


def fit_spatially(areas: Areas, settings: Settings, neighbours: Any) -> SpatialModel:
    near, covered, codes = neighbours_of(areas, neighbours)
    data = areas.among(covered)
    area_structure = spatial_structure(
        near, codes, Table(pd.DataFrame(index=data.index)), data.index
    )
    control = r_control(settings.solver, settings.maxit, settings.tol, spatial_path(data.noise))
    model, _ = fit_model(data, area_structure, settings.method.upper(), control)
    variance, correlation = model.estimate.theta.tolist()
    effects = np.zeros(covered.size)
    effects[covered] = model.effects
    parameters = {"correlation": correlation, "variance": variance}
    return SpatialModel(
        replace(areas, neighbours=near),
        settings,
        model.beta,
        model.beta_covariance,
        parameters,
        effects,
        model.estimate.converged,
        covered,
        model,
    )
