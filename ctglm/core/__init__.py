"""Pieces that every stage shares: checks, grouping, age intervals and survey variance."""
