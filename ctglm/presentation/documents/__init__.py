"""Tables and documents in each format: plain text, CSV, Excel, Word, LaTeX, HTML and Markdown."""
