"""emdi's ebp: the empirical best predictor that simulates every unit of a census."""
