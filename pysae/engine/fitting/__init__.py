"""The likelihood of a linear mixed model, and the solvers that maximise it."""
