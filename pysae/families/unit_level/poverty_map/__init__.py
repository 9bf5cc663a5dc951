"""poverty_map: every level, line and indicator from one pass over a census."""
