"""Limits that turn a runaway input into a quick refusal. All lie far above real use."""

import os

FORMULA_CHARACTERS = 50_000
FORMULA_DEPTH = 40
DESIGN_COLUMNS = 2_000
DESIGN_CELLS = 1_000_000_000
POLYNOMIAL_DEGREE = 25

TARGETS = 100
TARGETS_BY_COEFFICIENTS = 20_000
"""The multivariate model's information needs memory for the square of this product."""
JACKKNIFE_AREAS = 100_000
"""Each area's deletion moves every area's estimate, so the time grows with the square."""
RESAMPLED_RECORDS = 1_000_000_000
"""Records times bootstrap samples. In R's order of draws, no sample is whole before the last is."""

FILE_BYTES = 2**30
"""For a table, after any unpacking. A census in Parquet is read in parts, and has no limit."""
PACKING_DEPTH = 4
"""Archives and compressions around one another."""
TABLE_COLUMNS = 25_000
TABLE_CELLS = 100_000_000


def memory_for_draws() -> int:
    """The bytes that a table of draws may take: a quarter of the memory, or 2 GB if not known."""
    if not hasattr(os, "sysconf"):
        return 2 * 10**9
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 4
