"""The model of domain means: its population tables, its fit and its result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pysae.core.bootstrap import (
    Bootstrap,
)
from pysae.core.docstrings import documented
from pysae.core.joint import JointErrors
from pysae.engine.numerics.linalg import Array
from pysae.engine.statistics.survey import sample_means
from pysae.errors import DataWarning, InputError, warn
from pysae.families.direct.survey import in_estimators
from pysae.families.direct.survey.records import Survey
from pysae.families.unit_level.base.fit import checked_fit
from pysae.families.unit_level.base.inputs import (
    Selection,
    UnitData,
    at_targets,
    design_based_means,
    or_missing,
    report_coverage,
    report_left_out,
    selection,
    unit_data,
)
from pysae.families.unit_level.base.model import UnitModel
from pysae.families.unit_level.base.results import CORN_DOCS, UnitResult
from pysae.families.unit_level.means.prediction import (
    Populations,
    bootstrap,
    eblups,
    integrated_joint_errors,
    joint_errors,
    prasad_rao,
)
from pysae.inputs import messages
from pysae.inputs.codes import locate
from pysae.inputs.domain_tables import check_positions, domain_table, require_room, size_table
from pysae.inputs.formula.design import Design
from pysae.inputs.table import Table, folded


def populations(meanxpop: Any, popnsize: Any, data: UnitData, chosen: Selection) -> Populations:
    """The chosen domains' covariate means and sizes, read from meanxpop and popnsize."""
    means, sizes = (
        domain_table(meanxpop, "meanxpop", complete=False),
        size_table(popnsize, "popnsize", complete=False),
    )
    names, x = data.design.names, means.rows(chosen.codes)
    wanted = names if len(means.columns) == len(names) else names[data.design.terms.intercept :]
    if len(means.columns) != len(wanted):
        raise InputError(
            "meanxpop needs the domain codes, then the population mean of each of "
            f"{messages.listing(wanted, 10)}: {len(wanted)} columns, where it has "
            f"{len(means.columns)}. For a factor give its levels' shares."
        )
    data.design.warn_of_dummies("meanxpop")
    have, need = ([folded(name) for name in side] for side in (means.columns, wanted))
    if len(set(need)) < len(need):
        have, need = list(means.columns), list(wanted)
    if sorted(have) == sorted(need) and have != need:
        warn(
            DataWarning,
            "meanxpop has the formula's columns in another order. They were matched by name; R "
            "goes by position.",
        )
        x = x[:, [have.index(name) for name in need]]
    else:
        check_positions(means.columns, wanted, data.design, "meanxpop")
    if len(wanted) < len(names):
        x = np.column_stack([np.ones(len(x)), x])
    elif data.design.terms.intercept and (np.abs(x[:, 0] - 1) > 1e-9).any():
        raise InputError(
            "meanxpop has one column too many. After the codes it needs the means of "
            f"{messages.listing(names[1:], 10)}."
        )
    size = sizes.rows(chosen.codes)[:, 0]
    described = ~np.isnan(x).any(1) & ~np.isnan(size) & (locate(chosen.codes, means.codes) >= 0)
    report_coverage(chosen, described, "meanxpop or popnsize")
    report_left_out(chosen, means.codes[locate(means.codes, chosen.codes) < 0], "meanxpop")
    require_room(at_targets(data.model.counts, chosen.positions), size, chosen.codes, "popnsize")
    return Populations(
        chosen.positions, data.basis.transform.T @ x.T, np.where(described, size, np.nan)
    )


@dataclass(frozen=True, eq=False)
class MeansModel(UnitModel):
    """The model of the domains' means, from the population means of the covariates."""

    integrating_function: ClassVar[str] = "mseBHF"

    populations: Populations

    def designs(self) -> Sequence[Design]:
        return (self.fit._data.design,)

    def population(self) -> Array:
        return self.populations.sizes

    def joint_errors(self, mse_type: str) -> JointErrors:
        """What the variances' error adds to an analytic or bootstrap MSE is each domain's own."""
        model, fit, targets = self.fit._data.model, self.fit._fit, self.populations
        if mse_type == "integrated":
            return integrated_joint_errors(model, self.fit._y, self.estimates(), targets)
        terms = prasad_rao(model, fit, targets)
        more = terms.g3 if mse_type == "boot" else terms.total - terms.g1 - terms.g2
        return joint_errors(model, fit, targets, more[0])

    def bootstrap(self) -> Bootstrap:
        return bootstrap(self.fit._data.model, self.fit._fit, self.populations)


def domain_means(
    formula: str, dom: Any, selectdom: Any, meanxpop: Any, popnsize: Any, method: str, table: Any
) -> MeansModel:
    """Check the arguments of eblupBHF, fit the model, and predict each domain's mean."""
    records = Table(table)
    data = unit_data(formula, dom, method, records)
    chosen = selection(selectdom, data)
    targets = populations(meanxpop, popnsize, data, chosen)
    fit = checked_fit(data, data.y)
    counts, direct, vardir = direct_means(data, targets, records.survey)
    values = eblups(data.model, fit._fit, targets).T
    return MeansModel(fit, chosen, counts, values, direct, vardir, None, mean_range(data), targets)


def direct_means(
    data: UnitData, targets: Populations, survey: Survey | None
) -> tuple[Array, Array, Array]:
    """The targets' (I,) sample sizes, and their (I, 1) sample means and the variances of those.

    Those of a `survey` follow its design, and a warning names what the model does not.
    """
    # R reports a sample size of 0 for a domain that it does not estimate.
    where = np.where(np.isnan(targets.sizes), -1, targets.positions)
    if survey is None:
        found = sample_means(data.y, data.model.domains, None)
        direct, variances = (or_missing(values, where) for values in found)
        variances = variances * (1 - targets.fractions(data.model))
    else:
        in_estimators.warn_of_unmodelled_design(survey)
        direct, variances = design_based_means(survey, data, data.y, where)
    return at_targets(data.model.counts, where).astype(int), direct[:, None], variances[:, None]


def mean_range(data: UnitData) -> Array:
    """(2, 1): the least and the greatest mean, which are 0 and 1 for a rate."""
    is_rate = ((data.y == 0) | (data.y == 1)).all()
    return np.array([[0.0], [1.0]] if is_rate else [[-np.inf], [np.inf]])


@documented(CORN_DOCS)
@dataclass(frozen=True, eq=False, repr=False)
class UnitEblup(UnitResult):
    """Estimates of domain means under the nested-error model.

    Attributes:
        eblup: A frame of domain, eblup and sampsize.
        fit: The coefficients, variances, domain effects and residuals.
        warnings: The messages of the warnings given during the call.

    Example:
        {corn}
        >>> result = eblupBHF("CornHec ~ CornPix", "County", None, means, sizes, data=corn)
        >>> list(result.eblup.columns)
        ['domain', 'eblup', 'sampsize']
    """

    fields = ("eblup", "fit")

    @property
    def eblup(self) -> pd.DataFrame:
        """domain, eblup and sampsize."""
        return self._model.wide(self._model.values, "eblup").assign(sampsize=self._model.sampsize)
