"""The steps that public functions share: run the engine on checked input, and warn."""
