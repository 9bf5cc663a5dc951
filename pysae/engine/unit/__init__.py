"""Estimators that start from unit-level data: design-based ones and the nested-error model."""
