"""The diagnostics that an area-level model fitted by likelihood can offer."""

from pysae.core.diagnostics import Diagnostics, largest_residuals
from pysae.families.area.influence import influence
from pysae.families.area.model import AreaModel
from pysae.families.area.residuals import observation_checks
from pysae.views.content import DiagnosticTables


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
