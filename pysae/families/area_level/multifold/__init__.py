"""The two-fold and three-fold Fay-Herriot models."""
