"""The survey design, and every estimator without a model."""
