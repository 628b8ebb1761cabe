"""Parity and age in the formula, so that a covariate compares women who are alike in both."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import interpolate

from ctglm.core.checks import column, numbers
from ctglm.core.messages import Message
from ctglm.core.provenance import PARITY
from ctglm.core.records import stored
from ctglm.models.formulas.factors import Factor, Transforms
from ctglm.models.formulas.parsed_formula import ParsedFormula
from ctglm.models.parity_progression.reading import AGE, Intervals

# Where the baseline is 0, so that the intercepts describe these women.
REFERENCE = {PARITY: 2, AGE: 25}
# A band of parity has at least this many closed intervals, and as many open ones.
_FEWEST, _MOST_BANDS = 40, 6
# The spline gains a knot at each of these counts of the rarer outcome.
_KNOT_AT, _OUTER_KNOT = (500, 2_000), 0.025


@stored("ParityBands")
@dataclass(frozen=True)
class ParityBands(Factor):
    """Parity as a categorical factor, in which rare parities join their neighbours."""

    starts: tuple[int, ...] = ()
    baseline = True

    @classmethod
    def of(cls, rows: Intervals) -> "ParityBands | None":
        """Choose the bands; None if the rows fill only one."""
        parity, starts = rows.parity.astype(int), [int(rows.parity.min())]
        counts = np.array([np.bincount(parity, side) for side in (rows.closed, ~rows.closed)])
        for k in range(starts[0] + 1, parity.max() + 1):
            sizes = counts[:, starts[-1] : k].sum(axis=1), counts[:, k:].sum(axis=1)
            if np.min(sizes) >= _FEWEST and len(starts) < _MOST_BANDS:
                starts.append(k)
        factor = cls(f"baseline({PARITY})", [PARITY], {}, starts=tuple(starts))
        return factor if len(starts) > 1 else None

    def evaluate(
        self, data: Mapping[str, pd.Series], learn: bool = False
    ) -> tuple[Any, Transforms]:
        """Return each row's band."""
        pairs = zip(self.starts, self.starts[1:], strict=False)
        labels = [f"{a}" if b == a + 1 else f"{a}-{b - 1}" for a, b in pairs]
        labels.append(f"{self.starts[-1]}+")
        parity = np.append(numbers(data[PARITY]), REFERENCE[PARITY])
        band = np.searchsorted(self.starts[1:], parity, "right")
        bands = pd.Categorical.from_codes(band[:-1], labels)
        return patsy.builtins.C(bands, patsy.Treatment(labels[band[-1]])), {}


@stored("AgeSpline")
@dataclass(frozen=True)
class AgeSpline(Factor):
    """A natural cubic spline of age, which is straight beyond its outer knots."""

    knots: tuple[float, ...] = ()
    baseline = True

    @classmethod
    def of(cls, rows: Intervals) -> "AgeSpline | None":
        """Put knots at whole years near some quantiles; None if age hardly varies."""
        n = 2 + np.searchsorted(_KNOT_AT, min(rows.closed.sum(), (~rows.closed).sum()), "right")
        knots = np.quantile(rows.age, np.linspace(_OUTER_KNOT, 1 - _OUTER_KNOT, n))
        factor = cls(f"baseline({AGE})", [AGE], {}, knots=tuple(np.unique(knots.round()).tolist()))
        return factor if len(factor.knots) > 1 else None

    def evaluate(
        self, data: Mapping[str, pd.Series], learn: bool = False
    ) -> tuple[Any, Transforms]:
        """Return the basis, whose coefficients are the curve's rises from the first knot."""
        values = np.eye(len(self.knots))[:, 1:]
        spline = interpolate.CubicSpline(self.knots, values, bc_type="natural")
        age = np.append(numbers(data[AGE]), REFERENCE[AGE])
        inside = age.clip(self.knots[0], self.knots[-1])
        basis = spline(inside) + (age - inside)[:, None] * spline(inside, 1)
        return basis[:-1] - basis[-1], {}


def with_baseline(
    parsed: ParsedFormula, frame: pd.DataFrame, rows: Intervals
) -> tuple[ParsedFormula, list[Message]]:
    """Add the baseline to the first two parts, and say where the user's own terms replace it."""
    terms = dict(parsed.terms)
    factors = dict(parsed.factors)
    source = dict(parsed.source)
    notes = []
    for factor in filter(None, (ParityBands.of(rows), AgeSpline.of(rows))):
        name = factor.columns[0]
        for part in list(terms)[:2]:
            read = [
                parsed.factors[term[0]].columns for term in parsed.terms[part] if len(term) == 1
            ]
            if any([k.lower() for k in columns] == [name] for columns in read):
                notes.append(Message("parity.baseline_replaced", part=part, name=name))
            else:
                terms[part], factors[factor.code] = [*terms[part], [factor.code]], factor
                source[name] = column(frame, name).values
    return replace(parsed, terms=terms, factors=factors, source=source), notes
