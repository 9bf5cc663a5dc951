"""Empirical best prediction from a census: sae's ebBHF and pbmseebBHF, and emdi's ebp."""
