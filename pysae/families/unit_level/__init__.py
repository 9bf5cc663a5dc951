"""Models of the survey's units, applied to what is known of the population."""
