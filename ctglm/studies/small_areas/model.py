"""The model of small areas: one age pattern, from which areas differ in level and timing."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ctglm.core.checks import listing
from ctglm.core.groups import ratio
from ctglm.core.messages import held_warnings, warn
from ctglm.core.provenance import EXPOSURE_PROVENANCE
from ctglm.core.rows import Rows
from ctglm.core.types import Array
from ctglm.estimates.delta import LOG, Quantity
from ctglm.estimates.sample import Sample
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.engine.cells import Cells
from ctglm.models.engine.groupings import FEW_LEVELS
from ctglm.models.engine.identification import dependent
from ctglm.models.engine.likelihood import Mergeable, OptimiserOptions, Terms
from ctglm.models.engine.observations import observe
from ctglm.models.engine.problem import Problem
from ctglm.models.engine.spec import Spec
from ctglm.models.formulas.parsed_formula import ParsedFormula
from ctglm.models.inference.covariance import CovarianceOptions
from ctglm.models.inference.degrees_of_freedom import DegreesOfFreedom
from ctglm.models.inference.parameter_estimates import ParameterEstimates
from ctglm.models.multilevel.conditional import conditional_on
from ctglm.models.multilevel.fitting import Multilevel
from ctglm.models.multilevel.posterior import Posterior
from ctglm.models.results.groups import GroupEstimates


@dataclass(frozen=True)
class _Births(Mergeable):
    """Poisson births, whose log rate is the one predictor."""

    births: Array
    exposure: Array

    def keys(self) -> list[Array]:
        return []

    def merged(self, cells: Cells, weight: Array | None, totals: Array) -> Self:
        scale = 1 if weight is None else weight
        births, exposure = (
            ratio(cells.total(x * scale), totals, 0) for x in (self.births, self.exposure)
        )
        return replace(self, births=births, exposure=exposure)

    def terms(self, eta: list[Array]) -> Terms:
        mu = self.exposure * np.exp(eta[0])
        return Terms(self.births * eta[0] - mu, [self.births - mu], {(0, 0): -mu})

    def start(self, weight: Array) -> list[float]:
        return [float(np.log((self.births @ weight) / (self.exposure @ weight)))]


@dataclass(frozen=True)
class Smoothed:
    """Rates over (area, age group), the estimate that gives their errors, and notes."""

    rates: Quantity
    estimate: ParameterEstimates
    notes: list[str]


def _formula(grid: pd.DataFrame, sampled: Array, covariates: list[str], clustered: bool) -> str:
    terms = ["0", "C(band)", *(f"Q({name!r}) + Q({name!r}):centred" for name in covariates)]
    larger = grid.loc[sampled, "region"].nunique()
    # Larger areas that are too few for a variance get fixed effects.
    fixed = larger == 1 or larger == grid["region"].nunique() < FEW_LEVELS
    terms += ["C(region)"] * (fixed and larger > 1)
    terms.append(f"(1 + centred | {'region / ' * (not fixed)}area)")
    # With no PSUs to absorb it, an area's own departure from the pattern at each age is an effect.
    terms.append("(1 + centred | psu)" if clustered else "(1 | area:band)")
    return "births ~ " + " + ".join(terms)


def smooth(
    grid: pd.DataFrame,
    cell: Array,
    births: Array,
    exposure: Array,
    sample: Sample | None,
    clustered: bool,
) -> Smoothed:
    """Fit rows, each in one ``cell`` of a grid, and return the rates of the whole grid.

    The grid has ``area``, ``region``, ``band`` and the ``centred`` age, and then any covariates.
    """
    rows = grid.iloc[cell].reset_index(drop=True).assign(births=births)
    design = None
    if sample is not None:
        # A warning names PSUs as the user knows them.
        psu = sample.psu if sample.labels is None else sample.labels[sample.psu]
        stratum = sample.strata[sample.stratum[sample.psu]]
        rows = rows.assign(weight=sample.weight, stratum=stratum, psu=psu)
        design = SurveyDesign("weight", "stratum", "psu" if clustered else None)
    text = _formula(grid, np.unique(cell), list(grid.columns[4:]), clustered)
    parsed = ParsedFormula.read(text, ["rate"], rows, {})
    metadata, observations = observe(
        parsed, rows, Rows(rows), design, EXPOSURE_PROVENANCE, births=births
    )
    problem = Problem.of(observations, None, _Births(births, exposure))
    if dependent(problem.gram).any():
        raise ValueError(
            "The covariates repeat one another in the sampled areas, or one does not vary there. "
            "Use fewer, or merge levels."
        )
    model, formula = Multilevel(Spec(), problem), metadata.formula
    with held_warnings() as messages:
        errors = CovarianceOptions("nonrobust" if design is None else "survey")
        fit_result = model.fit(None, OptimiserOptions(), errors, None).result
    # A variance of 0 is a proper answer here, and so is a rate of 0 at an age with no birth at all.
    expected = {"boundary.sd", "boundary.correlation"}
    if not fit_result.boundary[grid["band"].nunique() : len(formula.names)].any():
        expected.add("boundary.no_estimate")
    warn(*(message for message in messages if message.code not in expected))
    groups = GroupEstimates.of(Posterior.of(model, fit_result), observations.groupings)
    levels = groups.levels_in(grid, formula.random, quiet=True)
    freedom = DegreesOfFreedom(fit_result.covariance.df if fit_result.use_t else None)
    base = ParameterEstimates(formula, fit_result.params, fit_result.covariance.matrix, freedom)
    estimate = conditional_on(base, groups.posterior, levels, groups.inside(levels))
    means = estimate.averaging(lambda x: {"rate": (estimate.predictors(x)[0], LOG)})
    log_rates = means(replace(formula.apply(grid), place=np.arange(len(grid))))["rate"][0]
    sds = dict(zip(formula.parameters, fit_result.params, strict=True))
    spread = listing(
        f"{sds[f'sd:area:rate{end}']:.3f} {words}"
        for end, words in (("", "in level"), (":centred", "in slope per ten years"))
    )
    notes = [*metadata.notes, f"Areas' log rates have standard deviations of {spread}."]
    if not np.bincount(rows["band"], births).all():
        notes.append(
            "At some ages the whole sample has no births, so the rate is 0 with no interval."
        )
    return Smoothed(
        log_rates.through(LOG), estimate, notes + fit_result.notes * (not fit_result.converged)
    )
