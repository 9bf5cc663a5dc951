"""From an R script to running Python: record its calls, replay them, and write the proof."""
