"""The nested-error model, which every unit-level family fits."""
