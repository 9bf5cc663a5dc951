"""The fit of ebGLMM in lme4's glmer."""

from typing import Any

import numpy as np

from pysae.families.counts.inputs import read_sizes
from pysae.inputs.codes import Codes, code_column
from pysae.inputs.formula.design import model_frame
from pysae.inputs.table import Table
from pysae.inputs.values import take_rows
from pysae.parity import tolerances
from pysae.parity.calls import RCall, model_data
from pysae.parity.quantities import Quantities, flatten
from pysae.parity.r_reference import Arguments, RCounterpart
from pysae.parity.session import Formula, RFrame

_NOTE = "glmer has no best predictor and no MSE, so only the fit is compared."


def r_counterpart(function: str, arguments: Arguments) -> RCounterpart:
    return RCounterpart(glmer_call(arguments), tolerances.GLMER, ("lme4",), _fit, (_NOTE,))


def glmer_call(arguments: Arguments) -> RCall:
    """The call of glmer on the rows that take part in the fit."""
    table, formula = Table(arguments.get("data")), arguments["formula"]
    counts = model_frame(formula, table).y
    sizes = read_sizes(arguments["size"], table, counts.size)
    domains = np.arange(counts.size)
    if arguments.get("dom") is not None:
        domains = Codes.of(code_column(arguments["dom"], "dom", table)).positions
    used = ~np.isnan(counts) & (sizes > 0)
    columns = model_data(table, formula).columns
    given = {
        "formula": Formula(formula),
        "size": sizes[used],
        "dom": domains[used],
        "family": arguments.get("family", "binomial"),
        "data": RFrame({name: take_rows(value, used) for name, value in columns.items()}),
    }
    return RCall("glmer_fit", given)


def _fit(result: Any) -> Quantities:
    fit = getattr(result, "est", result).fit
    return flatten(
        {"fit": {"beta": fit.estcoef.beta, "refvar": fit.refvar, "loglike": fit.loglike}}
    )
