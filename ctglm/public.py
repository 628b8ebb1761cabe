"""The public names, which `ctglm` loads on first use."""

import ctglm.datasets as datasets
import ctglm.extend as extend
import ctglm.plots as plots
from ctglm.builders.episodes import first_event, last_birth, lexis
from ctglm.builders.histories import BirthHistories
from ctglm.builders.intervals import birth_intervals
from ctglm.builders.pooling import pool
from ctglm.builders.spells import split_spells
from ctglm.census.direct import direct_method, direct_rate
from ctglm.census.heaping import myers_index, un_age_sex_index, whipple_index
from ctglm.census.lexis import lexis_method
from ctglm.census.life_table import LifeTable
from ctglm.census.marital import marital_table
from ctglm.census.own_children import own_children
from ctglm.census.roster import Roster
from ctglm.census.women import mean_parity, share_married
from ctglm.core.messages import BoundaryWarning, DataWarning
from ctglm.estimates.survey import SurveyDesign
from ctglm.measures.rates import rates
from ctglm.measures.under_15 import rate_10_14
from ctglm.models.coale_mcneil.distribution import CoaleMcNeilDistribution
from ctglm.models.coale_mcneil.model import CoaleMcNeil
from ctglm.models.coale_mcneil.results import CoaleMcNeilResults
from ctglm.models.coale_trussell.model import CoaleTrussellNB, CoaleTrussellPoisson
from ctglm.models.coale_trussell.results import CoaleTrussellResults
from ctglm.models.parity_progression.model import ParityProgression
from ctglm.models.parity_progression.results import ParityProgressionResults
from ctglm.models.results.compare import compare_fits
from ctglm.models.spline.curve import QuadraticSpline
from ctglm.models.spline.fitting import fit_quadratic_spline
from ctglm.models.standards.fitting import (
    fit_control_standard,
    fit_mean_standard,
    fit_natural_standard,
    fit_standard_curve,
)
from ctglm.models.standards.standard import Standard
from ctglm.presentation.documents.files import write_table
from ctglm.presentation.reports.chapter.api import Chapter, chapter
from ctglm.presentation.reports.regression import regression_table
from ctglm.presentation.reports.sample import describe
from ctglm.readers.dhs import read_dhs
from ctglm.readers.tables import read_table
from ctglm.studies.designs.comparison import compare_designs
from ctglm.studies.family_planning.births_averted import births_averted, method_effectiveness
from ctglm.studies.family_planning.growth import fit_growth
from ctglm.studies.family_size.estimation import family_size
from ctglm.studies.general_fertility.estimation import general_fertility
from ctglm.studies.replication.adolescents import four_methods
from ctglm.studies.small_areas.estimation import small_areas

__all__ = [
    "BirthHistories",
    "BoundaryWarning",
    "Chapter",
    "CoaleMcNeil",
    "CoaleMcNeilDistribution",
    "CoaleMcNeilResults",
    "CoaleTrussellNB",
    "CoaleTrussellPoisson",
    "CoaleTrussellResults",
    "DataWarning",
    "LifeTable",
    "ParityProgression",
    "ParityProgressionResults",
    "QuadraticSpline",
    "Roster",
    "Standard",
    "SurveyDesign",
    "birth_intervals",
    "births_averted",
    "chapter",
    "compare_designs",
    "compare_fits",
    "datasets",
    "describe",
    "direct_method",
    "direct_rate",
    "extend",
    "family_size",
    "first_event",
    "fit_control_standard",
    "fit_growth",
    "fit_mean_standard",
    "fit_natural_standard",
    "fit_quadratic_spline",
    "fit_standard_curve",
    "four_methods",
    "general_fertility",
    "last_birth",
    "lexis",
    "lexis_method",
    "marital_table",
    "mean_parity",
    "method_effectiveness",
    "myers_index",
    "own_children",
    "plots",
    "pool",
    "rate_10_14",
    "rates",
    "read_dhs",
    "read_table",
    "regression_table",
    "share_married",
    "small_areas",
    "split_spells",
    "un_age_sex_index",
    "whipple_index",
    "write_table",
]
