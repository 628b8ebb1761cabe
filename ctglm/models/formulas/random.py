"""Random effects in a formula, such as ``(1 + urban | province / district)``."""

import re
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

from ctglm.core.records import stored
from ctglm.models.formulas.syntax import top_level

_OPENING = re.compile(r"\(\s*(1\s*\||[01]\s*\+)")
_COLUMN = re.compile(r"""(?:C\(\s*)?(?:([^\W\d]\w*)|Q\(\s*['"](.+)['"]\s*\))(?:\s*\))?""")


class Written(NamedTuple):
    """One bracket, for one grouping: the terms before its bar, and the columns of the grouping."""

    terms: str
    name: str
    columns: list[str]


@stored("Effect")
@dataclass(frozen=True)
class Effect:
    """A random intercept or slope: its linear predictor, and its column of ``Formula.slopes``."""

    label: str
    part: int
    column: int | None = None


@stored("RandomTerm")
@dataclass(frozen=True)
class RandomTerm:
    """All the effects of one grouping; one that is ``added`` stands in for the survey's PSUs."""

    name: str
    columns: list[str]
    effects: list[Effect]
    correlated: bool
    levels: int = 0
    added: bool = False

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The effects that have a correlation."""
        return list(combinations(range(len(self.effects)), 2)) if self.correlated else []

    @property
    def parameters(self) -> list[str]:
        """The names of its standard deviations, and then of its correlations."""
        labels = [effect.label for effect in self.effects]
        correlations = [f"corr:{self.name}:{labels[i]}:{labels[j]}" for i, j in self.pairs]
        return [f"sd:{self.name}:{label}" for label in labels] + correlations


def split_random(part: str) -> tuple[str, list[Written]]:
    """Return one part of a formula without its random effects, and those."""
    fixed, found = [], []
    for sign, term in top_level(part, "+-"):
        if not _is_random(term):
            if any(_is_random(piece) for _, piece in top_level(term, "*:/")):
                raise ValueError(
                    f"A random effect cannot be part of {term}. For a slope that varies, write "
                    "(1 + x | group)."
                )
            fixed.append(f"{sign} {term}")
            continue
        (_, terms), *groupings = top_level(term[1:-1], "|")
        if len(groupings) > 1 or sign == "-":
            raise ValueError(
                f"Cannot read the random effect {term}. Write + (1 + x | group), with one bar; "
                "for independent effects, pass correlated=False."
            )
        found += _groupings(terms, groupings[0][1])
    return (" ".join(fixed).strip(" +") or "1" if found else part), found


def _is_random(term: str) -> bool:
    whole = _OPENING.match(term) and term.endswith(")")
    depth = [term[: i + 1].count("(") - term[: i + 1].count(")") for i in range(len(term) - 1)]
    return bool(whole and all(depth) and len(top_level(term[1:-1], "|")) > 1)


def _groupings(terms: str, text: str) -> list[Written]:
    found: list[Written] = []
    for _, level in top_level(text, "/"):
        own = [_column(word) for _, word in top_level(level, ":")]
        found.append(Written(terms, ":".join(own), [*(found[-1].columns if found else []), *own]))
    return found


def _column(word: str) -> str:
    if (found := _COLUMN.fullmatch(word)) is None:
        raise ValueError(
            f"The grouping {word!r} must be a column, or columns joined by / or :. Make it one."
        )
    return found[1] or found[2]
