"""How results are shown: as documents, figures and reports."""
