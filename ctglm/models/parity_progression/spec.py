"""The options of a parity-progression model, and the way from a frame to its problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ctglm.core.checks import choose, listing, match_column
from ctglm.core.groups import distinct
from ctglm.core.messages import Message
from ctglm.core.provenance import EVENT_PROVENANCE, PARITY
from ctglm.core.records import stored
from ctglm.core.rows import Rows
from ctglm.core.spelling import either, option
from ctglm.core.types import Array
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.engine.groupings import largest
from ctglm.models.engine.identification import check_collinearity
from ctglm.models.engine.observations import ModelMetadata, observe
from ctglm.models.engine.spec import Spec
from ctglm.models.formulas.formula import Covariates
from ctglm.models.formulas.parsed_formula import ParsedFormula
from ctglm.models.parity_progression import follow_up
from ctglm.models.parity_progression.baseline import with_baseline
from ctglm.models.parity_progression.composition import Composition, life_columns, life_factors
from ctglm.models.parity_progression.likelihood import FREE, IntervalLikelihood, IntervalProblem
from ctglm.models.parity_progression.reading import (
    AGE,
    CLOSED,
    ENTRY,
    POSSIBLE,
    Intervals,
    read_intervals,
)
from ctglm.models.parity_progression.sample import check_sample, refuse_outcomes
from ctglm.models.parity_progression.tabulator import IntervalTabulator
from ctglm.models.parity_progression.waits import WAIT_DISTRIBUTIONS

PARTS = ("logwait", "logitstop", "logspread")
Sterility = float | str | None

STERILITY_AGES = 30, 55
_SEEN_TO = 0.99


def checked_sterility(sterility: Sterility) -> Sterility:
    """Return the argument ``sterility``: an age, "free" or None."""
    if sterility is None or isinstance(sterility, str):
        return choose("sterility", sterility, [FREE, None])
    low, high = STERILITY_AGES
    if not low <= sterility <= high:
        raise ValueError(
            f"{option('sterility')} is the age by which half of women are sterile, from {low} to "
            f"{high}, not {sterility!r}. Give {FREE!r} to estimate it, or None to leave it out."
        )
    return float(sterility)


@stored("IntervalSpec")
@dataclass(frozen=True)
class IntervalSpec(Spec[Intervals, IntervalLikelihood]):
    """The wait's distribution, the age of sterility, and what a life needs to know of the rows."""

    distribution: str
    sterility: Sterility
    composition: Composition
    twins: float  # the extra children of a delivery, on average; NaN if that is not known
    oldest: float  # the whole age to which women were followed
    beyond: int  # the births that lead to a higher parity than any interval opens at

    @property
    def constants(self) -> Sequence[str]:
        """The age of sterility, if it is estimated."""
        return ["sterility"] * (self.sterility == FREE)

    def likelihood(self, values: Intervals, names: Sequence[str]) -> IntervalLikelihood:
        """Return the likelihood of the rows."""
        age = np.zeros(len(values.age)) if self.sterility is None else values.age
        distribution = WAIT_DISTRIBUTIONS[self.distribution]
        return IntervalLikelihood(
            values.months, values.entry, values.closed, age, distribution, self.sterility
        )

    def tabulator(self, problem: IntervalProblem, eta: list[Array]) -> IntervalTabulator:
        """Return the tabulation that checks a fit."""
        return IntervalTabulator(problem, eta)

    def observed(self, values: Intervals) -> list[Array]:
        """Return the months, the entries and the outcomes."""
        return [values.months, values.entry, values.closed]

    def fewest_women(self, values: Intervals, codes: Array) -> Array:
        """Return the most intervals that each group has at one parity, or else a share of all."""
        if np.isnan(values.parity).any():
            return np.bincount(codes) / POSSIBLE[PARITY][1]
        cell, example = distinct([codes, values.parity], len(codes))
        return largest(codes[example], np.bincount(cell))

    def notes(self) -> list[str]:
        """Say what is assumed of sterility, without which the share who stop means little."""
        if self.sterility is None:
            return [Message("sterility.left_out")]
        if self.constants:
            return [Message("sterility.estimated")]
        return [Message("sterility.assumed", age=self.sterility)]

    def nests(self, other: Spec) -> bool:
        """Tell whether the other has this distribution, and this sterility or a value of it."""
        if not isinstance(other, IntervalSpec) or other.distribution != self.distribution:
            return False
        return self.sterility == other.sterility or bool(self.constants and other.sterility)

    def patterns(self, covariates: Covariates) -> tuple[Array, Covariates]:
        """Return the patterns apart from age, and from parity unless the user's terms have it."""
        formula, usual = covariates.formula, self.composition.commonest
        columns = life_columns(formula)
        shown = PARITY in life_columns(formula, user_terms=True).values()
        if not all(formula.factors[code].rowwise for code in life_factors(formula)):
            return covariates.patterns()
        held = {name: usual[k] for name, k in columns.items() if k == AGE or not shown}
        alike = covariates.with_columns(held)
        parity = [alike.columns[name].values for name in columns if name not in held]
        table = alike.table().drop(
            columns=[k for k, f in formula.factors.items() if f.baseline], errors="ignore"
        )
        keys = [*(values.values for _, values in table.items()), *parity, *alike.keys()]
        codes, example = distinct(keys, alike.n, sort=True)
        return codes, replace(alike.take(example), pooled=True)

    def explain(self, problem: IntervalProblem, runaway: list[str]) -> Message:
        """Name the levels with no later birth, or report that nobody stops."""
        names = listing(runaway)
        if levels := problem.cells.levels_where(~problem.likelihood.closed):
            return Message("boundary.none_closed", levels=listing(levels), names=names)
        if all(name.startswith(PARTS[1]) for name in runaway):
            return Message("boundary.stopping", names=names)
        if "sterility" in runaway:
            return Message("boundary.sterility", option=option("sterility"))
        return Message("boundary.too_short", names=names)

    def diagnostics(self, problem: IntervalProblem, params: Array, errors: str) -> list[Message]:
        """Warn of open intervals that are too short, and of an impossible age of sterility."""
        messages = follow_up.too_short(problem, params)
        if self.constants and not STERILITY_AGES[0] <= params[-1] <= STERILITY_AGES[1]:
            messages.append(
                Message("sterility.implausible", age=params[-1], option=option("sterility"))
            )
        return messages


@dataclass(frozen=True)
class IntervalOptions:
    """The arguments that say what is fitted, as the user gave them."""

    design: SurveyDesign | None
    baseline: bool
    sterility: Sterility
    distribution: str


def prepare(
    parsed: ParsedFormula, frame: pd.DataFrame, rows: Rows, options: IntervalOptions
) -> tuple[IntervalSpec, ModelMetadata, IntervalProblem]:
    """Check the data and merge their rows into cells."""
    distribution = choose("distribution", options.distribution, WAIT_DISTRIBUTIONS)
    sterility, chosen = checked_sterility(options.sterility), rows.used.copy()
    response = parsed.response_values(len(frame))
    values = read_intervals(frame, rows, response, _needed(options.baseline, sterility))
    refuse_outcomes(parsed, values, chosen, rows)
    notes = list[Message]()
    if options.baseline:
        parsed, notes = with_baseline(parsed, frame, values.take(rows.positions()))

    constants = ["sterility"] * (sterility == FREE)
    metadata, observations = observe(
        parsed, frame, rows, options.design, EVENT_PROVENANCE, constants
    )
    metadata.formula.require_terms()
    metadata.notes.extend(notes)
    values = values.take(observations.positions)
    check_sample(
        values, observations, match_column(frame.columns, ENTRY) is not None, metadata.notes
    )
    weight = np.ones(len(observations)) if observations.weight is None else observations.weight
    # Twins are counted where an interval opens inside the window, as the others are a select few.
    twins = np.average(values.delivered, weights=weight * (values.entry == values.entry.min())) - 1
    oldest = np.ceil(np.quantile(values.age + values.months / 12, _SEEN_TO))
    beyond = int(values.closed[values.parity == values.parity.max()].sum())
    composition = Composition.of(values, weight)
    spec = IntervalSpec(distribution, sterility, composition, twins, oldest, beyond)
    problem = spec.problem(observations, values)
    try:
        check_collinearity(problem.gram, problem.names)
    except ValueError as error:
        hint = options.baseline * (
            " To use your own terms for age or parity, write each alone too, as in x * parity, or "
            f"pass {_no_baseline()}."
        )
        raise ValueError(f"{error}{hint}") from None
    return spec, metadata, problem


def _no_baseline() -> str:
    return either("baseline=False", "baseline", "--no-baseline")


def _needed(baseline: bool, sterility: Sterility) -> dict[str, str]:
    """Return the columns that the options need, and how to do without each."""
    ways = [_no_baseline()] * baseline
    ways += [either("sterility=None", "sterility", "--sterility none")] * (sterility is not None)
    needed = {CLOSED: ""} | ({AGE: f", or pass {' and '.join(ways)}"} if ways else {})
    return needed | ({PARITY: f", or pass {ways[0]}"} if baseline else {})
