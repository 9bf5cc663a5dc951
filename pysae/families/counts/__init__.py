"""Binomial and Poisson models with a random intercept for each domain."""
