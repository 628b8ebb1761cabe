"""A formula that has been read against a frame, but has yet to learn from its rows.

patsy parses each part, evaluates its factors and chooses the contrasts, over one set of rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd
import patsy

from ctglm.core import limits
from ctglm.core.checks import column, match_column
from ctglm.core.messages import Message
from ctglm.core.rows import Rows, align
from ctglm.core.types import Values
from ctglm.models.formulas.arrays import Arrays
from ctglm.models.formulas.bars import BracketTerm, split_random
from ctglm.models.formulas.diagnostics import check_part
from ctglm.models.formulas.factors import Factor, FactorState, absent, names_in, plain
from ctglm.models.formulas.formula import Covariates, Formula, Part, Piece
from ctglm.models.formulas.random_terms import gathered
from ctglm.models.formulas.stata import refuse_stata
from ctglm.models.formulas.syntax import Environment, Scope, caller_scope, split_formula, terms_of


@dataclass(frozen=True)
class ParsedFormula:
    """The terms of each part, and the columns that they and the response read."""

    text: str
    response: Factor
    terms: dict[str, list[list[str]]]
    written: int  # the parts that the user wrote
    factors: dict[str, Factor]
    source: dict[str, Values]
    from_arrays: bool
    random: list[tuple[int, BracketTerm]]  # each after the place of its part
    correlated: bool

    @classmethod
    def read(
        cls,
        formula: str | Arrays,
        parts: Sequence[str],
        frame: pd.DataFrame,
        env: Environment,
        correlated: bool = True,
    ) -> "ParsedFormula":
        """Read a formula, however it was given; a part that is left out is a constant."""
        from_arrays = isinstance(formula, Arrays)
        text = formula.text if isinstance(formula, Arrays) else formula
        scope = {} if from_arrays else caller_scope(env)
        _refuse_prefixes(text, frame.columns, scope)
        response, written = split_formula(text, len(parts))

        def is_logical(name: str) -> bool:
            if match_column(frame.columns, name) is None:
                return name in scope
            return bool(column(frame, name).dropna().isin([0, 1]).all())

        pieces = [split_random(part, is_logical) for part in written]
        written = [fixed for fixed, _ in pieces]
        random = [(k, one) for k, (_, state) in enumerate(pieces) for one in state]
        for part in dict.fromkeys([*written, *(one.terms for _, one in random)]):
            check_part(part)
        padded = written + ["1"] * (len(parts) - len(written))
        terms = dict(zip(parts, map(terms_of, padded), strict=True))
        codes = [code for part in terms.values() for term in part for code in term]
        codes += [code for _, one in random for term in terms_of(one.terms) for code in term]

        # The caller's own per-row arrays become columns, so that they lose the same rows.
        source: dict[str, Values] = {}
        for name in {name for code in (response, *codes) for name in names_in(code)[0]}:
            value = scope.get(name) if name not in frame else None
            if isinstance(value, np.ndarray | pd.Series) and value.shape == (len(frame),):
                source[name] = align(value, frame.index, name)
        columns = pd.Index([*frame.columns, *source])
        left = Factor.parse(response, columns, scope)
        factors = {code: Factor.parse(code, columns, scope) for code in codes}
        for factor in (left, *factors.values()):
            source |= {k: column(frame, k).values for k in factor.columns if k not in source}
        source |= {k: column(frame, k).values for _, one in random for k in one.columns}
        return cls(
            text, left, terms, len(written), factors, source, from_arrays, random, correlated
        )

    def response_values(self, n: int) -> pd.Series:
        """Evaluate the left-hand side on all rows, missing values included."""
        code = self.response.code
        data = {k: pd.Series(self.source[k], name=k, copy=False) for k in self.response.columns}
        values = self.response.evaluate(data, learn=True)[0]
        if np.shape(values) != (n,):
            raise ValueError(
                f"The response {code!r} must be one column of numbers. Name such a column on the "
                "left of ~."
            )
        return pd.Series(values, name=code, copy=False)

    def learn(self, rows: Rows, constants: Sequence[str] = ()) -> Covariates:
        """Leave out incomplete rows, and evaluate every factor on the rest.

        ``constants`` are parameters that have no covariates, such as a dispersion.
        """
        factors = self.factors.values()
        for name in dict.fromkeys(name for factor in factors for name in factor.required):
            rows.drop_missing(self.source[name], name)
        for name in dict.fromkeys(name for _, one in self.random for name in one.columns):
            rows.drop_missing(self.source[name], name)
        names = dict.fromkeys(name for factor in factors for name in factor.columns)
        while True:
            used = rows.positions()
            data = {name: plain(rows.take(self.source[name]), name) for name in names}
            learned = {f.code: f.learn(data, len(used), self.source) for f in factors}
            dropped = 0
            for code, state in learned.items():
                if (missing := absent(state.value)).any():
                    mask = np.zeros_like(rows.used)
                    mask[used[missing]] = True
                    dropped += rows.drop(mask, Message("left_out.undefined", term=code), loud=True)
            # Centres and knots must come from the rows that remain.
            if not dropped:
                break
        slopes = [(f"slope{i}", terms_of(one.terms)) for i, (_, one) in enumerate(self.random)]
        parts = self._parts(learned, {**self.terms, **dict(slopes)})
        parts, brackets = parts[: len(self.terms)], parts[len(self.terms) :]
        parts += [Part(name, [name], [Piece("", np.arange(1), {})]) for name in constants]
        fitted = {code: state.factor for code, state in learned.items()}
        groups = {k: rows.take(self.source[k]) for _, one in self.random for k in one.columns}
        random = gathered(self.random, brackets, list(self.terms), groups, self.correlated)
        formula = Formula(self.text, self.response.code, fitted, parts, self.from_arrays, *random)
        return Covariates(formula, {k: v.value for k, v in learned.items()}, data, len(used))

    def _parts(
        self, learned: Mapping[str, FactorState], parts: Mapping[str, list[list[str]]]
    ) -> list[Part]:
        """Let patsy choose the columns, from one stand-in row of each factor."""
        sizes, stand_in = {}, {}
        for code, (factor, value, contrast) in learned.items():
            if factor.levels is None:
                sizes[code], stand_in[code] = value.shape[1], value[:1]
            else:
                sizes[code] = len(factor.levels)
                stand_in[code] = patsy.builtins.C([], contrast, factor.levels)
        self._check_width(sizes)
        termlists = [
            [patsy.Term([patsy.LookupFactor(code) for code in term]) for term in terms]
            for terms in parts.values()
        ]
        try:
            infos = patsy.design_matrix_builders(
                termlists, lambda: iter([stand_in]), patsy.EvalEnvironment([])
            )
        except patsy.PatsyError as error:
            raise ValueError(f"Cannot code {self.text!r}: {error.message}.") from None
        return [self._part(name, info) for name, info in zip(parts, infos, strict=True)]

    def _check_width(self, sizes: Mapping[str, int]) -> None:
        terms = [term for part in self.terms.values() for term in part]
        widths = [prod(sizes[code] for code in term) for term in terms]
        if terms:
            limits.PARAMETERS.check(
                sum(widths),
                f"The formula needs up to {{}} columns, {max(widths):,} of them for "
                f"{':'.join(terms[np.argmax(widths)])}",
                "Use fewer levels, fit groups separately with fit_each, or cluster the errors "
                "instead.",
            )
        for _, one in self.random:
            # A factor gives at least one column fewer than it has levels.
            least = sum(prod(max(sizes[k] - 1, 1) for k in term) for term in terms_of(one.terms))
            limits.EFFECTS_PER_ROW.check(
                least,
                f"({one.terms} | {one.name}) gives each row at least {{}} random effects",
                f"Use fewer slopes. For an effect of each level of b, write (1 | {one.name}:b).",
            )

    def _part(self, name: str, info: patsy.DesignInfo) -> Part:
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
        return Part(name, names, pieces)


def _refuse_prefixes(text: str, columns: Sequence[str] | pd.Index, scope: Scope) -> None:
    """Refuse ``c.age``, unless c is a column or an object that has such an attribute."""

    def is_python(name: str, attribute: str) -> bool:
        if name in scope and name not in columns:
            return hasattr(scope[name], attribute)
        return match_column(columns, name) is not None and hasattr(pd.Series, attribute)

    if isinstance(text, str):
        refuse_stata(text, is_python)


def formula_columns(text: str, columns: Sequence[str]) -> list[str]:
    """Return the columns that a formula's right-hand side reads."""
    _refuse_prefixes(text, columns, {})
    parts = [split_random(part, lambda _: True) for part in split_formula(text, 3)[1]]
    random = [one for _, brackets in parts for one in brackets]
    texts = [fixed for fixed, _ in parts] + [one.terms for one in random]
    codes = [code for part in texts for term in terms_of(part) for code in term]
    factors = [Factor.parse(code, pd.Index(columns), caller_scope({})) for code in codes]
    names = [name for factor in factors for name in factor.columns]
    return names + [name for one in random for name in one.columns]
