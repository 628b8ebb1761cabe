"""Stretches of women's lives, cut and looked up on one line that has all the lives end to end."""

from dataclasses import dataclass, field, replace

import numpy as np

from ctglm.core.ages import split
from ctglm.core.types import Array, Values

# Months laid aside for each woman.
_LIFETIME = 121 * 12


def place(woman: Array, age: Array | int) -> Array:
    """Return where some ages in months lie on the line; those beyond a life go to its ends."""
    # 32 bits, the default on Windows before numpy 2, would hold only 1.48 million lives.
    return np.multiply(woman, _LIFETIME, dtype=np.int64) + np.clip(age, 0, _LIFETIME - 1)


@dataclass(frozen=True)
class Spans:
    """Intervals of age in months, in order of woman and age, with a value of each column."""

    woman: Array
    start: Array
    end: Array
    columns: dict[str, Values] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.woman)

    def assign(self, columns: dict[str, Values]) -> "Spans":
        """Return the spans with more columns."""
        return replace(self, columns={**self.columns, **columns})

    def bare(self) -> "Spans":
        """Return the spans without their columns."""
        return replace(self, columns={})

    def _pieces(self, owner: Array, start: Array, end: Array) -> "Spans":
        columns = {name: values.take(owner) for name, values in self.columns.items()}
        return Spans(self.woman[owner], start, end, columns)

    def split(self, edges: Array, origin: Array | None = None) -> tuple["Spans", Array]:
        """Cut at edges that count from each woman's ``origin``; return each piece's bin too."""
        if origin is None:
            owner, start, end, bins = split(self.start, self.end, edges)
            return self._pieces(owner, start, end), bins
        shift = origin[self.woman]
        owner, start, end, bins = split(self.start - shift, self.end - shift, edges)
        shift = shift[owner]
        return self._pieces(owner, start + shift, end + shift), bins

    def cut(self, woman: Array, age: Array) -> "Spans":
        """Cut each woman's spans at ages of her own."""
        if not len(self):
            return self
        start, end = place(self.woman, self.start), place(self.woman, self.end)
        # Most points lie before her first span, where they would cut nothing.
        near = age > self._earliest(woman)
        points = np.sort(np.concatenate([start[:1], place(woman[near], age[near]), end[-1:]]))
        pieces = split(start, end, points[np.append(True, points[1:] != points[:-1])])
        offset = place(self.woman[pieces.owner], 0)
        return self._pieces(pieces.owner, pieces.start - offset, pieces.end - offset)

    def _earliest(self, woman: Array) -> Array:
        """Return the age at which some women's first spans start."""
        first = np.flatnonzero(np.append(True, self.woman[1:] != self.woman[:-1]))
        earliest = np.full(max(self.woman[-1], woman.max(initial=0)) + 1, _LIFETIME)
        earliest[self.woman[first]] = self.start[first]
        return earliest[woman]

    def locate(self, woman: Array, age: Array) -> Array:
        """Return the span that holds each of some women's ages, or -1."""
        moment = place(woman, age)
        span = np.searchsorted(place(self.woman, self.start), moment, side="right") - 1
        inside = (span >= 0) & (moment < place(self.woman[span], self.end[span]))
        return np.where(inside, span, -1)


@dataclass(frozen=True)
class DatedEvents:
    """Things that happen to women, in order of woman and age."""

    woman: Array
    age: Array
    source: Array  # each one's position in the arrays that it came from

    @classmethod
    def of(cls, woman: Array, age: Array) -> "DatedEvents":
        """Put events in order."""
        order = np.argsort(place(woman, age), kind="stable")
        return cls(woman[order], age[order], order)

    def before(self, spans: Spans) -> tuple[Array, Array]:
        """Return how many of her events lie at or before each span's start, and the last, or -1."""
        reached = np.searchsorted(
            place(self.woman, self.age), place(spans.woman, spans.start), "right"
        )
        counts = np.bincount(self.woman, minlength=spans.woman.max(initial=0) + 1)
        number = reached - (np.cumsum(counts) - counts)[spans.woman]
        return number, np.where(number > 0, reached - 1, -1)
