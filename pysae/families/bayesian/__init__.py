"""Bayesian area models for means, rates and counts, in space and time."""
