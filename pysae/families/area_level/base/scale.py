"""Telling the user when a formula's response is not on the scale that would be published."""

from collections.abc import Sequence

from pysae.errors import DataWarning, warn
from pysae.inputs.formula.design import Design, transformed_responses

_LOG = 'transformation="log", backtransformation="bc_crude"'
_OPTIONS_OF_FH = {
    "log": _LOG,
    "log2": _LOG,
    "log10": _LOG,
    "qlogis": 'transformation="logit", backtransformation="bc"',
    "asin": 'the sample sizes in eff_smpsize, transformation="arcsin", backtransformation="bc"',
}
"""By the function that a response starts with, the options with which fh fits on that scale."""


def warn_of_scale(designs: Sequence[Design]) -> None:
    """Warn of each response that its formula transforms, with the way back to its own scale."""
    for response in transformed_responses(designs):
        message = (
            f"The response is {response}, so the estimates, MSEs, CVs and intervals are on that "
            "scale, and the CVs are not those of the original quantity. To publish on the original "
            "scale, apply the inverse function to estimate, lower and upper."
        )
        if options := _OPTIONS_OF_FH.get(response.partition("(")[0]):
            message += (
                " For MSEs and CVs too, call fh with the untransformed response and its own "
                f'variances, {options}, MSE=True, mse_type="integrated".'
            )
        warn(DataWarning, message)
