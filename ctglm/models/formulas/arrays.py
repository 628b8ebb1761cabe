"""Models given as arrays, turned into the formula and frame that every model is built from."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctglm.core.checks import numbers
from ctglm.core.rows import align
from ctglm.core.tables import as_frame
from ctglm.core.types import NewData
from ctglm.estimates.survey import design_of
from ctglm.models.formulas.formula import Formula


class Arrays:
    """A response, one design per part and further columns, as a formula over one frame."""

    def __init__(
        self,
        response: str,
        endog: ArrayLike,
        exogs: Mapping[str, ArrayLike | None],
        columns: Mapping[str, ArrayLike | None],
        *sample: ArrayLike | None,
    ) -> None:
        self._labelled = isinstance(endog, pd.Series)
        index = endog.index if isinstance(endog, pd.Series) else range(np.shape(endog)[0])
        self.frame = pd.DataFrame(index=index)
        roles = dict(zip(("weight", "stratum", "psu"), sample, strict=True))
        for name, values in {response: endog, **columns, **roles}.items():
            if values is not None:
                self._add(name, values)
        self.design = design_of(roles)
        parts = [self._part(part, exog) for part, exog in exogs.items()]
        self.text = f"{response} ~ {' | '.join(parts)}"

    def _add(self, name: str, values: ArrayLike) -> None:
        if name in self.frame:
            raise ValueError(f"Two columns would be named {name!r}. Give them different names.")
        if np.ndim(values):
            values = align(values if self._labelled else np.asarray(values), self.frame.index, name)
        self.frame[name] = values

    def _part(self, part: str, exog: ArrayLike | None) -> str:
        if exog is None:
            return "1"
        labelled, terms = isinstance(exog, pd.DataFrame | pd.Series), ["0"]
        for i, (label, values) in enumerate(pd.DataFrame(exog).items()):
            x = numbers(values)
            name = f"{part}:{label if labelled else 'const' if (x == 1).all() else f'x{i}'}"
            self._add(name, pd.Series(x, index=values.index) if labelled else x)
            terms.append(f"Q({name!r})")
        return " + ".join(terms)


def new_frame(
    formula: Formula,
    data: NewData,
    exogs: Mapping[str, ArrayLike | None],
    like: ArrayLike | None = None,
) -> pd.DataFrame:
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
    columns: dict[str, np.ndarray] = {}
    for part in formula.parts:
        exog = data if part is formula.parts[0] else exogs.get(part.name)
        if exog is not None:
            values = np.asarray(exog, dtype=float).reshape(-1, len(part.columns))
            columns.update(zip(part.columns, values.T, strict=True))
    return pd.DataFrame(columns, index=None if columns else range(np.size(np.asarray(like))))
