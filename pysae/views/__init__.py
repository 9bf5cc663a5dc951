"""Results for people: tables, plots, maps and the report. Frames come in, and never a result."""
