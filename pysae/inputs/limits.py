"""Limits that turn a runaway input into a quick refusal. All lie far above real use."""

FORMULA_CHARACTERS = 50_000
FORMULA_DEPTH = 40
DESIGN_COLUMNS = 2_000
DESIGN_CELLS = 1_000_000_000
POLYNOMIAL_DEGREE = 25
