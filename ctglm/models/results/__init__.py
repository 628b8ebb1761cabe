"""The statsmodels face of every model and fit: fitting, reporting and saving."""
