"""Drawing, on plain tables and curves. Nothing else in the package imports matplotlib."""
