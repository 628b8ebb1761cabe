"""The options of a Coale-McNeil model, and the way from a frame to its problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ctglm.core.checks import amounts, choose, column, listing, positive
from ctglm.core.messages import Message, warn_and_note
from ctglm.core.provenance import EVENT_PROVENANCE
from ctglm.core.records import stored
from ctglm.core.rows import Rows
from ctglm.core.types import Array
from ctglm.estimates.survey import SurveyDesign
from ctglm.models.coale_mcneil.distribution import STANDARD_SHAPE
from ctglm.models.coale_mcneil.likelihood import EventProblem, Family, FirstEvents
from ctglm.models.coale_mcneil.reading import YEARS, EventRows, Reader, check_sample
from ctglm.models.coale_mcneil.tabulator import EventTabulator, HistoryTabulator, StatusTabulator
from ctglm.models.engine.identification import check_collinearity
from ctglm.models.engine.observations import ModelMetadata, observe
from ctglm.models.engine.spec import Spec
from ctglm.models.formulas.parsed_formula import ParsedFormula

PARTS = ("mean", "logsd", "logitever")
_SAMPLES = ("all", "ever", "status")
# A group's schedule is an extrapolation unless its oldest women are this old, and this far through.
_OLD_ENOUGH, _MOSTLY_DONE = 25, 0.8


@stored("EventSpec")
@dataclass(frozen=True)
class EventSpec(Spec[EventRows, FirstEvents]):
    """The kind of sample, the shape, and how ages are given."""

    sample: str
    shape: float | str
    lam: float | None
    width: float
    age_column: str
    span: tuple[float, float] = (0, 0)  # of the ages at interview

    @classmethod
    def of(
        cls, sample: str, shape: float | str, lam: float | None, width: float, age: str
    ) -> "EventSpec":
        """Check the arguments."""
        if not width >= 0:
            raise ValueError(
                "width must be 1 for completed years, 1/12 for months, 5 for five-year groups, "
                f"or 0 for exact ages, not {width!r}."
            )
        shape = (
            choose("shape", shape, ["free"])
            if isinstance(shape, str)
            else float(positive("shape", shape))
        )
        if lam is not None and shape != STANDARD_SHAPE:
            raise ValueError(
                "When lam is given, the shape follows from the sd (standard deviation). Leave "
                "shape out, or leave lam out."
            )
        lam = None if lam is None else float(positive("lam", lam))
        return cls(choose("sample", sample, _SAMPLES), shape, lam, width, age)

    @property
    def constants(self) -> Sequence[str]:
        """The log shape, if it is free."""
        return ["logshape"] * isinstance(self.shape, str)

    @property
    def family(self) -> Family:
        """What turns predictors into a distribution."""
        return Family(self.sample, None if isinstance(self.shape, str) else self.shape, self.lam)

    def likelihood(self, values: EventRows, names: Sequence[str]) -> FirstEvents:
        """Return the likelihood of the rows."""
        return FirstEvents(values.events, self.family)

    def tabulator(self, problem: EventProblem, eta: list[Array]) -> EventTabulator:
        """Return the tabulation that checks a fit."""
        kind = StatusTabulator if self.sample == "status" else HistoryTabulator
        return kind(problem, eta, self.width)

    def observed(self, values: EventRows) -> list[Array]:
        """Return the response, the ages, the counts, and how they are read."""
        kind = np.array([self.width, _SAMPLES.index(self.sample)])
        return [values.response, values.age, values.counts, kind]

    def fewest_women(self, values: EventRows, codes: Array) -> Array:
        """Return the women in each group, since no woman has two rows."""
        return np.bincount(codes, values.counts)

    def nests(self, other: Spec) -> bool:
        """Tell whether the other model's shape is this one's, or this one's is free."""
        if not isinstance(other, EventSpec):
            return False
        return other.lam == self.lam and self.shape in ("free", other.shape)

    def explain(self, problem: EventProblem, runaway: list[str]) -> Message:
        """Name the levels with no events, or report that everyone has one."""
        if levels := problem.cells.levels_where(problem.likelihood.events.share == 0):
            return Message("boundary.no_events", levels=listing(levels), names=listing(runaway))
        if all(name.startswith("logitever") for name in runaway):
            return Message("boundary.everyone", names=listing(runaway))
        return Message("boundary.too_young", names=listing(runaway))

    def diagnostics(self, problem: EventProblem, params: Array, errors: str) -> list[Message]:
        """Warn of groups whose oldest women have not yet lived through the schedule."""
        seen = problem.likelihood.events.seen
        with np.errstate(all="ignore"):
            finished = self.family.distribution(problem.predictors(params))[0].cdf(seen)
        groups = {
            Message("coale_mcneil.the_sample"): np.ones(len(seen), dtype=bool),
            **problem.cells.levels(),
        }
        young = [
            name
            for name, at in groups.items()
            if seen[at].max() < _OLD_ENOUGH or finished[at].max() < _MOSTLY_DONE
        ]
        code = "too_young_for_late_events" if self.sample == "ever" else "too_young_for_proportion"
        return [Message(f"coale_mcneil.{code}", groups=listing(young))] if young else []


def prepare(
    spec: EventSpec,
    parsed: ParsedFormula,
    frame: pd.DataFrame,
    rows: Rows,
    counts: str | None,
    design: SurveyDesign | None,
) -> tuple[EventSpec, ModelMetadata, EventProblem]:
    """Check the data and merge their rows into cells."""
    if spec.sample == "ever":
        if parsed.written == len(PARTS):
            raise ValueError(
                "An ever-married sample cannot show the proportion who ever marry, so it takes "
                "no third part. Remove it from the formula."
            )
        parsed = replace(parsed, terms={part: parsed.terms[part] for part in PARTS[:2]})
    if counts and design and not design.psu:
        raise ValueError(
            "Each row counts several women, so the rows cannot be taken as the sampling units. "
            "Give the design's psu, or use one row for each woman."
        )
    women = amounts(column(frame, counts)) if counts else np.ones(len(frame))
    rows.drop_missing(women, counts)
    reader = Reader(spec.sample, spec.width, rows)
    values = reader.read(parsed.response_values(len(frame)), column(frame, spec.age_column), women)
    rows.drop(women == 0, Message("left_out.no_women"))

    metadata, observations = observe(parsed, frame, rows, design, EVENT_PROVENANCE, spec.constants)
    metadata.formula.require_terms()
    values = values.take(observations.positions)
    span = float(values.events.seen.min()), float(values.events.seen.max())
    spec = replace(spec, width=1 if spec.width is YEARS else spec.width, span=span)
    observations = replace(observations, counts=values.counts)
    problem = spec.problem(observations, values)
    check_collinearity(problem.gram, problem.names)
    ever_married = observations.provenance.ever_married
    warn_and_note(metadata.notes, *check_sample(values, spec.sample, spec.width, ever_married))
    return spec, metadata, problem
