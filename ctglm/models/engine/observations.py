"""The rows of a fit, chosen once for the formula, the design and the model's own columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ctglm.core.messages import warn_and_note
from ctglm.core.notes import notes_of
from ctglm.core.provenance import EXPOSURE_PROVENANCE, Provenance, provenance_of, women_of
from ctglm.core.records import stored
from ctglm.core.rows import Rows
from ctglm.core.selection import outcomes
from ctglm.core.types import Array, Values
from ctglm.core.window import EVENT_WINDOW, EXPOSURE_WINDOW
from ctglm.estimates.sample import Sample
from ctglm.estimates.survey import SurveyDesign, draw, warn_if_design_ignored
from ctglm.estimates.table_errors import is_estimated
from ctglm.models.engine.group_reading import SampledRows, read_groupings
from ctglm.models.engine.groupings import GroupingFactors
from ctglm.models.formulas.formula import Covariates, Formula
from ctglm.models.formulas.parsed_formula import ParsedFormula


@stored("Outline")
@dataclass(frozen=True)
class ModelMetadata:
    """What can be said of a model's data without showing any respondent."""

    formula: Formula
    design: SurveyDesign | None
    nobs: int
    left_out: dict[str, int]
    notes: list[str]


@stored("Observations", provenance="meaning")
@dataclass(frozen=True)
class Observations:
    """The rows in use: where they came from, their covariates, and how they were sampled."""

    covariates: Covariates
    index: pd.Index  # of the whole frame
    positions: Array
    women: Values | None
    sample: Sample | None
    provenance: Provenance = field(default_factory=Provenance)
    counts: Array | None = None  # the independent observations that each row stands for
    groupings: GroupingFactors = field(default_factory=GroupingFactors)
    estimated: bool = False  # whether the rows are a census's estimates, with errors of their own

    @property
    def sampled(self) -> bool:
        """Whether errors come from a design, so that the likelihood's own do not hold."""
        return self.sample is not None or self.estimated

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def labels(self) -> pd.Index:
        """Each row's label in the frame."""
        return self.index[self.positions]

    @property
    def n_women(self) -> int | None:
        """The number of women, if the rows name them."""
        return None if self.women is None else len(pd.unique(self.women))

    @property
    def units(self) -> Array:
        """The observations in each row."""
        return np.ones(len(self)) if self.counts is None else self.counts

    @cached_property
    def weight(self) -> Array | None:
        """Each row's count times its sampling weight, scaled to a mean of 1; None if all are 1."""
        if self.sample is None:
            return self.counts
        weight = self.sample.weight / self.sample.weight.mean()
        return weight if self.counts is None else weight * self.counts


def observe(
    parsed: ParsedFormula,
    frame: pd.DataFrame,
    rows: Rows,
    design: SurveyDesign | None,
    provenance_column: str,
    constants: Sequence[str] = (),
    births: Array | None = None,
) -> tuple[ModelMetadata, Observations]:
    """Choose the rows, and read their covariates, their sample and their groups.

    The model has already left out of ``rows`` those that it cannot use.
    """
    notes = notes_of(
        frame, EXPOSURE_WINDOW if provenance_column == EXPOSURE_PROVENANCE else EVENT_WINDOW
    )
    sample = None if design is None else draw(design, frame, rows)
    covariates = parsed.learn(rows, constants)
    used, formula, women = rows.positions(), covariates.formula, women_of(frame)
    provenance = provenance_of(frame, provenance_column, used)
    if estimated := design is None and is_estimated(frame, provenance):
        design = SurveyDesign(psu="psu")
    elif sample is None:
        notes += warn_if_design_ignored(frame, provenance)
    else:
        sample = sample.take(used)
    notes += rows.notes() + formula.notes()
    warn_and_note(notes, *covariates.codes_as_numbers(None if sample is None else sample.psu))
    warn_and_note(notes, *outcomes(frame, covariates.columns, used))
    if len(formula.names) == len(constants):
        raise ValueError("The formula leaves nothing to estimate. Give it an intercept.")
    women, groupings = None if women is None else rows.take(women), GroupingFactors()
    if formula.random:
        source = SampledRows(
            frame,
            used,
            women,
            design,
            sample,
            np.ones(len(used)) if births is None else births[used],
        )
        covariates, groupings = read_groupings(covariates, source, notes)
    return (
        ModelMetadata(covariates.formula, design, len(used), rows.left_out, notes),
        Observations(
            covariates,
            frame.index,
            used,
            women,
            sample,
            provenance,
            groupings=groupings,
            estimated=estimated,
        ),
    )
