"""A formula with what it learned from the data, and its values on some rows.

Contrasts, centres and knots are kept as plain arrays, so that they can be saved and the design can
be built on distinct rows alone.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctglm.core import limits
from ctglm.core.checks import listing
from ctglm.core.groups import distinct
from ctglm.core.messages import Message
from ctglm.core.records import stored
from ctglm.core.types import Array, Selection
from ctglm.models.formulas.design import Design, DesignBlock
from ctglm.models.formulas.diagnostics import code_as_number
from ctglm.models.formulas.factors import Factor, Value, inputs_from, level_codes
from ctglm.models.formulas.random import Effect, RandomTerm

# The least rows, in all and in each group, for which a 0-1 number is worth treating as categorical.
_MANY_ROWS, _ROWS_IN_A_GROUP = 10_000, 50
# The name of the parts that hold the coefficients of a baseline, and no covariates.
BASELINE = "baseline"


@stored("Piece")
@dataclass(frozen=True)
class Piece:
    """Columns of one term: the product of its factors, each coded by a contrast if it has one."""

    term: str
    columns: Array
    contrasts: dict[str, Array | None]

    @property
    def numeric(self) -> bool:
        """Whether any of the factors is a number."""
        return any(contrast is None for contrast in self.contrasts.values())

    def build(self, values: Mapping[str, Value], rows: Array) -> Array:
        """Return the columns at some rows, the first factor varying fastest as in patsy."""
        result = None
        for code, contrast in self.contrasts.items():
            value = values[code]
            part = (
                value.take(rows, axis=0) if contrast is None else contrast[level_codes(value)[rows]]
            )
            result = (
                part
                if result is None
                else (part[:, :, None] * result[:, None, :]).reshape(len(rows), -1)
            )
        return np.ones((len(rows), 1)) if result is None else result


@stored("Part")
@dataclass(frozen=True)
class Part:
    """The formula of one linear predictor."""

    name: str
    columns: list[str]
    pieces: list[Piece]

    @property
    def codes(self) -> list[str]:
        """The factors it uses."""
        return list(dict.fromkeys(code for piece in self.pieces for code in piece.contrasts))


@stored("Formula")
@dataclass(frozen=True)
class Formula:
    """A formula with its levels, contrasts, centres and knots."""

    text: str
    response: str
    factors: dict[str, Factor]
    parts: list[Part]
    from_arrays: bool = False
    random: tuple[RandomTerm, ...] = ()
    slopes: Part | None = None  # the columns that random slopes multiply

    def apply(self, data: pd.DataFrame) -> "Covariates":
        """Evaluate the factors on new rows."""
        if not len(data):
            raise ValueError("The new data have no rows. Give at least one row.")
        values = {code: factor.apply(data) for code, factor in self.factors.items()}
        given = [f for f in self.factors.values() if f.label or f.code not in data]
        columns = inputs_from(data, [name for factor in given for name in factor.columns], [])
        return Covariates(self, values, columns, len(data))

    @property
    def names(self) -> list[str]:
        """The names of the fixed parameters."""
        return [name for part in self.parts for name in part.columns]

    @property
    def parameters(self) -> list[str]:
        """The same, and then those of the random effects' sds and correlations."""
        return self.names + [name for term in self.random for name in term.parameters]

    @property
    def baseline_names(self) -> list[str]:
        """The names of the parameters that the model added by itself."""
        return [
            part.columns[i]
            for part in self.parts
            for piece in part.pieces
            if part.name == BASELINE or any(self.factors[k].baseline for k in piece.contrasts)
            for i in piece.columns
        ]

    def require_terms(self) -> None:
        """Refuse an empty part, for a model in which a predictor of 0 means nothing."""
        if empty := [part.name for part in self.parts if not part.columns]:
            raise ValueError(
                f"The part for {empty[0]} has no terms. Write 1, not 0, for a part with no "
                "covariates."
            )

    def terms(self) -> dict[str, list[int]]:
        """Return the positions of each term's parameters."""
        positions: dict[str, list[int]] = {}
        offset = 0
        for part in self.parts:
            for piece in part.pieces:
                if piece.term and len(piece.columns):
                    positions.setdefault(f"{part.name}:{piece.term}", []).extend(
                        piece.columns + offset
                    )
            offset += len(part.columns)
        return positions

    def reference_level(self, column: str) -> Hashable | None:
        """Return the level of a column that has no coefficient, if there is one."""
        for piece in (piece for part in self.parts for piece in part.pieces):
            for code, contrast in piece.contrasts.items():
                factor = self.factors[code]
                if factor.label == column and factor.levels and contrast is not None:
                    for row in np.flatnonzero(~contrast.any(axis=1)):
                        return factor.levels[row]
        return None

    def notes(self) -> list[str]:
        """Say which levels have no parameter."""
        notes: list[str] = []
        for factor in self.factors.values():
            if factor.unused:
                notes.append(
                    Message(
                        "formula.unused_levels", term=factor.code, levels=listing(factor.unused)
                    )
                )
            if factor.levels is not None and len(factor.levels) == 1:
                notes.append(
                    Message("formula.constant", term=factor.code, level=str(factor.levels[0]))
                )
        return notes


@stored("Covariates")
@dataclass(frozen=True)
class Covariates:
    """The values of a formula's factors, and of the columns they came from, on some rows."""

    formula: Formula
    values: dict[str, Value]
    columns: dict[str, pd.Series]
    n: int
    # Whether each row stands for a pattern, so that columns which the table hides are arbitrary.
    pooled: bool = False
    # Each row's entry in an estimate's random effects, if it has any.
    place: Array | None = None

    def keys(
        self, codes: Sequence[str] | None = None, rows: Selection = slice(None)
    ) -> list[Array]:
        """Return arrays that are all equal in two rows just when these factors are."""
        keys = []
        for code in self.values if codes is None else codes:
            value = self.values[code]
            columns = [value.codes] if isinstance(value, pd.Categorical) else value.T
            keys += [column[rows] for column in columns]
        return keys

    def take(self, rows: Array) -> "Covariates":
        """Return some of the rows."""
        columns = {
            k: pd.Series(v.array[rows], dtype=v.dtype, name=v.name, copy=False)
            for k, v in self.columns.items()
        }
        values = {code: value[rows] for code, value in self.values.items()}
        place = None if self.place is None else self.place[rows]
        return replace(self, values=values, columns=columns, n=len(rows), place=place)

    def slopes(self, effects: Sequence[Effect], rows: Array) -> list[Array | float]:
        """Return what each random effect is multiplied by, in some rows."""
        pieces = self.formula.slopes.pieces if self.formula.slopes else []
        columns = [x for piece in pieces for x in piece.build(self.values, rows).T.copy()]
        return [1.0 if effect.column is None else columns[effect.column] for effect in effects]

    def with_column(self, name: str, values: ArrayLike) -> "Covariates":
        """Return the rows with one column changed, in every factor that uses it."""
        columns = {**self.columns, name: pd.Series(values, pd.RangeIndex(self.n), name=name)}
        frame = pd.DataFrame(columns, copy=False)
        factors = {k: f for k, f in self.formula.factors.items() if name in f.columns}
        changed = {code: factor.apply(frame) for code, factor in factors.items()}
        return replace(self, values={**self.values, **changed}, columns=columns)

    def with_columns(self, values: Mapping[str, Hashable]) -> "Covariates":
        """Return the rows with some columns given one value each."""
        changed = self
        for name, value in values.items():
            changed = changed.with_column(name, pd.Series([value]).values[np.zeros(self.n, int)])
        return changed

    def table(self) -> pd.DataFrame:
        """Return the covariates as users know them."""
        shown = {}
        for code, factor in self.formula.factors.items():
            if factor.levels is not None and factor.label is None:
                shown[code] = pd.Series(
                    pd.Categorical.from_codes(level_codes(self.values[code]), factor.levels)
                )
            else:
                shown.update({name: self.columns[name] for name in factor.columns})
        return pd.DataFrame(shown, index=pd.RangeIndex(self.n))

    def patterns(self) -> tuple[Array, "Covariates"]:
        """Return the pattern of each row, and the distinct patterns in order."""
        shown = [values.values for _, values in self.table().items()]
        codes, example = distinct(shown + self.keys(), self.n, sort=True)
        return codes, replace(self.take(example), pooled=True)

    def codes_as_numbers(self, psu: Array | None) -> list[Message]:
        """Say which bare columns seem to be codes, though they are fitted as numbers."""
        factors = self.formula.factors.values()
        bare = [f for f in factors if f.label and f.levels is None and not self.formula.from_arrays]
        messages = (code_as_number(f.code, self.values[f.code][:, 0], psu) for f in bare)
        return list(filter(None, messages))

    def discrete_terms(self, rows: Array) -> dict[str, Array]:
        """Return, for each term, some rows' combination of its categorical and 0-1 factors."""
        keys = {code: self.keys([code], rows) for code in self.values}
        discrete = {
            code
            for code, (key, *others) in keys.items()
            if self.formula.factors[code].levels is not None
            or not (others or ((key != key.min()) & (key != key.max())).any())
        }
        pieces = (piece for part in self.formula.parts for piece in part.pieces)
        terms = {tuple(sorted(discrete & set(piece.contrasts))) for piece in pieces} - {()}
        return {
            ":".join(term): distinct([keys[code][0] for code in term], len(rows), sort=True)[0]
            for term in sorted(terms)
        }

    def levels(self, rows: Array) -> dict[str, Array]:
        """Return, by name, which of some rows are at each level of a categorical or 0-1 factor."""
        masks: dict[str, Array] = {}
        for code, factor in self.formula.factors.items():
            # The first rows show most numbers to have many values, which spares a sort of all.
            if factor.levels is None and len(np.unique(self.keys([code], rows[:100])[0])) > 2:
                continue
            codes, values = pd.factorize(self.keys([code], rows)[0], sort=True)
            if factor.levels is not None or (factor.label and len(values) <= 2):
                names = factor.levels or [f"{value:g}" for value in values]
                masks |= {f"{code} = {name}": codes == i for i, name in enumerate(names)}
        return masks

    def group_keys(self, rows: Array) -> dict[str, Array]:
        """Return, by factor, some rows' levels; in large data, a 0-1 number has levels too."""
        sizes = {k: len(f.levels) for k, f in self.formula.factors.items() if f.levels is not None}
        keys = {code: level_codes(self.values[code]).take(rows) for code in sizes}
        groups = prod(sizes.values())
        for code, value in self.values.items():
            if len(rows) < max(_MANY_ROWS, 2 * groups * _ROWS_IN_A_GROUP):
                break
            if code not in sizes and value.shape[1] == 1 and value[0, 0] in (0, 1):
                ones = value[:, 0] == 1
                if (ones | (value[:, 0] == 0)).all():
                    keys[code], groups = ones.take(rows), 2 * groups
        return keys

    def design(self, rows: Array | None = None) -> Design:
        """Build the design on some rows, holding categorical columns once per combination."""
        rows = np.arange(self.n) if rows is None else rows
        keys = self.group_keys(rows)
        group, example = distinct(keys.values(), len(rows), sort=True)

        def varies(piece: Piece) -> bool:
            return not piece.contrasts.keys() <= keys.keys()

        pieces = [piece for part in self.formula.parts for piece in part.pieces]
        entries = sum(len(rows if varies(p) else example) * len(p.columns) for p in pieces)
        limits.DESIGN_ENTRIES.check(
            entries,
            "The formula needs a design of {} numbers",
            "Round or group the continuous covariates, or use fewer interactions.",
        )
        blocks = list[DesignBlock]()
        for part in self.formula.parts:
            fixed = [piece for piece in part.pieces if not varies(piece)]
            varying = [piece for piece in part.pieces if varies(piece)]
            lookup, dense = self._matrix(fixed, rows[example]), self._matrix(varying, rows)
            # Parts often have the same numeric columns, whose sums are then needed only once.
            dense = next((b.dense for b in blocks if np.array_equal(b.dense, dense)), dense)
            blocks.append(DesignBlock(lookup, _columns(fixed), dense, _columns(varying)))
        return Design(group, blocks)

    def _matrix(self, pieces: Sequence[Piece], rows: Array) -> Array:
        built = [piece.build(self.values, rows).T for piece in pieces]
        # Held column by column, a tall and narrow matrix is several times faster to use.
        if len(built) == 1:
            return np.ascontiguousarray(built[0], dtype=float).T
        return np.vstack([np.empty((0, len(rows))), *built]).T


def _columns(pieces: Sequence[Piece]) -> Array:
    return np.concatenate([np.arange(0), *(piece.columns for piece in pieces)])
