"""Battese, Harter and Fuller's nested-error model, for domain means and for any indicator."""
