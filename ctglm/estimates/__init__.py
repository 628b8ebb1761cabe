"""Estimates with their errors, under rates, censuses and models alike."""
