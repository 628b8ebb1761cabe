"""From files to DataFrames and birth histories."""
