"""Coale-Trussell and Coale-McNeil regression, and fertility rates from surveys and censuses."""

from ctglm import datasets, plots
from ctglm.builders.episodes import first_event, last_birth, lexis
from ctglm.builders.histories import BirthHistories
from ctglm.core.checks import BoundaryWarning, DataWarning
from ctglm.core.export import write_table
from ctglm.core.survey import SurveyDesign
from ctglm.measures.rates import rates
from ctglm.measures.under_15 import rate_10_14
from ctglm.models.coale_mcneil import CoaleMcNeil
from ctglm.models.coale_mcneil_results import CoaleMcNeilResults
from ctglm.models.coale_trussell_families import CoaleTrussellNB, CoaleTrussellPoisson
from ctglm.models.coale_trussell_results import CoaleTrussellResults
from ctglm.models.compare import compare_fits
from ctglm.models.distribution import CoaleMcNeilDistribution
from ctglm.models.standards import Standard
from ctglm.readers.dhs import read_dhs
from ctglm.readers.tables import read_table
from ctglm.studies.general_fertility import general_fertility

__version__ = "0.1.0"

__all__ = [
    "BirthHistories",
    "BoundaryWarning",
    "CoaleMcNeil",
    "CoaleMcNeilDistribution",
    "CoaleMcNeilResults",
    "CoaleTrussellNB",
    "CoaleTrussellPoisson",
    "CoaleTrussellResults",
    "DataWarning",
    "Standard",
    "SurveyDesign",
    "compare_fits",
    "datasets",
    "first_event",
    "general_fertility",
    "last_birth",
    "lexis",
    "plots",
    "rate_10_14",
    "rates",
    "read_dhs",
    "read_table",
    "write_table",
]
