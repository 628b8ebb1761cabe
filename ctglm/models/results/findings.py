"""Margins and contrasts, for any model that has indices."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ctglm.core.checks import as_list, column, match_column, refuse
from ctglm.core.groups import distinct
from ctglm.core.types import Array, Names
from ctglm.models.inference import margins
from ctglm.models.inference.estimate import Quantities
from ctglm.models.inference.margins import Population, Setting
from ctglm.models.results.results import Results, noted

# One column, several, or columns with the values to give them.
Asked = str | Sequence[str] | Mapping[str, object] | None


@dataclass(frozen=True)
class Averaging:
    """A fit's indices, the weight of each of its rows, and the columns that are ``held``."""

    fit: Results
    quantities: Quantities
    weight: Array
    note: str
    held: Setting = field(default_factory=dict)

    def margins(self, asked: Asked, at: object, by: Names, alpha: float) -> pd.DataFrame:
        """Return the average indices at each value, within each group."""
        values = self._values(asked, at)
        groups, population = self._population(values, by)
        settings = margins.settings(values)
        found = [population.average(self.quantities, setting) for setting in settings]
        table = margins.levels_table(self.fit.estimate, found, alpha)
        return self._labelled(table, settings, groups, [], alpha)

    def contrasts(
        self, asked: Asked, at: object, reference: Hashable, by: Names, alpha: float
    ) -> pd.DataFrame:
        """Return the same, less those at the first column's reference value."""
        if not asked:
            raise ValueError("Name the covariate whose levels are to be compared.")
        values = self._values(asked, at)
        name = next(iter(values))
        base = self._reference(name, reference, values[name])
        values[name] = [value for value in values[name] if value != base]
        if not values[name]:
            raise ValueError(f"{name} has no value but {base!r}, so there is nothing to compare.")
        groups, population = self._population(values, by)
        settings = margins.settings(values)
        found = [population.average(self.quantities, setting) for setting in settings]
        rest = margins.settings({**values, name: [base]})
        bases = [population.average(self.quantities, setting) for setting in rest]
        table = margins.differences_table(
            self.fit.estimate, found, bases * len(values[name]), alpha
        )
        note = f"Each row is its margin minus that at {name} = {base}."
        table = self._labelled(table, settings, groups, [note], alpha)
        table.attrs["reference"] = str(base)
        return table

    def _values(self, asked: Asked, at: object) -> dict[str, list[Hashable]]:
        covariates = self.fit.model.problem.observations.covariates
        if at is not None and not isinstance(asked, str):
            raise ValueError("at= goes with one covariate. For several, pass a dict of values.")
        wanted = asked if isinstance(asked, Mapping) else dict.fromkeys(as_list(asked), at)
        named = {margins.covariate(covariates, name): x for name, x in wanted.items()}
        values = {k: margins.values_of(covariates, k, self.weight, x) for k, x in named.items()}
        margins.warn_of_relatives(
            covariates, list(values), self.fit.model.problem.observations.women
        )
        return values | {name: [x] for name, x in self.held.items() if name not in values}

    def _reference(self, name: str, given: Hashable, values: list[Hashable]) -> Hashable:
        """Return the value asked for, or else the formula's reference level, or else the first."""
        covariates = self.fit.model.problem.observations.covariates
        if given is not None:
            return margins.values_of(covariates, name, self.weight, [given])[0]
        own = covariates.formula.reference_level(name)
        return own if own in values else values[0]

    def _population(
        self, values: Mapping[str, object], by: Names
    ) -> tuple[pd.DataFrame, Population]:
        covariates = self.fit.model.problem.observations.covariates
        columns = pd.DataFrame({name: rows_of(self.fit, name) for name in as_list(by)})
        if both := [name for name in columns if match_column(values, name)]:
            raise ValueError(f"{both[0]} cannot be both set and used for by=. Choose one.")
        group, example = distinct([x.values for _, x in columns.items()], covariates.n, sort=True)
        groups = columns.iloc[example] if columns.shape[1] else pd.DataFrame(index=[0])
        return groups, Population.of(covariates, self.weight, group, list(values))

    def _labelled(
        self,
        table: pd.DataFrame,
        settings: list[Setting],
        groups: pd.DataFrame,
        notes: list[str],
        alpha: float,
    ) -> pd.DataFrame:
        """Put each row's group and setting before it, and order the rows by group."""
        setting, group = np.divmod(np.arange(len(table)), len(groups))
        sides = groups.iloc[group], pd.DataFrame(settings).iloc[setting]
        labels = pd.concat([side.reset_index(drop=True) for side in sides], axis=1)
        labels = labels.rename(columns={name: f"{name}_covariate" for name in table})
        table = labels.join(table).iloc[np.argsort(group, kind="stable")].reset_index(drop=True)
        return noted(self.fit, table, alpha, [*notes, self.note])


def rows_of(fit: Results, name: str) -> pd.Series:
    """Return a column in the rows of a fit, whether or not it is in the formula."""
    observations, frame = fit.model.problem.observations, fit.model.frame
    if (own := match_column(observations.covariates.columns, name)) is not None:
        values = observations.covariates.columns[own]
    elif frame is None or not frame.index.equals(observations.index):
        raise ValueError(
            f"{name} is not in the formula, and the fit's data have been saved or changed since. "
            "Fit again to use it."
        )
    else:
        values = column(frame, name).iloc[observations.positions].reset_index(drop=True)
    refuse(values.isna(), f"{name} is missing", "Give those rows a level, or fit without them.")
    return values
