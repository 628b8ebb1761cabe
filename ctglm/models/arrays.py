"""Models given as arrays, turned into the formula and frame that every model is built from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ctglm.core.checks import numbers
from ctglm.core.rows import align
from ctglm.core.survey import design_of
from ctglm.core.tables import as_frame
from ctglm.models.formula import Formula, caller_scope


class Arrays:
    """A response, one design per part and further columns, as a formula over one frame."""

    def __init__(
        self,
        response: str,
        endog: Any,
        exogs: dict[str, Any],
        columns: dict[str, Any],
        *sample: Any,
    ) -> None:
        self._labelled = isinstance(endog, pd.Series)
        self.frame = pd.DataFrame(index=endog.index if self._labelled else range(len(endog)))
        roles = dict(zip(("weight", "stratum", "psu"), sample, strict=True))
        for name, values in {response: endog, **columns, **roles}.items():
            if values is not None:
                self._add(name, values)
        self.design = design_of(roles)
        parts = [self._part(part, exog) for part, exog in exogs.items()]
        self.text = f"{response} ~ {' | '.join(parts)}"

    def _add(self, name: str, values: Any) -> None:
        if name in self.frame:
            raise ValueError(f"Two columns would be named {name!r}. Give them different names.")
        if np.ndim(values):
            values = align(values if self._labelled else np.asarray(values), self.frame.index, name)
        self.frame[name] = values

    def _part(self, part: str, exog: Any) -> str:
        if exog is None:
            return "1"
        labelled, terms = isinstance(exog, pd.DataFrame | pd.Series), ["0"]
        for i, (label, values) in enumerate(pd.DataFrame(exog).items()):
            x = numbers(values)
            name = f"{part}:{label if labelled else 'const' if (x == 1).all() else f'x{i}'}"
            self._add(name, pd.Series(x, index=values.index) if labelled else x)
            terms.append(f"Q({name!r})")
        return " + ".join(terms)


def parse(formula: str | Arrays, parts: Sequence[str], frame: pd.DataFrame, scope: Any) -> Formula:
    """Return the formula of a model, however it was given."""
    if isinstance(formula, Arrays):
        parsed = Formula(formula.text, parts, frame, {})
        parsed.from_arrays = True
        return parsed
    return Formula(formula, parts, frame, caller_scope(scope))


def new_frame(formula: Formula, data: Any, exogs: dict[str, Any], like: Any = None) -> pd.DataFrame:
    """Return new data as a frame; a model built from arrays takes its designs as arrays again."""
    if isinstance(data, pd.Series) and not formula.from_arrays:
        data = data.to_dict()
    if isinstance(data, dict) and not any(map(np.ndim, data.values())):
        return pd.DataFrame([data])
    names = {name for factor in formula.factors.values() for name in factor.columns}
    if data is not None and (
        not formula.from_arrays or names <= set(getattr(data, "columns", [0]))
    ):
        return as_frame(data)
    columns: dict[str, Any] = {}
    for part in formula.parts:
        exog = data if part is formula.parts[0] else exogs.get(part.name)
        if exog is not None:
            values = np.asarray(exog, dtype=float).reshape(-1, len(part.columns))
            columns.update(zip(part.columns, values.T, strict=True))
    return pd.DataFrame(columns, index=None if columns else range(np.size(like)))
