"""The indicators of the fertility chapter of a DHS report."""
