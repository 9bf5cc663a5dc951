"""Estimators for samples with outlying units: the robust nested-error model, and direct ones."""
