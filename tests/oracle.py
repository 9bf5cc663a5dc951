"""The dense algebra that the tests share with validation."""

from validation.oracle import Dense, ar1, derivatives, design, fay_herriot, same, sar

__all__ = ["Dense", "ar1", "derivatives", "design", "fay_herriot", "same", "sar"]
