"""From a formula and a frame to covariates and design matrices."""
