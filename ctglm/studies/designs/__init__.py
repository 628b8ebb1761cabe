"""The same formula under discrete and continuous standards, and by three estimators."""
