"""Margins and contrasts, for any model that has indices."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core import limits
from ctglm.core.checks import as_list, column, level_among, match_column, refuse
from ctglm.core.groups import distinct, encode
from ctglm.core.messages import Message
from ctglm.core.notes import annotated
from ctglm.core.types import Ages, Array, Names, NewData
from ctglm.estimates.estimate import Estimate, columns_of
from ctglm.models.engine.groupings import mostly_in
from ctglm.models.formulas.arrays import new_frame
from ctglm.models.inference import margins
from ctglm.models.inference.margins import Averages, Population, Setting
from ctglm.models.inference.parameter_estimates import ParameterEstimates, Quantities
from ctglm.models.results.groups import group_means, term_named
from ctglm.models.results.prediction import (
    Conditional,
    conditional,
    groups_of,
    patterns,
)
from ctglm.models.results.results import Results, noted, notes_of_fit

# One column, several, or columns with the values to give them.
MarginValues = str | Sequence[str] | Mapping[str, object] | None


@dataclass(frozen=True)
class Averaging:
    """A fit's indices, the weight of each of its rows, and the columns that are ``held``."""

    fit: Results
    make: Callable[[ParameterEstimates], Quantities]
    weight: Array
    note: str
    held: Setting = field(default_factory=dict)

    def margins(self, requested: MarginValues, at: object, by: Names, alpha: float) -> pd.DataFrame:
        """Return the average indices at each value, within each group."""
        values = self._values(requested, at)
        settings = margins.settings(values)
        groups, population, (estimate, _, view) = self._population(values, by)
        averages = self._averages(population, estimate, settings)
        table = margins.levels_of(estimate, averages, alpha)
        return noted(self.fit, _labelled(table, settings, groups), alpha, [self.note], view)

    def contrasts(
        self, requested: MarginValues, at: object, reference: Hashable, by: Names, alpha: float
    ) -> pd.DataFrame:
        """Return the same, less those at the first column's reference value."""
        if not requested:
            raise ValueError(
                "Name the covariate whose levels are to be compared, as in contrasts('education')."
            )
        values = self._values(requested, at)
        name = next(iter(values))
        base = self._reference(name, reference, values[name])
        values[name] = [value for value in values[name] if value != base]
        if not values[name]:
            raise ValueError(
                f"{name} has no value but {base!r}, so there is nothing to compare. Give at least "
                "one other value."
            )
        settings = margins.settings(values)
        groups, population, (estimate, _, view) = self._population(values, by)
        averages = self._averages(population, estimate, settings)
        bases = self._averages(population, estimate, margins.settings({**values, name: [base]}))
        table = margins.differences_of(estimate, averages, bases * len(values[name]), alpha)
        notes = [Message("margins.contrast", name=name, base=base), self.note]
        table = noted(self.fit, _labelled(table, settings, groups), alpha, notes, view)
        table.attrs["reference"] = str(base)
        return table

    def _averages(
        self, population: Population, estimate: ParameterEstimates, settings: list[Setting]
    ) -> list[Averages]:
        limits.MARGIN_ROWS.check(
            len(settings) * max(population.shares.shape),
            f"{len(settings):,} values for {max(population.shares.shape):,} patterns of "
            "covariates make {} rows to average",
            "Use fewer values, or round the continuous covariates.",
        )
        return [population.average(estimate, self.make(estimate), setting) for setting in settings]

    def _values(self, requested: MarginValues, at: object) -> dict[str, list[Hashable]]:
        covariates = self.fit.model.problem.observations.covariates
        if at is not None and not isinstance(requested, str):
            raise ValueError(
                "at= goes with one covariate. For several, pass a dict of values as the first "
                "argument, such as {'parity': [1, 2], 'residence': ['urban']}."
            )
        wanted = (
            requested if isinstance(requested, Mapping) else dict.fromkeys(as_list(requested), at)
        )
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
        of_formula = covariates.formula.reference_level(name)
        return of_formula if of_formula in values else values[0]

    def _population(
        self, values: Mapping[str, object], by: Names
    ) -> tuple[pd.DataFrame, Population, Conditional]:
        covariates = self.fit.model.problem.observations.covariates
        columns = pd.DataFrame({name: rows_of(self.fit, name) for name in as_list(by)})
        if both := [name for name in columns if match_column(values, name)]:
            raise ValueError(
                f"{both[0]} cannot be both set and used for by=. Give it either as the covariate "
                "or in by=."
            )
        group, example = distinct([x.values for _, x in columns.items()], covariates.n, sort=True)
        groups = columns.iloc[example] if columns.shape[1] else pd.DataFrame(index=[0])
        given = conditional(self.fit, _subgroup_levels(self.fit, columns, group), averaging=True)
        covariates = replace(covariates, place=given.place)
        return groups, Population.of(covariates, self.weight, group, list(values)), given


def _subgroup_levels(fit: Results, by: pd.DataFrame, subgroup: Array) -> dict[int, Array]:
    """Return each row's group under the random terms that subgroups stand for.

    Those are the groups that subgroups lie in. Failing that, they are the groups that make up a
    subgroup which the formula does not know, as districts make up a province.
    """
    observations = fit.model.problem.observations
    terms = zip(fit.model.metadata.formula.random, observations.groupings.terms, strict=True)
    codes = {
        i: (grouping.codes, term.added) for i, (term, grouping) in enumerate(terms) if by.shape[1]
    }
    levels = {i: grouping for i, (grouping, _) in codes.items() if mostly_in(subgroup, grouping)}
    for name, values in by.items() if not levels else ():
        if match_column(observations.covariates.columns, name) is None:
            larger = encode(values.values)[0].astype(np.int64)
            inside = [
                i
                for i, (grouping, added) in codes.items()
                if not added and mostly_in(grouping, larger)
            ]
            levels |= {i: codes[i][0] for i in inside}
    return groups_of(fit).with_parents(levels) if levels else {}


def _labelled(
    estimates: Mapping[str, Estimate], settings: list[Setting], groups: pd.DataFrame
) -> pd.DataFrame:
    """Put each row's group and setting before it, and order the rows by group."""
    table = pd.DataFrame(columns_of(estimates))
    setting, group = np.divmod(np.arange(len(table)), len(groups))
    sides = groups.iloc[group], pd.DataFrame(settings).iloc[setting]
    labels = pd.concat([side.reset_index(drop=True) for side in sides], axis=1)
    labels = labels.rename(columns={name: f"{name}_covariate" for name in table})
    return labels.join(table).iloc[np.argsort(group, kind="stable")].reset_index(drop=True)


class MarginResults(Results):
    """Results whose indices need no argument but the covariates."""

    def _averaging(self) -> Averaging:
        raise NotImplementedError

    def margins(
        self,
        covariate: MarginValues = None,
        at: object = None,
        *,
        by: Names = (),
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the mean indices when a covariate is set to each of its values.

        Every row of the fit is given the same value of the covariate, and keeps its other
        covariates. The rows' indices are then averaged. So birth intervals are compared at the same
        ages and parities.

        Parameters
        ----------
        covariate : str, list of str or dict, optional
            The column to set, in every term that uses it. A list gives every combination of several
            columns. A dict gives the values for each column. By default, the rows are averaged as
            they are.
        at : list, optional
            The values to give the covariate. The default is each level, or the quartiles of a
            number that has many values.
        by : str or list of str, default ()
            Columns that define subgroups, each of which gets its own average. They need not be in
            the formula. A subgroup such as a district uses its own random effects.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each subgroup and value, with the columns of `indices`. Each index is the mean
            of the rows' own indices, weighted by any sampling weights.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_lives(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> intervals = ctglm.birth_intervals(survey)
        >>> fit = ctglm.ParityProgression.from_formula(
        ...     "months ~ residence | residence | residence", intervals, design=survey.design
        ... ).fit()
        >>> print(fit.margins("residence")[["residence", "median_interval"]].round())
          residence  median_interval
        0     urban             53.0
        1     rural             48.0
        """
        return self._averaging().margins(covariate, at, by, alpha)

    def contrasts(
        self,
        covariate: MarginValues,
        at: object = None,
        *,
        reference: Hashable = None,
        by: Names = (),
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the differences between the `margins` of a covariate, with their tests.

        Parameters
        ----------
        covariate : str, list of str or dict
            The column whose values are compared. With a list of columns, or a dict of columns and
            their values, the first is compared at each value of the others.
        at : list, optional
            The values to give the covariate. The default is each level, or the quartiles of a
            number that has many values.
        reference : str or number, optional
            The value to compare with. The default is the formula's reference level, or else the
            first value.
        by : str or list of str, default ()
            Columns that define subgroups, each of which gets its own average. They need not be in
            the formula. A subgroup such as a district uses its own random effects.
        alpha : float, default 0.05
            One minus the confidence level. The value 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each subgroup, and for each value other than the reference. The columns are
            those of `margins`, but each holds the difference from the reference. Each index also
            has a two-sided ``_pvalue``.

        Examples
        --------
        >>> import ctglm
        >>> data = ctglm.datasets.simulate_survey(1000).data  # synthetic
        >>> survey = ctglm.read_dhs(data, keep={"v025": "residence"})
        >>> women = ctglm.first_event(survey, "union")
        >>> fit = ctglm.CoaleMcNeil.from_formula(
        ...     "event_age ~ residence", women, design=survey.design
        ... ).fit()
        >>> print(fit.contrasts("residence")[["residence", "mean", "mean_se"]].round(1))
          residence  mean  mean_se
        0     rural  -1.6      0.3
        """
        return self._averaging().contrasts(covariate, at, reference, by, alpha)


def effects(
    fit: Results,
    grouping: str | None,
    newdata: NewData,
    make: Callable[[ParameterEstimates], Quantities],
    averaging: Callable[[], Averaging],
    alpha: float,
    ages: Ages | None = None,
) -> xr.Dataset:
    """Return each group's indices, at some covariates or else over its own rows."""
    formula = fit.model.metadata.formula
    term = term_named(formula.random, grouping)
    levels, held = np.arange(formula.random[term].levels), dict[str, Hashable]()
    named: Mapping[int, Array] = {}
    if newdata is None and formula.factors:
        means, observations = averaging(), fit.model.problem.observations
        rows = (observations.covariates, means.weight, observations.groupings.terms[term].codes)
        held = dict(means.held)
        note = Message("multilevel.own_women")
    else:
        chosen = patterns(fit, newdata, ages)
        covariates, named = chosen.covariates, chosen.levels
        if covariates.n != 1:
            raise ValueError(
                f"newdata has {covariates.n} rows. Give one set of covariates for all groups, in "
                "one row."
            )
        rows = (covariates.take(0 * levels), np.ones(len(levels)), levels)
        note = Message("multilevel.own")
    table = group_means(fit.estimate, groups_of(fit), term, make, rows, held, named, alpha)
    return annotated(table, [note, Message("multilevel.intervals"), *notes_of_fit(fit)])


def rows_of(fit: Results, name: str) -> pd.Series:
    """Return a column in the rows of a fit, whether or not it is in the formula."""
    observations, frame, live = fit.model.problem.observations, fit.model.as_fitted, fit.model.frame
    if frame is not None and live is not None and match_column(frame.columns, name) is None:
        # A column that was added since can be used if the rows are as they were.
        frame = live if live.reindex(columns=frame.columns).equals(frame) else None
    if (match := match_column(observations.covariates.columns, name)) is not None:
        values = observations.covariates.columns[match]
    elif (match := match_column(grouped := observations.groupings.columns(), name)) is not None:
        values = grouped[match]
    elif frame is None:
        raise ValueError(
            f"{name} is not in the formula, and the fit's data have been saved or changed since. "
            "Fit again to use it."
        )
    else:
        values = column(frame, name).iloc[observations.positions].reset_index(drop=True)
    refuse(values.isna(), f"{name} is missing", "Give those rows a level, or fit without them.")
    return values


def rows_like(fit: Results, newdata: NewData) -> Array:
    """Return which of a fit's rows have all the values of any row of new data."""
    frame = new_frame(fit.model.metadata.formula, newdata, {})
    same = np.ones((len(frame), fit.nobs), dtype=bool)
    for name, requested in frame.items():
        codes, levels = encode(rows_of(fit, name).values)
        known = levels.tolist()
        same &= codes == np.array([[known.index(level_among(name, x, known))] for x in requested])
    if not same.any():
        raise ValueError(
            "No row of the fit has all those values. Give fewer columns in newdata, or other "
            "values."
        )
    return np.asarray(same.any(axis=0))
