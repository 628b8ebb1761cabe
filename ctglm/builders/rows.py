"""From spans of women's lives to a frame of episodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ctglm.builders.histories import BirthHistories
from ctglm.builders.lifelines import Spans
from ctglm.builders.women import (
    build,
    drop_factors,
    has_girls,
    provenance_of_rows,
    shares_present,
    surveys,
    with_carried,
)
from ctglm.core.ages import age_edges
from ctglm.core.all_women import FACTOR, cell_labels
from ctglm.core.checks import match_column
from ctglm.core.provenance import BIRTH_AGE, EXPOSURE_PROVENANCE, UNION_AGE, Kind
from ctglm.core.types import Ages, Array, Values
from ctglm.core.window import EXPOSURE_WINDOW, Window

_GIRLS_BELOW = 14


def by_year_of_age(spans: Spans, ages: Ages, notes: list[str]) -> Spans:
    """Cut spans at birthdays, and leave out what lies beyond the age limits."""
    pieces = spans.split(age_edges(ages, 1) * 12)[0]
    if not len(pieces):
        raise ValueError(f"No woman has exposure at ages {ages}. {notes[0]} Check the dates.")
    return pieces


def _married_at(women: pd.DataFrame) -> Array:
    """Return each woman's age in months at her first union."""
    months = women["union"].to_numpy() - women["born"].to_numpy()
    return np.where(women.get("union_unknown", False), np.nan, months)


def durations(pieces: Spans, women: pd.DataFrame) -> Array:
    """Return the years since first union at each piece's middle."""
    return ((pieces.start + pieces.end) / 2 - _married_at(women)[pieces.woman]) / 12


@dataclass(frozen=True)
class EpisodeBuilder:
    """Pieces that are ready to be episodes; the ``changed`` columns replace the women's own."""

    histories: BirthHistories
    pieces: Spans
    marital: bool
    ages: Ages
    window: Window
    notes: list[str]
    changed: Sequence[str] = ()

    def frame(self, mother: Array, age: Array) -> pd.DataFrame:
        """Return the episodes, with the births that these mothers had at these ages in months."""
        pieces, piece = self.pieces, self.pieces.locate(mother, age)
        last = {
            k: v for k, v in pieces.columns.items() if k in self.changed or k.startswith("ctglm_")
        }
        columns = {
            "age_start": pieces.start / 12,
            "age_end": pieces.end / 12,
            "exposure": (pieces.end - pieces.start) / 12,
            "births": np.bincount(piece[piece >= 0], minlength=len(pieces)),
            **{name: values for name, values in pieces.columns.items() if name not in last},
        }
        columns = with_carried(self.histories, pieces.woman, columns)
        if FACTOR in columns:
            last |= self._scale(columns)
        columns |= last
        columns[EXPOSURE_PROVENANCE] = self._provenance()
        columns[EXPOSURE_WINDOW] = self.window.code(self.histories.notes)
        if self.marital and match_column(columns, UNION_AGE) is None:
            columns[UNION_AGE] = (_married_at(self.histories.women) / 12)[pieces.woman]
        frame = build(self.histories, columns, self.notes)
        frame.attrs.update(ages=[float(age) for age in self.ages], marital=self.marital)
        return frame

    def _scale(self, columns: dict[str, Values]) -> dict[str, Array]:
        """Apply the all-women factor, which marital rows do without; return its cells."""
        if self.marital:
            drop_factors(columns)
            return {}
        columns["exposure"] = columns["exposure"] * columns[FACTOR]
        pieces, woman = self.pieces, self.pieces.woman
        times = [surveys(self.histories)[woman], (pieces.start // 12).astype(int)]
        times += [pieces.columns["period"]] if "period" in pieces.columns else []
        shares = {name: share[woman] for name, share in shares_present(self.histories).items()}
        return cell_labels(pd.DataFrame(columns, copy=False), times, shares)

    def _provenance(self) -> Array:
        kind = Kind.of(self.marital)
        kind |= Kind.CUT_AT_BIRTHS if BIRTH_AGE in self.pieces.columns else Kind(0)
        if self.ages[0] < _GIRLS_BELOW and not has_girls(self.histories.women):
            kind |= Kind.NO_GIRLS
        return provenance_of_rows(self.histories, self.pieces.woman, kind)
