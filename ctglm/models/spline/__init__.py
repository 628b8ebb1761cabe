"""Schmertmann's quadratic spline."""
