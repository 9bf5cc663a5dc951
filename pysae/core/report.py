"""Gathering what a fitted model's report shows."""

import pandas as pd

from pysae.core.call import Call
from pysae.core.diagnostics import Diagnostics
from pysae.core.family import FittedModel
from pysae.core.model_checks import ModelChecks
from pysae.core.provenance import provenance
from pysae.core.record import keeping_warnings
from pysae.engine.influence import budget
from pysae.errors import InputError, muted
from pysae.inputs import options
from pysae.views.content import EstimateTables, ReportContent

_QUICK = 20.0
"""The seconds that a report spends on deletions unless it is told which to take."""
_TOO_SLOW = (
    "Deleting each domain of so large a model is slow, so only residuals are checked. Pass refit= "
    "to include deletions."
)


def report_content(
    model: FittedModel,
    estimates: EstimateTables,
    messages: tuple[str, ...],
    refit: bool | None,
    call: Call | None = None,
) -> ReportContent:
    with muted():  # The warnings go in the report instead.
        checks, note = _checks(model, refit)
        tables = _whole_model(model, checks)
    every_message = list(dict.fromkeys([*messages, *checks.warnings]))
    return ReportContent(
        model.describe(),
        every_message,
        estimates,
        tables,
        checks._plotted(),
        note,
        provenance(call),
    )


def _checks(model: FittedModel, refit: bool | None) -> tuple[Diagnostics, str]:
    """The diagnostics, with a note on any that were left out."""
    residuals_only = keeping_warnings(model.residual_checks)
    exactly = refit is None or options.flag(refit, "refit")
    try:
        with budget.allowing(_QUICK if refit is None else budget.LONGEST):
            return keeping_warnings(model.diagnose)(exactly, 1, None), ""
    except budget.TooCostlyError as error:
        return residuals_only(), _TOO_SLOW if refit is None else str(error)
    except InputError as error:
        return residuals_only(), str(error)


def _whole_model(model: FittedModel, found: Diagnostics) -> dict[str, pd.DataFrame]:
    """The tables of the checks that apply to the model as a whole, by their titles."""
    regressions = model.regressions()
    normal = {} if regressions else model.should_be_normal(found.domains)
    checks = ModelChecks(regressions, model.rows(), model.estimates(), lambda: None, normal)
    tables = {
        "Normality": checks.normality.rename(
            index=lambda name: name.replace("random_effects", "random effects")
        ),
        "Spatial correlation of the residuals (Moran's I)": checks.moran,
        "Variation that the covariates explain": checks.r_squared,
        "Collinearity of the covariates": checks.vif,
    }
    return {title: table for title, table in tables.items() if len(table)}
