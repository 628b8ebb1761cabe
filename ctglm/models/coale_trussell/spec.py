"""The options of a Coale-Trussell model, and the way from a frame to its problem."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctglm.core.ages import age_range
from ctglm.core.checks import choose, column, listing, match_column
from ctglm.core.counts import Counts, age_options, birth_ages, not_counted, read_counts
from ctglm.core.groups import distinct
from ctglm.core.messages import Message, warn, warn_and_note
from ctglm.core.provenance import BEFORE_UNION, EXPOSURE_PROVENANCE
from ctglm.core.records import stored
from ctglm.core.rows import DROP, Rows
from ctglm.core.selection import chosen_by_births
from ctglm.core.spelling import option
from ctglm.core.tables import Grouping, as_frame
from ctglm.core.types import Ages, Array, Options, Subset, Table
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.coale_trussell import fitted_ages, from_census
from ctglm.models.coale_trussell.baseline import WITH_BASELINE, Baseline, CorrectedStandard
from ctglm.models.coale_trussell.diagnostics import data_checks
from ctglm.models.coale_trussell.diagnostics.tabulator import RateTabulator
from ctglm.models.coale_trussell.life import BY_PARITY, TimeScale
from ctglm.models.coale_trussell.likelihoods import (
    Births,
    NegativeBinomialBirths,
    PoissonBirths,
    RateProblem,
)
from ctglm.models.coale_trussell.offsets import (
    EXPOSURE,
    OffsetCounts,
    offset_of,
    read_offset,
    years_in_offset,
)
from ctglm.models.engine.given_columns import as_column
from ctglm.models.engine.groupings import largest
from ctglm.models.engine.observations import ModelMetadata, Observations, observe
from ctglm.models.engine.spec import Spec
from ctglm.models.formulas.arrays import Arrays
from ctglm.models.formulas.formula import Covariates
from ctglm.models.formulas.parsed_formula import ParsedFormula
from ctglm.models.formulas.syntax import Environment, split_formula
from ctglm.models.standards.standard import Standard, require_ages


@dataclass(frozen=True)
class RateOptions:
    """The arguments of ``from_formula``, after the formula and the data."""

    standard: str | Standard = "sumarno"
    integrate: str = "exact"
    ages: Ages = (20, 50)
    exposure: str | ArrayLike = EXPOSURE
    age: str | None = None
    width: float | None = None
    design: SurveyDesign | None = None
    subset: Subset = None
    eval_env: Environment = None
    missing: str = DROP
    all_women: bool = False
    correlated: bool = True
    offset: str | ArrayLike | None = None
    baseline: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.standard, str) and self.standard.endswith(WITH_BASELINE):
            published = option("standard", self.standard.removesuffix(WITH_BASELINE))
            raise ValueError(f"For that design, give {published} and {option('baseline', True)}.")

    @classmethod
    def of(cls, given: Options) -> "RateOptions":
        """Read keyword arguments, refusing those that ``from_formula`` does not have."""
        if strange := set(given) - {field.name for field in fields(cls)}:
            raise TypeError(f"got an unexpected keyword argument {strange.pop()!r}")
        return cls(**given)


@stored("RateSpec", time_scale="clock")
@dataclass(frozen=True)
class RateSpec(Spec[Counts, Births]):
    """The standard and the family, and where new data have their ages and exposure."""

    standard: Standard
    integrate: str
    ages: Ages
    overdispersed: bool
    exposure: str
    age: str | None
    width: float | None
    marital: bool | None
    time_scale: TimeScale
    seen: Ages | None = None  # the five-year groups that have exposure
    younger: float = 1.0  # fertility in the rows below the first age, over what the rest imply
    offset: str | None = None  # its column
    baseline: Baseline | None = None
    before_union: float | None = None  # the share of the survey's births that marital rows lack

    @property
    def constants(self) -> Sequence[str]:
        """The coefficients of the baseline and the dispersion, where there are any."""
        names = [] if self.baseline is None else [part.columns[0] for part in self.baseline.parts]
        return [*names, "alpha"] if self.overdispersed else names

    @property
    def corrected(self) -> CorrectedStandard:
        """The standard, with any baseline."""
        return CorrectedStandard(self.standard, self.baseline)

    @property
    def covered(self) -> Ages:
        """The part of the age limits that the standard covers."""
        return max(self.ages[0], self.standard.ages[0]), min(self.ages[1], self.standard.ages[1])

    @property
    def fitted(self) -> Ages:
        """The part of those in which there is exposure."""
        return self.seen or self.covered

    def check_ages(self, ages: Ages) -> None:
        """Warn of ages at which fertility is extrapolated."""
        warn(*fitted_ages.extrapolated(self.fitted, ages))

    def check_offset(self) -> None:
        """Warn that indices leave out any offset."""
        warn(*[Message("offset.at_zero")] * (self.offset is not None))

    def check_life(self, covariates: Covariates, ages: Ages) -> None:
        """Warn of covariates that change over a life, and of ages that were not fitted."""
        self.check_offset()
        self.time_scale.warn(covariates)
        if self.standard.ages[0] <= ages[0] and ages[1] <= self.standard.ages[1]:
            self.check_ages(ages)

    def fewest_women(self, values: Counts, codes: Array) -> Array:
        """Return the most woman-years that each group has in any one year of age."""
        cell, example = distinct([codes, np.floor(values.start)], len(codes))
        years = np.bincount(cell, values.exposure / np.maximum(values.end - values.start, 1))
        return largest(codes[example], years)

    def probe(self, parts: int) -> Array:
        """Return n and v, which may be the user's own functions."""
        ages = np.linspace(*self.standard.ages, 41)[1::2]
        return np.append(self.standard.n(ages), self.standard.v(ages))

    def likelihood(self, values: Counts, names: Sequence[str]) -> Births:
        """Return the likelihood of the rows."""
        kind = NegativeBinomialBirths if self.overdispersed else PoissonBirths
        has_m = any(name.startswith("m:") for name in names)
        return kind.of(values, self.corrected, self.integrate, has_m)

    def tabulator(self, problem: RateProblem, eta: list[Array]) -> RateTabulator:
        """Return the tabulation that checks a fit."""
        corrected, ages = self.corrected, self.fitted
        return RateTabulator(problem, eta, corrected, ages, self.time_scale, self.marital)

    def observed(self, values: Counts) -> list[Array]:
        """Return births and exposure."""
        return [values.births, values.exposure]

    def offsets(self, values: Counts) -> list[Array]:
        """Return the offset, if there is one."""
        return [] if (offset := offset_of(values)) is None else [offset]

    def notes(self) -> list[str]:
        """Name the standard, without which M and m mean nothing, and say what they do mean."""
        named = Message(
            "coale_trussell.standard", name=self.standard.name, scale=self.standard.scale
        )
        return [named, *self.baseline_notes(), data_checks.MEANING]

    def baseline_notes(self) -> list[str]:
        """Say how the standard was corrected, if it was."""
        if self.baseline is None:
            return []
        return [Message("coale_trussell.baseline", n=self.corrected.terms)]

    def nests(self, other: Spec) -> bool:
        """Tell whether the other model has this standard, and no more baseline or dispersion."""
        if not isinstance(other, RateSpec) or other.overdispersed > self.overdispersed:
            return False
        if other.baseline and not (self.baseline and self.baseline.knots == other.baseline.knots):
            return False
        ages = np.linspace(*self.covered, 61)
        rates = [x.standard.rate(1, 1, ages.clip(*x.standard.ages)) for x in (self, other)]
        return self.integrate == other.integrate and np.allclose(rates[0], rates[1])

    def on_boundary(self, params: Array) -> Array:
        """Return a mask that is true at an alpha of 0."""
        return (np.arange(len(params)) == len(params) - 1) & (params == 0) & self.overdispersed

    def explain(self, problem: RateProblem, runaway: list[str]) -> Message:
        """Name the levels with no births."""
        levels = problem.cells.levels_where(problem.likelihood.births == 0)
        if not levels:
            return Message("boundary.few_births", names=listing(runaway))
        return Message("boundary.no_births", levels=listing(levels), names=listing(runaway))

    def data_warnings(self, problem: RateProblem, eta: list[Array], errors: str) -> list[Message]:
        """Say what is wrong with the rows, now that they have been fitted."""
        messages = data_checks.implausible(problem)
        messages += data_checks.misplaced(problem, self.corrected, eta)
        messages += data_checks.undeclining(problem)
        if errors == "nonrobust" and not problem.observations.provenance.weighted:
            messages += not_counted(problem.values.births)
        return messages

    def diagnostics(self, problem: RateProblem, params: Array, errors: str) -> list[Message]:
        """Return the warnings about the data, and report an alpha of 0."""
        messages = self.data_warnings(problem, problem.predictors(params), errors)
        return messages + [Message("boundary.dispersion")] * bool(self.on_boundary(params).any())


@dataclass(frozen=True)
class ModelInputs:
    """A model's parts, with the frame and the populations that they came from."""

    spec: RateSpec
    metadata: ModelMetadata
    problem: RateProblem
    frame: pd.DataFrame
    populations: Grouping


def _with_baseline(
    spec: RateSpec, metadata: ModelMetadata, observations: Observations, counts: Counts
) -> tuple[RateSpec, ModelMetadata, Observations]:
    """Choose a baseline for the rows, and put its coefficients after those of m."""
    data_checks.require_births(counts)
    formula = metadata.formula
    baseline = Baseline.of(spec.standard, counts, observations.weight)
    formula = replace(formula, parts=[*formula.parts[:2], *baseline.parts, *formula.parts[2:]])
    covariates = replace(observations.covariates, formula=formula)
    return (
        replace(spec, baseline=baseline),
        replace(metadata, formula=formula),
        replace(observations, covariates=covariates),
    )


def _with_exposure(
    frame: pd.DataFrame, options: RateOptions
) -> tuple[pd.DataFrame, str, str | None]:
    """Return a frame that has the exposure and any offset as columns, and their names."""
    exposure, offset = options.exposure, options.offset
    if offset is not None and (exposure is EXPOSURE or exposure is None):
        years, offset = years_in_offset(frame, offset, EXPOSURE), None
        exposure = years if match_column(frame.columns, EXPOSURE) is None else EXPOSURE
    frame, name = as_column(frame, "exposure", exposure)
    if offset is None:
        return frame, str(name), None
    frame, offset_name = as_column(frame, "offset", offset)
    return frame, str(name), offset_name


def prepare(
    formula: str | Arrays,
    data: Table,
    options: RateOptions,
    overdispersed: bool,
    by: Sequence[str] = (),
) -> ModelInputs:
    """Check the data and merge their rows into cells, within each population of ``by``."""
    standard, ages = Standard.named(options.standard), age_range(options.ages)
    integrate = choose("integrate", options.integrate, ("exact", "average"))
    text = formula.text if isinstance(formula, Arrays) else formula
    frame = as_frame(data, options.age, options.width, split_formula(text, 2)[0])
    parsed = ParsedFormula.read(formula, ("logM", "m"), frame, options.eval_env, options.correlated)

    # Values that were given apart become columns, so that they lose the same rows.
    extended, exposure, offset = _with_exposure(frame, options)
    columns = {"exposure": exposure, **age_options(data, options.age, options.width)}

    rows = Rows(frame, options.subset, options.missing)
    chosen = rows.used.copy()
    counts = read_counts(extended, rows, parsed.response_values(len(frame)), ages=ages, **columns)
    younger = fitted_ages.younger_level(counts, chosen, ages[0], standard) if rows.left_out else 1.0
    if offset is not None:
        offsets = read_offset(column(extended, offset), rows.used)
        rows.drop_missing(offsets, offset)
    for name in by:
        rows.drop_missing(column(frame, name), name)
    metadata, observations = observe(
        parsed,
        frame,
        rows,
        options.design,
        EXPOSURE_PROVENANCE,
        ["alpha"] * overdispersed,
        counts.births,
    )
    counts = replace(counts, birth_age=birth_ages(frame, counts)).take(rows)
    require_ages(standard, counts.start, counts.end)
    if offset is not None:
        counts = OffsetCounts(**vars(counts), offset=rows.take(offsets))
        metadata.notes.append(Message("offset.at_zero"))
    elif options.offset is not None:
        metadata.notes.append(Message("offset.as_exposure"))

    populations = Grouping.of(frame, by, observations.positions if by else slice(0))
    groups = [populations.codes] if by else []
    messages = data_checks.of_rows(frame, observations, counts, groups, options.all_women)
    messages += from_census.error_warnings(frame, observations, counts, overdispersed)
    messages += [x for x in data_checks.outcomes(observations, counts) if x not in metadata.notes]
    warn_and_note(metadata.notes, *messages)
    metadata.notes.extend([data_checks.REFLECTS] * options.all_women)
    provenance = observations.provenance
    marital = False if options.all_women or provenance.mixed else provenance.marital
    time_scale = TimeScale.of(observations, counts, columns["age"], frame)
    if (
        provenance.cut_at_births
        and not time_scale.no_totals_reason
        and chosen_by_births(frame, observations.positions, populations.codes if by else 0)
    ):
        time_scale = TimeScale(
            no_totals_reason=Message("totals.chosen_by_births", remedy=BY_PARITY)
        )
    time_scale = time_scale.with_union_age(observations, frame)
    spec = RateSpec(
        standard, integrate, ages, overdispersed, marital=marital, time_scale=time_scale, **columns
    )
    low, high = fitted_ages.enclosing_age_groups(counts.start.min(), counts.end.max(), spec.covered)
    spec = replace(spec, seen=(low.item(), high.item()), younger=younger, offset=offset)
    spec = replace(spec, before_union=frame.attrs.get(BEFORE_UNION))
    if choose("baseline", options.baseline, (False, True)):
        spec, metadata, observations = _with_baseline(spec, metadata, observations, counts)
    problem = spec.problem(observations, counts, groups)
    data_checks.check_estimable(problem)
    return ModelInputs(spec, metadata, problem, frame, populations)
