"""The catalogue of validation cases, a module for each family."""

from validation.case import Case
from validation.cases import (
    bayesian,
    calibration,
    emdi_direct,
    emdi_ebp,
    emdi_fh,
    fay_herriot,
    formulas,
    help_pages,
    metafor,
    robust,
    spatial,
    streams,
    survey,
    unanswered,
    unit_level,
)

_FAMILIES = (
    formulas,
    streams,
    fay_herriot,
    spatial,
    metafor,
    robust,
    unit_level,
    emdi_fh,
    emdi_ebp,
    emdi_direct,
    help_pages,
    survey,
    calibration,
    bayesian,
)


def catalogue(sweep: float = 1.0) -> list[Case]:
    """Every case. `sweep` scales the number of random problems."""
    return [unanswered.pinned(case) for family in _FAMILIES for case in family.cases(sweep)]
