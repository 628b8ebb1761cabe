"""Observed beside fitted values, for any model: the check of a fit."""
