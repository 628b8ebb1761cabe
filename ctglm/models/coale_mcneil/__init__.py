"""Coale and McNeil's model of the age at a first event."""
