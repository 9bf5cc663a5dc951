"""Simulation studies: those of the papers, interval coverage, and a real population."""
