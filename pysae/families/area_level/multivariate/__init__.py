"""The multivariate Fay-Herriot model, in which any direct estimate may be missing."""
