"""Family size from first births and birth intervals, and the parts of a gap in it."""
