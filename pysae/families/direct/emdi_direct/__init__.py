"""Direct estimates of poverty and inequality, as in emdi's direct."""
