"""Gathering what a fitted model's report shows."""

from pysae.core.diagnostics import Diagnostics
from pysae.core.family import FittedModel
from pysae.core.record import keeping_warnings
from pysae.errors import InputError, muted
from pysae.inputs import options
from pysae.views.content import EstimateTables, ReportContent

_TOO_SLOW = (
    "Deleting each of so many linked areas is slow, so only residuals are checked. Pass refit= to "
    "include deletions."
)


def report_content(
    model: FittedModel, estimates: EstimateTables, messages: tuple[str, ...], refit: bool | None
) -> ReportContent:
    with muted():  # The warnings go in the report instead.
        checks, note = _checks(model, refit)
    every_message = list(dict.fromkeys([*messages, *checks.warnings]))
    return ReportContent(
        model.describe(), every_message, estimates, checks._describe(), checks._plotted(), note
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
