"""A roster in memory, or in parts that are read one at a time."""
