"""The manual's own Sphinx extensions."""
