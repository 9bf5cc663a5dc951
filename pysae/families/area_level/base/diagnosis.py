"""The diagnostics that an area-level model fitted by likelihood can offer."""

from typing import TYPE_CHECKING

from pysae.families.area_level.base.model import AreaModel
from pysae.views.content import DiagnosticTables

if TYPE_CHECKING:
    from pysae.core.diagnostics import Diagnostics


class DiagnosableModel(AreaModel):
    """The fitted model, with the checks that are written over it."""

    def residual_checks(self) -> "Diagnostics":
        from pysae.core.diagnostics import Diagnostics, largest_residuals
        from pysae.families.area_level.base.residuals import observation_checks

        residuals = self.residuals()
        domains = largest_residuals(
            residuals.residual, self.area_structure.domains(self.data.index)
        )
        tables = DiagnosticTables(
            domains, observation_checks(self), self.estimates(), self.data.vardir
        )
        return Diagnostics(self.area_structure.title, tables)

    def diagnose(self, refit: bool, workers: int, progress: bool | None) -> "Diagnostics":
        from pysae.families.area_level.base.influence import influence

        if self.problem.method == "FH":  # The method of moments has no likelihood to delete from.
            return self.residual_checks()
        return influence(self, refit, workers, progress)
