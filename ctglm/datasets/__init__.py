"""Published tables and synthetic data."""

from ctglm.core.published import load, sources
from ctglm.datasets.census import SyntheticCensus, simulate_census
from ctglm.datasets.survey import SyntheticSurvey, simulate_survey

__all__ = [
    "SyntheticCensus",
    "SyntheticSurvey",
    "load",
    "simulate_census",
    "simulate_survey",
    "sources",
]
