"""Learning a scalar field from noisy point measurements: the model, and the readers of its data."""
