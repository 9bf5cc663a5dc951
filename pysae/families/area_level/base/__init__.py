"""What the likelihood-based area-level models share. Each supplies its own `AreaStructure`."""
