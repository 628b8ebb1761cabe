"""How well a Coale-Trussell fit describes its data."""
