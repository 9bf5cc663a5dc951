"""Whole calls timed beside R, in one run on one machine."""
