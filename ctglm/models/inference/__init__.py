"""Covariances, degrees of freedom, tests and the delta method."""
