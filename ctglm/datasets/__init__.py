"""Published tables and synthetic data."""

from ctglm.core.published import load, sources
from ctglm.datasets.census import SyntheticCensus, simulate_census
from ctglm.datasets.districts import SyntheticDistricts, simulate_districts
from ctglm.datasets.lives import SyntheticLives, simulate_lives
from ctglm.datasets.survey import SyntheticSurvey, simulate_survey

__all__ = [
    "SyntheticCensus",
    "SyntheticDistricts",
    "SyntheticLives",
    "SyntheticSurvey",
    "load",
    "simulate_census",
    "simulate_districts",
    "simulate_lives",
    "simulate_survey",
    "sources",
]
