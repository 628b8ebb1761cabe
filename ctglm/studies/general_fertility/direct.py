"""General fertility, held against the direct rates of the same women.

The model's rate is worked out for every episode of all the women, married or not. Its mean in each
age group is then set beside the direct rate, as in the check of a single fit. The errors are those
of the direct rates. They are on the safe side, because the model's rates move with the direct ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ctglm.builders.source import Rebuild, source_of
from ctglm.core.ages import AGE_GROUP, age_band, age_edges, age_label
from ctglm.core.checks import listing
from ctglm.core.groups import LOOKED_AT, distinct, ratio
from ctglm.core.messages import Message, held_warnings, warn_and_note
from ctglm.core.spelling import option
from ctglm.core.types import Array
from ctglm.estimates.distributions import ReferenceDistribution
from ctglm.measures.rates import rates
from ctglm.models.checking.fit_check import describe, find_gaps, misfit, place_of
from ctglm.models.checking.tabulator import Compared, Comparison, Gap, by_level
from ctglm.models.checking.variables import ALL, Variable
from ctglm.models.coale_trussell.diagnostics.tabulator import (
    LARGE_RATE,
    LARGE_TOTAL,
    direct_rates,
    rates_compared,
)
from ctglm.models.formulas.factors import Factor
from ctglm.models.results.results import Results
from ctglm.studies.general_fertility.joint_fits import JointFits

_LEVEL = "ctglm level"
# The two fits are of the same women if the marital one has this share of those who are married.
_SAME_WOMEN = 0.7
# A number with more values than this is rounded to as many, which keeps the patterns few.
_MOST_VALUES = 20
# A smaller share of births before a union explains no gap.
_MATERIAL = 0.05


def compare_with_direct(joint: JointFits, notes: list[str]) -> None:
    """Warn if the rates of all women are missed, and note the direct TFR or why there is none."""
    rebuild = source_of(joint.marital.model.as_fitted)
    if rebuild is None:
        notes.append(Message("general_fertility.no_histories"))
        return
    # The fits have given their own warnings already.
    with held_warnings():
        check = _DirectCheck.of(joint, rebuild)
        gaps = [] if check is None else check.gaps()
    if check is None:
        notes.append(Message("general_fertility.other_women"))
        return
    notes.extend(check.notes())
    if gaps:
        warn_and_note(notes, misfit([describe(gap) for gap in gaps], check.remedies(gaps)))


def _used(fit: Results, names: Sequence[str]) -> pd.DataFrame:
    """Return some columns in the rows of a fit."""
    frame = fit.model.as_fitted
    assert frame is not None
    return frame[list(names)].iloc[fit.model.problem.observations.positions]


def _columns(fit: Results | None) -> list[str]:
    """Return the columns that a fit's predictions read."""
    if fit is None:
        return []
    formula = fit.model.metadata.formula
    names = [name for factor in formula.factors.values() for name in factor.columns]
    return names + [name for term in formula.random if not term.added for name in term.columns]


def _is_among(rows: pd.DataFrame, others: pd.DataFrame) -> Array:
    """Tell which rows are also rows of another frame with the same columns."""
    both = [np.append(np.asarray(rows[name]), np.asarray(others[name])) for name in rows]
    codes = distinct(both, len(rows) + len(others))[0]
    return np.isin(codes[: len(rows)], codes[len(rows) :])


@dataclass(frozen=True)
class _DirectCheck:
    """All women's episodes, of which those ``used`` have a fitted ``rate``."""

    joint: JointFits
    rebuild: Rebuild
    episodes: pd.DataFrame
    used: Array
    keys: list[str]  # the columns that name a woman

    @classmethod
    def of(cls, joint: JointFits, rebuild: Rebuild) -> "_DirectCheck | None":
        """Find the women and their covariates; None if they are not known, or not the fits' own."""
        marital, marriage = joint.marital, joint.marriage
        try:
            episodes = rebuild(ages=(joint.edges[0], joint.edges[-1]))
        except ValueError:  # An ever-married sample may have no all-women factors.
            return None
        keys = [name for name in ("survey", "woman") if name in episodes]
        frames = [fit.model.as_fitted for fit in (marital, marriage) if fit is not None]
        if any(frame is None or not set(keys) <= set(frame) for frame in frames):
            return None
        design = marital.model.design
        named = [] if design is None else [design.weight, design.strata, design.psu]
        if not set(filter(None, named)) <= set(episodes):
            return None
        used = np.ones(len(episodes), dtype=bool)
        if marriage is not None:
            # These rows have the covariates as the user recoded them, for single women too.
            wanted = dict.fromkeys([*_columns(marriage), *_columns(marital)])
            names = [k for k in wanted if k in frames[1] and k not in keys]
            women = _used(marriage, [*keys, *names]).drop_duplicates(keys)
            used = _is_among(episodes[keys], women[keys])
            matched = episodes[keys].merge(women, how="left", on=keys)
            episodes = episodes.assign(**{name: matched[name].values for name in names})
        check = cls(joint, rebuild, episodes, used, keys)
        if not set(check.columns) <= set(episodes):
            return None
        complete = episodes[check.columns].notna().all(axis=1).to_numpy()
        check = replace(check, used=used & complete & check._known_levels())
        return check if check.used.any() and check._same_women() else None

    @cached_property
    def columns(self) -> list[str]:
        """Those that the two fits read, but for one that follows from the age at marriage."""
        names = dict.fromkeys([*_columns(self.joint.marital), *_columns(self.joint.marriage)])
        return [name for name in names if name != self.joint.following]

    @cached_property
    def _married(self) -> pd.DataFrame:
        """The episodes since the first union, of all the survey's women."""
        return self.rebuild(ages=(self.joint.edges[0], self.joint.edges[-1]), marital=True)

    def _known_levels(self) -> Array:
        """Tell which episodes have a level of every category that the fits have seen."""
        known = np.ones(len(self.episodes), dtype=bool)
        for factor in self._factors:
            if factor.levels is not None and factor.label in self.columns:
                known &= self.episodes[factor.label].isin(factor.levels).to_numpy()
        return known

    def _same_women(self) -> bool:
        """Tell whether the marital fit has these women, with the same covariates, and few others."""
        marital, women = self.joint.marital, self.episodes[self.used]
        own = [name for name in self.columns if name in _columns(marital)]
        names = list(dict.fromkeys([*self.keys, *own]))
        fitted = _used(marital, names)
        some = fitted.iloc[:: 1 + len(fitted) // LOOKED_AT]
        among = _is_among(some[self.keys], women[self.keys])
        if among.mean() < _SAME_WOMEN or _is_among(some[among], women[names]).mean() < 0.95:
            return False
        low, high = marital.model.spec.fitted
        married = self._married[self._married["age_start"].between(low, high, "left")][self.keys]
        married = married[_is_among(married, women[self.keys])]
        return bool(_is_among(married, fitted[self.keys]).mean() >= _SAME_WOMEN)

    @cached_property
    def _rows(self) -> pd.DataFrame:
        return self.episodes[self.used]

    @cached_property
    def _factors(self) -> list[Factor]:
        fits = filter(None, (self.joint.marital, self.joint.marriage))
        return [x for fit in fits for x in fit.model.metadata.formula.factors.values()]

    @cached_property
    def _levels(self) -> dict[str, bool]:
        """Each covariate, and whether a fit takes it as a category."""
        factors = self._factors
        categories = {factor.label for factor in factors if factor.levels is not None}
        names = [name for factor in factors for name in factor.columns if name in self.columns]
        return {name: name in categories for name in names}

    @cached_property
    def _fitted(self) -> Array:
        """The model's rate in each episode."""
        table = self._rows[self.columns].reset_index(drop=True)
        for name, values in table.items():
            numeric = values.dtype.kind in "iuf" and self._levels.get(name) is False
            if numeric and values.nunique() > _MOST_VALUES:
                group = pd.qcut(values, _MOST_VALUES, labels=False, duplicates="drop")
                table[name] = values.groupby(group).transform("quantile", 0.5, "nearest")
        pattern, example = distinct([x.values for _, x in table.items()], len(table))
        asfr = replace(self.joint, table=table.iloc[example].reset_index(drop=True)).rates()
        middle = (self._rows["age_start"] + self._rows["age_end"]).to_numpy() / 2
        return np.asarray(asfr[pattern, age_band(middle, self.joint.edges)])

    def _weighted(self, rows: pd.DataFrame, name: str) -> Array:
        design = self.joint.marital.model.design
        weight = rows[design.weight].to_numpy() if design and design.weight else 1
        return np.asarray(rows[name].to_numpy() * weight)

    def _variables(self) -> list[Variable]:
        variables = [Variable(ALL, [ALL], np.zeros(len(self._rows), dtype=int))]
        for name, is_category in self._levels.items():
            values = self._rows[name].astype("category") if is_category else self._rows[name]
            variables.append(Variable.of(name, values.values, slice(None), None))
        return [x for x in variables if x.is_whole_sample or x.size > 1]

    @cached_property
    def _edges(self) -> Array:
        """Those of the age groups in which the women have lived a year of age or more."""
        edges = age_edges((self.joint.edges[0], self.joint.edges[-1]), AGE_GROUP)
        first = np.searchsorted(edges, self._rows["age_start"].min(), "right") - 1
        return edges[first : np.searchsorted(edges, self._rows["age_end"].max() - 1) + 1]

    def _compare(self, variable: Variable) -> tuple[Comparison, Array, Array]:
        """Return the comparison, its errors over (level, quantity), and each level's df."""
        edges, rows, level = self._edges, self._rows, np.zeros(len(self.episodes), dtype=int)
        level[self.used] = variable.codes
        with held_warnings() as messages:
            direct = rates(
                self.episodes.assign(**{_LEVEL: level}),
                by=_LEVEL,
                design=self.joint.marital.model.design,
                ages=(edges[0], edges[-1]),
                subset=self.used,
            )
        observed = np.column_stack([direct["tfr"], direct["asfr"].transpose(_LEVEL, "age")])
        se = np.column_stack([direct["tfr_se"], direct["asfr_se"].transpose(_LEVEL, "age")])
        if any(message.code.startswith("all_women.") for message in messages):
            # An ever-married sample has no true factor for these groups, and so no direct rates.
            observed = observed * np.nan

        group = age_band(rows["age_start"].to_numpy(), edges)
        inside = (rows["age_start"] < edges[-1]).to_numpy()

        def total(values: Array) -> Array:
            return by_level(variable, np.arange(len(rows)), group, len(edges) - 1, values * inside)

        years = self._weighted(rows, "exposure")
        by_age = ratio(total(years * self._fitted), total(years))
        fitted = np.column_stack([by_age @ np.diff(edges), by_age])
        # Where a group happens to have few births, its direct error is too small.
        poisson = ratio(by_age, total(rows["exposure"].to_numpy()))
        se = np.maximum(se, np.sqrt(np.column_stack([poisson @ np.diff(edges) ** 2, poisson])))

        limit = LARGE_RATE * np.maximum(observed, fitted)
        limit[:, 0] = LARGE_TOTAL
        of_total = Compared("tfr", "check.tfr", age_label(edges[0], edges[-1]))
        quantities = [of_total, *rates_compared(edges, on_request=False)]
        comparison = Comparison(variable, quantities, observed, fitted, limit, np.zeros(0))
        df = direct["design_df"].to_numpy() if "design_df" in direct else np.full(len(se), np.inf)
        return comparison, se, df

    @cached_property
    def _compared(self) -> list[tuple[Comparison, Array, Array]]:
        return [self._compare(variable) for variable in self._variables()]

    def gaps(self) -> list[Gap]:
        """Return what is missed in the whole sample, or at a level that the result shows."""
        errors = {comparison.variable.name: (se, df) for comparison, se, df in self._compared}

        def tests(comparison: Comparison, wanted: Array) -> tuple[Array, Array]:
            se, df = errors[comparison.variable.name]
            statistic = ratio(comparison.observed - comparison.fitted, se)
            pvalue = ReferenceDistribution(df[:, None]).pvalues(statistic)
            return se, np.where(wanted, pvalue, np.nan)

        gaps = find_gaps([comparison for comparison, _, _ in self._compared], tests)
        return sorted(filter(self._is_shown, gaps), key=lambda gap: gap.quantity > 0)

    def _is_shown(self, gap: Gap) -> bool:
        variable, table = gap.variable, self.joint.table
        if variable.is_whole_sample or variable.edges is not None or variable.name not in table:
            return True
        shown = [listing([value]) for value in table[variable.name].unique()]
        return listing([variable.labels[gap.level]]) in shown

    def notes(self) -> list[Message]:
        """Give the whole sample's direct TFR beside the model's."""
        whole = self._compared[0][0]
        if np.isnan(whole.observed[0, 0]):
            return [Message("general_fertility.other_women")]
        values = {"observed": whole.observed[0, 0], "fitted": whole.fitted[0, 0]}
        return [Message("general_fertility.direct", at=whole.quantities[0].at, **values)]

    def _before_union(self, gap: Gap) -> float:
        """Return the share of a level's births that came before a first union."""
        rows = self._rows[gap.variable.codes == gap.level]
        names = [*self.keys, *(name for name in ("period",) if name in rows)]
        married = self._married[_is_among(self._married[names], rows[names])]
        births = [self._weighted(x, "births").sum() for x in (married, rows)]
        return float(1 - ratio(*births, empty=1))

    def remedies(self, gaps: Sequence[Gap]) -> list[Message]:
        """Name the births that the model leaves out, or else the baseline; and the direct rates."""
        too_low = [gap for gap in gaps if gap.values[0] > gap.values[1]]
        worst = max(too_low, key=lambda gap: (gap.quantity == 0, gap.size), default=None)
        share = 0.0 if worst is None else self._before_union(worst)
        remedies = []
        if worst is not None and share > _MATERIAL:
            where = place_of(worst)
            remedies.append(Message("general_fertility.before_union", where=where, share=share))
        elif self.joint.marital.model.spec.baseline is None:
            baseline = option("baseline", True)
            remedies.append(Message("general_fertility.try_baseline", option=baseline))
        names = [x.variable.name for x in gaps if not x.variable.is_whole_sample]
        return [*remedies, direct_rates([name for name in names if self._levels[name]])]
