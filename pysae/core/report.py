"""Gathering what a fitted model's report shows."""

from pysae.core.call import Call
from pysae.core.diagnostics import Diagnostics
from pysae.core.family import FittedModel
from pysae.core.provenance import provenance
from pysae.core.record import keeping_warnings
from pysae.errors import InputError, muted
from pysae.inputs import options
from pysae.views.content import EstimateTables, ReportContent

_TOO_SLOW = (
    "Deleting each of so many linked areas is slow, so only residuals are checked. Pass refit= to "
    "include deletions."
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
        tables = {
            "Normality": checks.normality.rename(index=lambda name: name.replace("_", " ")),
            "Spatial correlation of the residuals (Moran's I)": checks.moran,
            "Variation that the covariates explain": checks.r_squared,
            "Collinearity of the covariates": checks.vif,
        }
    every_message = list(dict.fromkeys([*messages, *checks.warnings]))
    return ReportContent(
        model.describe(),
        every_message,
        estimates,
        {title: table for title, table in tables.items() if len(table)},
        checks._plotted(),
        note,
        provenance(call),
    )


def _checks(model: FittedModel, refit: bool | None) -> tuple[Diagnostics, str]:
    """The diagnostics, with a note on any that were left out."""
    residuals_only = keeping_warnings(model.residual_checks)
    refit = model.quick_refit() if refit is None else options.flag(refit, "refit")
    if refit is None:
        return residuals_only(), _TOO_SLOW
    try:
        return keeping_warnings(model.diagnose)(refit, 1, None), ""
    except InputError as error:
        return residuals_only(), str(error)
