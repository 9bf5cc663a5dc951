"""From what users pass to checked arrays. All checking of input happens in this package."""
