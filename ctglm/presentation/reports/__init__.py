"""The tables and words of a paper, whole reports, and what the commands print."""
