"""Comparing pysae with R: the bridge, and the comparison that validation and users share."""
