"""What the area-level models that are fitted by likelihood share. A layout tells them apart."""
