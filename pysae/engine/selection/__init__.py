"""The choice of covariates among many candidates, from their Gram matrix."""
