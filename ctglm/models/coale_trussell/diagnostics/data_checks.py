"""Data that a Coale-Trussell model cannot fit, or fits with a meaning that was not intended."""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy import linalg

from ctglm.core.ages import TOLERANCE
from ctglm.core.all_women import is_scaled, scaling
from ctglm.core.checks import listing, refuse
from ctglm.core.counts import Counts, repeated_rows
from ctglm.core.groups import LOOKED_AT, distinct
from ctglm.core.messages import Message
from ctglm.core.provenance import PARITY
from ctglm.core.spelling import option
from ctglm.core.types import Array
from ctglm.models.coale_trussell.baseline import CorrectedStandard
from ctglm.models.coale_trussell.likelihoods import RateProblem, expected_births
from ctglm.models.engine.identification import check_collinearity, dependent, named
from ctglm.models.engine.observations import Observations
from ctglm.models.formulas.design import SecondDerivatives

REFLECTS = Message("coale_trussell.all_women")
MEANING = Message("coale_trussell.meaning")
PARTS_MEANING = Message("coale_trussell.parts_meaning")
# M is never so low, or so high, under any standard.
_PLAUSIBLE_M = (0.05, 3)
# Short rows must have this many times the relative fertility of long ones, and by this many errors.
_EXCESS, _ERRORS = 1.5, 4
_MOST_IN_A_SPELL = 5
_TELLING_BIRTHS, _HARDLY_ANY = 8, 0.15
_MONTH = 1 / 12
# Rows that all start by this age start before most marriages.
_BEFORE_MARRIAGE, _LONG_ROW = 15, 5
# No population's fertility in the forties, over that before 35, is this many times the standard's.
_NO_DECLINE, _ENOUGH_BIRTHS = 1.6, 30
# The formula must leave this share of the information about each direction of a baseline.
_LEAST_FREE = 0.01


def of_rows(
    frame: pd.DataFrame,
    observations: Observations,
    counts: Counts,
    groups: list[Array],
    all_women: bool,
) -> list[Message]:
    """Say if the rows are not married women's, each counted once, in the populations ``groups``."""
    provenance, messages = observations.provenance, []
    if all_women and provenance.marital:
        raise ValueError(
            f"These episodes are marital, so {option('all_women', True)} does not describe them. "
            "Leave that option out."
        )
    if provenance.marital is None and not all_women and _whole_lives(counts):
        raise ValueError(
            f"All {len(counts.start):,} rows run from age {counts.start[0]:g} to the woman's "
            "present age, as for children ever born. The years before marriage would count as "
            f"marital exposure, which makes M and m far too low. "
            f"{Message('marital_rows.from_lifetimes')} If all-women "
            f"rates are meant, pass {option('all_women', True)}."
        )
    if provenance.mixed:
        messages.append(Message("marital_rows.mixed"))
    elif provenance.marital is False and not all_women:
        messages.append(
            Message(
                "marital_rows.not_marital",
                meaning=REFLECTS,
                marital=option("marital", True),
                all_women=option("all_women", True),
            )
        )
    if is_scaled(frame, provenance):
        subgroup = distinct(observations.covariates.keys() + groups, len(observations))[0]
        factor = scaling(frame, observations.positions, subgroup, [])
        if factor.warnings or factor.subgroup:
            messages.append(Message("marital_rows.scaled", option=option("marital", True)))
    if not groups and not provenance.mixed:
        messages += repeated_rows(observations.women, counts.start, counts.end)
    return messages


def _whole_lives(counts: Counts) -> bool:
    if counts.start[0] > _BEFORE_MARRIAGE or np.ptp(counts.start) or not np.ptp(counts.end):
        return False
    lived = counts.end - counts.start
    return bool(np.median(lived) > _LONG_ROW and (counts.exposure <= lived + 1).all())


def outcomes(observations: Observations, counts: Counts) -> list[Message]:
    """Name the covariates that count her births: women at 0 have none, though they should have."""
    messages, rate = [], counts.births.sum() / counts.exposure.sum()
    if observations.women is None:
        return []
    for name, values in observations.covariates.columns.items():
        first = values.values[:LOOKED_AT]
        if (
            values.dtype.kind not in "iuf"
            or np.nanmin(first) != 0
            or np.nanmax(first) < 3
            or (first % 1 > 0).any()
        ):
            continue
        none = values.to_numpy() == 0
        expected = rate * (counts.exposure @ none)
        before_births = name == PARITY and observations.provenance.cut_at_births
        barren = expected >= _TELLING_BIRTHS and counts.births @ none < _HARDLY_ANY * expected
        if barren and not before_births:
            messages.append(Message("counts.outcome", name=name))
    return messages


def require_births(counts: Counts) -> None:
    """Refuse rows with no births."""
    if not counts.births.any():
        raise ValueError(
            f"There are no births in the {len(counts.births):,} rows used, so there is nothing to "
            "fit. Check the column of births, and which rows and ages you chose."
        )


def check_estimable(problem: RateProblem) -> None:
    """Refuse rows that cannot tell M and m apart, or say nothing of them."""
    check_collinearity(problem.gram, problem.names)
    counts, natural = problem.values, problem.likelihood.at_m(0)
    require_births(counts)
    if (natural.value <= 0).any():
        barren = (natural.value <= 0)[problem.rows.interval]
        refuse(
            barren,
            "The standard's n is 0",
            f"The model allows no births at those ages. Narrow {option('ages')} to leave them out.",
            counts.start,
        )
    if problem.likelihood.has_m:
        _require_age_groups(problem, natural.slope)
    if problem.likelihood.rule.basis is not None:
        _require_free_baseline(problem)


def _require_age_groups(problem: RateProblem, v: Array) -> None:
    """Refuse levels whose m cannot be told from their M, given the v of each interval."""
    counts = problem.values
    one_group = (counts.start.min() + TOLERANCE) // 5 >= (counts.end.max() - TOLERANCE) // 5
    weights = identifying(v[problem.likelihood.interval], len(problem.design.blocks))
    tied = named(problem.names, dependent(problem.design.hessian(weights)[0]))
    if one_group or tied:
        raise ValueError(
            f"{listing(tied, 12) or 'm'} cannot be estimated. m is the fall of fertility with "
            "age, so each level needs at least two age groups with different values of v, but "
            "there is only one. Use a wider range of ages, merge levels, or remove age from the "
            "terms of M. Or fix m at 0, by ending the formula with '| 0'."
        )


def _require_free_baseline(problem: RateProblem) -> None:
    """Refuse a formula whose own terms already follow age as the baseline would."""
    design, rows = problem.design, problem.likelihood
    rates = rows.joint_rates(problem.predictors(problem.start()))
    slopes = [np.ones(len(rates.value)), *rates.slopes]
    births = problem.objective.weight * rows.exposure * rates.value
    pairs = combinations_with_replacement(range(len(slopes)), 2)
    information = design.hessian({(j, k): births * slopes[j] * slopes[k] for j, k in pairs})[0]
    own = slice(design.slices[1].stop)
    baseline = slice(own.stop, design.slices[len(slopes) - 1].stop)
    cross = information[own, baseline]
    whole = information[baseline, baseline]
    explained = cross.T @ np.linalg.lstsq(information[own, own], cross, rcond=None)[0]
    if linalg.eigvalsh(whole - explained, whole).min() < _LEAST_FREE:
        raise ValueError(
            "The formula's own terms already follow age, so they cannot be told apart from the "
            "baseline. This happens with a column of age, or with both duration and union_age. "
            f"Remove that term, or leave out {option('baseline', True)}."
        )


def identifying(v: Array, parts: int) -> SecondDerivatives:
    """Return weights whose cross-product is singular just when M and m cannot be told apart."""
    ones = np.ones(len(v))
    return {(0, 0): ones, (0, 1): v, (1, 1): v**2} | {(k, k): ones for k in range(2, parts)}


def implausible(problem: RateProblem) -> list[Message]:
    """Say if fertility is out of all human range."""
    level = problem.likelihood.level(problem.objective.weight, 0.0)
    if _PLAUSIBLE_M[0] < level < _PLAUSIBLE_M[1]:
        return []
    return [Message("marital_rows.implausible", level=level)]


def undeclining(problem: RateProblem) -> list[Message]:
    """Say if a user's own rows are far too fertile in the forties, as parities would be."""
    counts = problem.values
    if problem.observations.provenance.recorded:
        return []
    old, young = counts.start >= 40, (counts.start >= 20) & (counts.end <= 35)
    if min(counts.births @ old, counts.births @ young) < _ENOUGH_BIRTHS:
        return []
    births = [counts.births @ rows for rows in (old, young)]
    rates = [y / (counts.exposure @ rows) for y, rows in zip(births, (old, young), strict=True)]
    expected = counts.exposure * problem.likelihood.at_m(0).value[problem.rows.interval]
    excess = births[0] / (expected @ old) * (expected @ young) / births[1]
    if np.log(excess / _NO_DECLINE) < 2 / np.sqrt(min(births)):
        return []
    return [
        Message(
            "marital_rows.no_decline",
            old=rates[0],
            young=rates[1],
            remedy=Message("marital_rows.from_lifetimes"),
        )
    ]


def misplaced(
    problem: RateProblem, corrected: CorrectedStandard, eta: list[Array]
) -> list[Message]:
    """Say if a user's own rows begin or end at births, unless that does no harm."""
    counts, provenance = problem.values, problem.observations.provenance
    if (provenance.recorded and not provenance.cut_at_births) or counts.birth_age is not None:
        return []
    if not corrected.terms and corrected.standard.curves.flat_within(counts.start, counts.end):
        return []
    if not _ends_at_births(counts, expected_births(problem, eta)):
        return []
    return [Message("marital_rows.end_at_births")]


def _ends_at_births(counts: Counts, expected: Array) -> bool:
    """Tell whether births crowd into the short rows, as where a birth cuts its row short."""
    births, years = counts.births, counts.exposure
    if births.max() > _MOST_IN_A_SPELL or (births % 1).any():
        return False
    # A birth with a very short row of its own is scored at its own age already.
    if years[births > 0].max() <= _MONTH + TOLERANCE:
        return False
    order = np.argsort(years)
    cumulative = np.cumsum(expected[order])
    short = years < years[order[np.searchsorted(cumulative, cumulative[-1] / 2)]] - TOLERANCE
    share, seen, total = expected[short].sum() / cumulative[-1], births[short].sum(), births.sum()
    crowded = seen * (1 - share) > _EXCESS * (total - seen) * share
    return bool(crowded and seen - total * share > _ERRORS * np.sqrt(total * share * (1 - share)))
