"""The catalogue of validation cases, a module for each family."""

from validation.case import Case
from validation.cases import fay_herriot, formulas, metafor, robust, spatial, streams


def catalogue(sweep: float = 1.0) -> list[Case]:
    """Every case. `sweep` scales the number of random problems."""
    return [
        case
        for family in (formulas, streams, fay_herriot, spatial, metafor, robust)
        for case in family.cases(sweep)
    ]
