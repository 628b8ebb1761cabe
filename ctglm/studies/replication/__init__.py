"""The tables of published studies, recomputed."""
