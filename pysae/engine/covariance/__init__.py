"""The covariance structures of the area-level models, behind one protocol."""
