"""Results for people: files, plots and reports."""
