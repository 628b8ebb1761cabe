"""Analyses that combine several models or methods."""
