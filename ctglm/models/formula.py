"""Multi-part formulas, evaluated once over one common set of rows.

patsy parses each part, evaluates its factors and chooses the contrasts. The result is kept as
plain arrays, so that it pickles and the design can be built on distinct rows alone.
"""

import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ctglm.core.checks import Array, caller, column, listing
from ctglm.core.groups import distinct
from ctglm.core.rows import Rows, align
from ctglm.models.delta import Quantity
from ctglm.models.factors import Factor, Value, absent, inputs_from, names_in, plain
from ctglm.models.matrix import Block, Design
from ctglm.models.pitfalls import check_part, code_as_number

MAX_PARAMETERS = 2_000
MAX_ENTRIES = 250_000_000

_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|.""", re.DOTALL)


def split_formula(text: str, most: int) -> tuple[str, list[str]]:
    """Return the response and the parts written between top-level bars."""
    if not isinstance(text, str):
        raise TypeError("The formula must be text, such as 'births ~ urban | urban'.")
    pieces, marks, depth = [""], "", 0
    for token in _TOKEN.findall(text):
        depth += (token in "([{") - (token in ")]}")
        if depth == 0 and token in "~|":
            pieces.append("")
            marks += token
        else:
            pieces[-1] += " " if token == "\n" else token
    pieces = [piece.strip() for piece in pieces]
    if depth or not re.fullmatch(r"~\|*", marks) or not all(pieces):
        raise ValueError(
            f"Cannot read the formula {text!r}. Write 'response ~ terms | terms', with matching "
            "brackets and 1 for a part that has no covariates."
        )
    if len(marks) > most:
        raise ValueError(f"The formula has {len(marks)} parts; this model takes at most {most}.")
    return pieces[0], pieces[1:]


def _describe(part: str) -> list[list[str]]:
    """Return the factors of each term in one part."""
    try:
        terms = patsy.ModelDesc.from_formula(part).rhs_termlist
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot read {part!r} in the formula: {error.message}.") from None
    return [[factor.code for factor in term.factors] for term in terms]


def formula_columns(text: str, columns: Sequence[str]) -> list[str]:
    """Return the columns that a formula's right-hand side reads."""
    codes = [
        code for part in split_formula(text, 3)[1] for term in _describe(part) for code in term
    ]
    factors = [Factor.parse(code, pd.Index(columns), caller_scope({})) for code in codes]
    return [name for factor in factors for name in factor.columns]


def caller_scope(eval_env: Any = None) -> Mapping[str, Any]:
    """Return the names that a formula may use beside the columns."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        eval_env = eval_env.namespace
    elif eval_env is None or isinstance(eval_env, int):
        frame = caller()[0]
        for _ in range(eval_env or 0):
            frame = frame.f_back or frame
        eval_env = {} if eval_env == -1 else ChainMap(frame.f_locals, frame.f_globals)
    return ChainMap(eval_env, {"np": np, "pd": pd})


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

    def build(self, values: Mapping[str, Any], rows: Array) -> Array:
        """Return the columns at some rows, the first factor varying fastest as in patsy."""
        result = np.ones((len(rows), 1))
        for code, contrast in self.contrasts.items():
            value = values[code]
            part = value[rows] if contrast is None else contrast[value.codes[rows]]
            result = (part[:, :, None] * result[:, None, :]).reshape(len(rows), -1)
        return result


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


class Formula:
    """A formula with what it learned from the data: levels, contrasts, centres and knots."""

    def __init__(
        self, text: str, parts: Sequence[str], frame: pd.DataFrame, scope: Mapping[str, Any]
    ) -> None:
        self.text = text
        self.response, written = split_formula(text, len(parts))
        self.n_written = len(written)
        written += ["1"] * (len(parts) - len(written))
        for part in written:
            check_part(part)
        self._terms = dict(zip(parts, map(_describe, written), strict=True))
        codes = [code for terms in self._terms.values() for term in terms for code in term]

        # The caller's own per-row arrays become columns, so that they lose the same rows.
        self._source: dict[str, Any] = {}
        for name in {name for code in (self.response, *codes) for name in names_in(code)[0]}:
            value = scope.get(name) if name not in frame else None
            if isinstance(value, np.ndarray | pd.Series) and value.shape == (len(frame),):
                self._source[name] = align(value, frame.index, name)
        columns = pd.Index([*frame.columns, *self._source])
        self._left = Factor.parse(self.response, columns, scope)
        self.factors = {code: Factor.parse(code, columns, scope) for code in codes}
        for factor in (self._left, *self.factors.values()):
            for name in factor.columns:
                if name not in self._source:
                    self._source[name] = column(frame, name).values
        self.parts: list[Part] = []
        self.from_arrays = False

    def response_values(self, n: int) -> pd.Series:
        """Evaluate the left-hand side on all rows, missing values included."""
        data = {k: pd.Series(self._source[k], name=k, copy=False) for k in self._left.columns}
        values = self._left.raw(data, learn=True)
        if np.shape(values) != (n,):
            raise ValueError(f"The response {self.response!r} must be one column of numbers.")
        return pd.Series(values, name=self.response, copy=False)

    def learn(self, rows: Rows) -> "Covariates":
        """Leave out incomplete rows, and evaluate every factor on the rest."""
        names = list(dict.fromkeys(n for factor in self.factors.values() for n in factor.columns))
        for name in dict.fromkeys(n for factor in self.factors.values() for n in factor.required):
            rows.drop_missing(self._source[name], name)
        while True:
            used = rows.positions()
            data = {name: plain(rows.take(self._source[name]), name) for name in names}
            learned = {
                code: f.learn(data, len(used), self._source) for code, f in self.factors.items()
            }
            dropped = 0
            for code, (value, _) in learned.items():
                if (missing := absent(value)).any():
                    mask = np.zeros_like(rows.used)
                    mask[used[missing]] = True
                    dropped += rows.drop(mask, f"{code} is not defined", loud=True)
            # Centres and knots must come from the rows that remain.
            if not dropped:
                break
        self._code(learned)
        self._source = {}
        self._left = self._left.without_data()
        return Covariates(
            self, {code: value for code, (value, _) in learned.items()}, data, len(used)
        )

    def _code(self, learned: Mapping[str, tuple[Value, Any]]) -> None:
        """Let patsy choose the columns, from one stand-in row of each factor."""
        sizes, stand_in = {}, {}
        for code, (value, contrast) in learned.items():
            if (levels := self.factors[code].levels) is None:
                sizes[code], stand_in[code] = value.shape[1], value[:1]
            else:
                sizes[code], stand_in[code] = len(levels), patsy.builtins.C([], contrast, levels)
        terms = [term for terms in self._terms.values() for term in terms]
        widths = [prod(sizes[code] for code in term) for term in terms]
        if sum(widths) > MAX_PARAMETERS:
            raise ValueError(
                f"The formula needs up to {sum(widths):,} columns, {max(widths):,} of them for "
                f"{':'.join(terms[np.argmax(widths)])}; the limit is {MAX_PARAMETERS:,}. Use fewer "
                "levels, fit groups separately with fit_each, or cluster the errors instead."
            )
        termlists = [
            [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
            for terms in self._terms.values()
        ]
        try:
            infos = patsy.design_matrix_builders(
                termlists, lambda: iter([stand_in]), patsy.EvalEnvironment([])
            )
        except patsy.PatsyError as error:
            raise ValueError(f"Cannot code {self.text!r}: {error.message}.") from None
        for name, info in zip(self._terms, infos, strict=True):
            pieces, start = [], 0
            for term, subterms in info.term_codings.items():
                for subterm in subterms:
                    coded = {f: c.matrix for f, c in subterm.contrast_matrices.items()}
                    contrasts = {factor.name(): coded.get(factor) for factor in subterm.factors}
                    columns = np.arange(start, start := start + subterm.num_columns)
                    pieces.append(Piece(term.name(), columns, contrasts))
            names = [f"{name}:{label}" for label in info.column_names]
            if self.from_arrays:
                names = [self.factors[p.term].columns[0] for p in pieces if p.contrasts] or names
            self.parts.append(Part(name, names, pieces))

    def drop_part(self, name: str) -> None:
        """Remove a part that was not written, and that this model does not have."""
        del self._terms[name]

    def add_constant(self, name: str) -> None:
        """Add a parameter that has no covariates, such as a dispersion."""
        self.parts.append(Part(name, [name], [Piece("", np.arange(1), {})]))

    def apply(self, data: pd.DataFrame) -> "Covariates":
        """Evaluate the factors on new rows."""
        if not len(data):
            raise ValueError("The new data have no rows.")
        values = {code: factor.apply(data) for code, factor in self.factors.items()}
        given = [f for f in self.factors.values() if f.label or f.code not in data]
        columns = inputs_from(data, [name for factor in given for name in factor.columns], [])
        return Covariates(self, values, columns, len(data))

    @property
    def names(self) -> list[str]:
        """The names of the parameters."""
        return [name for part in self.parts for name in part.columns]

    def terms(self) -> dict[str, list[int]]:
        """Return the positions of each term's parameters."""
        found: dict[str, list[int]] = {}
        offset = 0
        for part in self.parts:
            for piece in part.pieces:
                if piece.term and len(piece.columns):
                    found.setdefault(f"{part.name}:{piece.term}", []).extend(piece.columns + offset)
            offset += len(part.columns)
        return found

    def notes(self) -> list[str]:
        """Say which levels have no parameter."""
        notes = []
        for factor in self.factors.values():
            if factor.unused:
                notes.append(f"Levels of {factor.code} with no rows: {listing(factor.unused)}.")
            if factor.levels is not None and len(factor.levels) == 1:
                notes.append(f"{factor.code} is always {factor.levels[0]}, so it has no effect.")
        return notes

    def without_data(self) -> "Formula":
        """Return a copy that holds nothing of the respondents."""
        clone = copy(self)
        clone.factors = {code: factor.without_data() for code, factor in self.factors.items()}
        return clone


@dataclass(frozen=True)
class Covariates:
    """The values of a formula's factors, and of the columns they came from, on some rows."""

    formula: Formula
    values: dict[str, Any]
    columns: dict[str, pd.Series]
    n: int
    # Whether each row stands for a pattern, so that columns which the table hides are arbitrary.
    pooled: bool = False

    def keys(self, codes: Sequence[str] | None = None, rows: Any = slice(None)) -> list[Array]:
        """Return arrays that are all equal in two rows just when these factors are."""
        keys = []
        for code in self.values if codes is None else codes:
            value = self.values[code][rows]
            keys += [value.codes] if isinstance(value, pd.Categorical) else list(value.T)
        return keys

    def take(self, rows: Array) -> "Covariates":
        """Return some of the rows."""
        columns = {k: v.iloc[rows].reset_index(drop=True) for k, v in self.columns.items()}
        values = {code: value[rows] for code, value in self.values.items()}
        return replace(self, values=values, columns=columns, n=len(rows))

    def with_column(self, name: str, values: Any) -> "Covariates":
        """Return the rows with one column changed, in every factor that uses it."""
        columns = {**self.columns, name: pd.Series(values, pd.RangeIndex(self.n), name=name)}
        frame = pd.DataFrame(columns, copy=False)
        factors = {k: f for k, f in self.formula.factors.items() if name in f.columns}
        changed = {code: factor.apply(frame) for code, factor in factors.items()}
        return replace(self, values={**self.values, **changed}, columns=columns)

    def predictors(self, params: Array) -> list[Quantity]:
        """Return each linear predictor in each row, with its Jacobian."""
        design = self.design()
        return list(map(Quantity, design.predictors(params[None]), design.jacobians()))

    def table(self) -> pd.DataFrame:
        """Return the covariates as users know them."""
        shown = {}
        for code, factor in self.formula.factors.items():
            if factor.levels is not None and factor.label is None:
                shown[code] = pd.Series(
                    pd.Categorical.from_codes(self.values[code].codes, factor.levels)
                )
            else:
                shown.update({name: self.columns[name] for name in factor.columns})
        return pd.DataFrame(shown, index=pd.RangeIndex(self.n))

    def patterns(self) -> tuple[Array, "Covariates"]:
        """Return the pattern of each row, and the distinct patterns in order."""
        shown = [values.values for _, values in self.table().items()]
        codes, example = distinct(shown + self.keys(), self.n, sort=True)
        return codes, replace(self.take(example), pooled=True)

    def codes_as_numbers(self, psu: Array | None) -> list[str]:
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

    def groups(self, rows: Array) -> tuple[Array, Array]:
        """Return each row's combination of categorical levels, and one row of each."""
        categorical = [code for code, f in self.formula.factors.items() if f.levels is not None]
        return distinct(self.keys(categorical, rows), len(rows), sort=True)

    def design(self, rows: Array | None = None) -> Design:
        """Build the design on some rows, holding categorical columns once per combination."""
        rows = np.arange(self.n) if rows is None else rows
        group, example = self.groups(rows)
        at = {False: rows[example], True: rows}
        pieces = [piece for part in self.formula.parts for piece in part.pieces]
        entries = sum(len(at[piece.numeric]) * len(piece.columns) for piece in pieces)
        if entries > MAX_ENTRIES:
            raise ValueError(
                f"The formula needs a design of {entries:,} numbers; the limit is {MAX_ENTRIES:,}. "
                "Round or group the continuous covariates, or use fewer interactions."
            )
        blocks = []
        for part in self.formula.parts:
            halves = []
            for numeric, where in at.items():
                chosen = [piece for piece in part.pieces if piece.numeric == numeric]
                built = [piece.build(self.values, where) for piece in chosen]
                halves.append(np.hstack([np.empty((len(where), 0)), *built]))
                halves.append(np.concatenate([np.arange(0), *(p.columns for p in chosen)]))
            blocks.append(Block(*halves))
        return Design(group, blocks)
