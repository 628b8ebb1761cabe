"""Normal random effects in any linear predictor of any model, by Laplace's approximation."""
