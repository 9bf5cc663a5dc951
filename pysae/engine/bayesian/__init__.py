"""Bayesian area models, by expectation propagation on a grid over the hyperparameters."""
