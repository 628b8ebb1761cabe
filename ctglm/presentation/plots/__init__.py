"""The figures of `ctglm.plots`, which take fits and tables of results."""
