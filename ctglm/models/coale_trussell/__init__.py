"""Coale and Trussell's model of marital fertility."""
