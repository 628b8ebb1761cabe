"""Sampling errors of census estimates, in memory that does not grow with the PSUs."""
