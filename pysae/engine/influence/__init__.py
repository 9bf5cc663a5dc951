"""Leverages, residuals and the effects of deleting a domain, for any covariance structure."""
