"""Parity progression: whether a woman has another child, and how long she waits."""
