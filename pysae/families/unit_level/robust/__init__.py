"""Domain means under the robust nested-error model, for samples with outlying units."""
