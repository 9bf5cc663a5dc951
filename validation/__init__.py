"""The evidence: comparisons with R, the papers' simulations and the benchmarks."""
