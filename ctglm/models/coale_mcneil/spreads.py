"""A check that groups with their own mean age do not have their own spread too.

If they do, and later groups spread wider, the sd of their means is far too small. The check uses
each group's score in log sd, less what its score in the mean explains. It tests the variance of
those scores (Lin 1997), and their regression on the groups' means.
"""

import numpy as np
import pandas as pd

from ctglm.core.groups import distinct, ratio
from ctglm.core.messages import Message
from ctglm.core.types import Array
from ctglm.estimates.distributions import NORMAL
from ctglm.models.coale_mcneil.likelihood import EventProblem
from ctglm.models.engine.groupings import FEW_LEVELS, parent_of
from ctglm.models.formulas.random import Effect

_MEAN, _LOG_SD = Effect("mean", 0), Effect("logsd", 1)
# The chance of a false alarm by the regression, and as many errors for the skewed other test.
_LEVEL, _ERRORS = 0.005, 3.5
# An sd of the groups' log sds that moves the sd of their means by about a tenth.
_MATERIAL = 0.03


def unequal_spreads(problem: EventProblem, eta: list[Array], params: pd.Series) -> list[Message]:
    """Name the groupings that need an effect in log sd beside the one in the mean."""
    observations, cell = problem.observations, problem.cells.of_row
    terms, sample = observations.covariates.formula.random, observations.sample
    scaling = observations.groupings.scaling
    problem = problem if scaling is None else problem.reweighted(scaling)
    second = problem.likelihood.terms(eta).second
    mean, cross, spread = (-problem.weighted(second[k][cell]) for k in ((0, 0), (0, 1), (1, 1)))
    slope, scores = cross.sum() / mean.sum(), problem.row_scores(eta)
    score, information = scores[1] - slope * scores[0], spread - slope * cross
    score = score - information * score.sum() / information.sum()
    effects = (eta[0] - problem.predictors(params.to_numpy()[: len(problem.names)])[0])[cell]
    messages = []
    for term, grouping in zip(terms, observations.groupings.terms, strict=True):
        lacking = _MEAN in term.effects and _LOG_SD not in term.effects
        if not lacking or term.added or len(grouping) < FEW_LEVELS:
            continue
        total, precision = (np.bincount(grouping.codes, x) for x in (score, information))
        noise = clustered = np.bincount(grouping.codes, score**2 / observations.units)
        if sample is not None and not grouping.sampled:
            unit = distinct([grouping.codes, sample.psu], len(cell))[0]
            clustered = np.bincount(parent_of(unit, grouping.codes), np.bincount(unit, score) ** 2)
        effect = np.bincount(grouping.codes, effects) / np.bincount(grouping.codes)
        if _varies(total, precision, clustered) or _follows(effect, total, precision, noise):
            written = (":" if ":" in term.name else " / ").join(term.columns)
            messages.append(
                Message("coale_mcneil.unequal_spreads", name=term.name, grouping=written)
            )
    return messages


def _varies(score: Array, information: Array, noise: Array) -> bool:
    """Tell whether the groups' scores vary by more than their ``noise``."""
    excess = (score**2 - noise).sum()
    clear = excess > _ERRORS * np.sqrt(2 * noise @ noise)
    return bool(clear and excess > _MATERIAL**2 * (information @ information))


def _follows(effect: Array, score: Array, information: Array, noise: Array) -> bool:
    """Tell whether the groups' scores rise or fall with their effects on the mean."""
    x = ratio(effect - np.average(effect, weights=information), effect.std(), 0)
    if not x.any():
        return False
    slope, df = (x @ score) / (x**2 @ information), len(x) - 2
    residual = score - slope * x * information
    dispersion = max(residual @ residual / noise.sum() * len(x) / df, 1)
    error = np.sqrt(dispersion * x**2 @ noise) / abs(x**2 @ information)
    return bool(abs(slope) > max(NORMAL.critical(_LEVEL) * error, _MATERIAL))
