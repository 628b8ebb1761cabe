"""The tables and words of a paper, from fits and samples."""
