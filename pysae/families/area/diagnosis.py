"""The diagnostics that an area-level model fitted by likelihood can offer."""

from pysae.core.diagnostics import Diagnostics, largest_residuals
from pysae.families.area.influence import influence
from pysae.families.area.model import AreaModel
from pysae.families.area.residuals import observation_checks
from pysae.views.content import DiagnosticTables

_QUICK_WORK = 3e7
"""Domains times the cost of a fit: past this, deletion by masking takes more than a few seconds."""


class DiagnosableModel(AreaModel):
    """The fitted model, with the checks that are written over it."""

    def residual_checks(self) -> Diagnostics:
        residuals = self.residuals()
        domains = largest_residuals(residuals.residual, self.layout.domains(self.data.index))
        tables = DiagnosticTables(
            domains, observation_checks(self), self.estimates(), self.data.vardir
        )
        return Diagnostics(self.layout.title, tables)

    def diagnose(self, refit: bool, workers: int, progress: bool | None) -> Diagnostics:
        if self.problem.method == "FH":  # The method of moments has no likelihood to delete from.
            return self.residual_checks()
        return influence(self, refit, workers, progress)

    def quick_refit(self) -> bool | None:
        domains = len(self.layout.domains(self.data.index).labels)
        if domains * self.problem.covariance.cost <= _QUICK_WORK:
            return True
        return False if self.layout.separable else None
