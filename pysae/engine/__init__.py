"""The numerical core: arrays in, frozen dataclasses out. No pandas and no printing.

Shapes use the same letters throughout: B samples fitted at once, n rows, p coefficients,
k variance parameters and m vectors. Rows run along the last axis, and a leading axis of length 1
broadcasts against B.
"""
