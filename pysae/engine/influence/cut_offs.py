"""Cut-offs from the F distribution, after Marcis, Morales, Pagliarella and Salvatore (2023)."""

import numpy as np
from scipy.special import fdtri


def leverage(domains: int, coefficients: int, level: float) -> float:
    """The cut-off of a domain's summed fixed-effects leverage L; NaN unless 1 < p < D.

    (D - p)(L - 1/D) / ((p - 1)(1 - L)) is F(p - 1, D - p) in a regression with an intercept and
    normal covariates. The paper's (2.7) prints p for the first degrees of freedom.
    """
    above, below = coefficients - 1, domains - coefficients
    if min(above, below) < 1:
        return np.nan
    odds = float(fdtri(above, below, level)) * above / below
    return (odds + 1 / domains) / (1 + odds)


def cook(rows: int, coefficients: int, level: float) -> float:
    """The Cook's distance at which a deletion moves b to the edge of its confidence ellipsoid."""
    return float(fdtri(coefficients, rows - coefficients, level))
