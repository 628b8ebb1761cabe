"""Tables and reports as files: CSV, Excel, Word, LaTeX, HTML and Markdown."""
