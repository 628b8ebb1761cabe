"""Published tables and synthetic data."""

from ctglm.core.published import load, sources
from ctglm.datasets.survey import SyntheticSurvey, simulate_survey

__all__ = ["SyntheticSurvey", "load", "simulate_survey", "sources"]
