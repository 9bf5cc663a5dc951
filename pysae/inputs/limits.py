"""Limits that turn a runaway input into a quick refusal. All lie far above real use."""

FORMULA_CHARACTERS = 50_000
FORMULA_DEPTH = 40
DESIGN_COLUMNS = 2_000
DESIGN_CELLS = 1_000_000_000
POLYNOMIAL_DEGREE = 25

FILE_BYTES = 2**30
"""For a table, after any unpacking. A census in Parquet is read in parts, and has no limit."""
PACKING_DEPTH = 4
"""Archives and compressions around one another."""
TABLE_COLUMNS = 25_000
TABLE_CELLS = 100_000_000
