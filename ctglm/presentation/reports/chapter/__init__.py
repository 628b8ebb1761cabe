"""The fertility chapter of a DHS report: its tables, its figures and its words."""
