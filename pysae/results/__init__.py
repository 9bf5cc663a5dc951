"""What the public functions return: immutable views that label the engine's arrays."""
