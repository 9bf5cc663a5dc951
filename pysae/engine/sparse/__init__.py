"""Exact algebra with large sparse symmetric matrices, in dense blocks that BLAS can work on."""
