"""Separate fits to many populations, one after another, where each has a baseline of its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import column
from ctglm.core.groups import members
from ctglm.core.messages import Message, held_warnings, warn, warn_and_note
from ctglm.core.rows import DROP, Rows
from ctglm.core.tables import Grouping, coordinate
from ctglm.core.types import Array, Options
from ctglm.estimates.estimate import Variables, result_table
from ctglm.models.formulas.syntax import caller_scope
from ctglm.models.results.checks import fit_check
from ctglm.models.results.model import Model
from ctglm.models.results.results import Results
from ctglm.models.results.statsmodels_adapter import require_single_level

R = TypeVar("R", bound=Results)


@dataclass(frozen=True)
class OneByOne(Generic[R]):
    """The model of all the rows, and the way to ``build`` one for a mask of rows."""

    whole: Model
    build: Callable[[Array], Model]
    populations: Grouping

    @classmethod
    def of(
        cls, make: Callable[..., Model], frame: pd.DataFrame, by: Sequence[str], options: Options
    ) -> Self:
        """Check all the rows. ``make`` takes the ``options`` of ``from_formula``."""
        given = {**options, "eval_env": caller_scope(options.get("eval_env"))}
        rows = Rows(frame, given.pop("subset", None), given.get("missing", DROP))
        for name in by:
            rows.drop_missing(column(frame, name), name)

        def build(chosen: Array) -> Model:
            return make(subset=chosen, **given)

        whole = build(rows.used)
        require_single_level(whole.metadata)
        return cls(whole, build, Grouping.of(frame, by, whole.problem.observations.positions))

    @property
    def names(self) -> list[str]:
        """The parameters that compare between populations, which a baseline's do not."""
        formula = self.whole.metadata.formula
        return [name for name in formula.names if name not in formula.baseline_names]

    def sizes(self, rows: Array) -> Options:
        """Return the size of a population, given its rows in the whole model."""
        raise NotImplementedError

    def failure(self, fit: R) -> str | None:
        """Return the reason that a fit is of no use, if there is one."""
        raise NotImplementedError

    def values(self, fit: R, alpha: float) -> Options:
        """Return a population's indices and statistics."""
        raise NotImplementedError

    def _fit(self, rows: Array, check: bool) -> tuple[R | None, str]:
        """Return one population's fit and "ok", or else the reason that it has none."""
        if not len(rows):
            return None, "no rows"
        observations = self.whole.problem.observations
        chosen = np.zeros(len(observations.index), dtype=bool)
        chosen[observations.positions[rows]] = True
        try:
            fit: R = self.build(chosen).fit(check=False)
        except ValueError as error:
            return None, str(error)
        if (reason := self.failure(fit)) is not None:
            return None, reason
        if check:
            warn(*fit_check(fit).warnings(fits=len(np.unique(self.populations.codes))))
        return fit, "ok"

    def table(
        self, first: Sequence[str], notes: list[str], alpha: float, check: bool, **attrs: Any
    ) -> xr.Dataset:
        """Fit every population. The variables ``first`` are there even if every fit fails."""
        whole, populations = self.whole, self.populations
        rows, estimates, statuses = [], [], []
        populations_of: dict[Message, list[int]] = {}
        for i, its_rows in enumerate(members(populations.codes, populations.size)):
            with held_warnings() as messages:
                fit, status = self._fit(its_rows, check)
                values = {} if fit is None else self.values(fit, alpha)
            statuses.append(status)
            rows.append({**self.sizes(its_rows), "status": str(status), **values})
            table = pd.DataFrame(columns=["estimate", "se"]) if fit is None else fit.to_frame()
            estimates.append(table[["estimate", "se"]].reindex(self.names).to_numpy(dtype=float))
            for message in dict.fromkeys(messages) if fit is not None else ():
                if message not in whole.notes:
                    populations_of.setdefault(message, []).append(i)
        table = pd.DataFrame(rows)
        table = table.reindex(columns=[*dict.fromkeys([*first, *table])])

        notes = [*notes, *whole.notes]
        for status in sorted(set(statuses) - {"ok", "no rows"}):
            failed = (table["status"] == status).to_numpy()
            groups = populations.describe(failed)
            warn_and_note(
                notes, Message("parity.failed", n=failed.sum(), groups=groups, reason=status)
            )
        for message, cells in populations_of.items():
            groups = populations.describe(table.index.isin(cells))
            warn_and_note(notes, Message("lists.about", subject=groups, note=message))

        variables: Variables = {k: ((), coordinate(x)) for k, x in table.items()}
        for k, name in enumerate(("params", "bse")):
            variables[name] = ("parameter",), np.array(estimates)[..., k]
        return result_table(
            variables,
            {"parameter": coordinate(self.names)},
            notes,
            populations,
            formula=whole.metadata.formula.text,
            errors=Message("errors.model" if whole.design is None else "errors.linearised"),
            alpha=alpha,
            **attrs,
        )
