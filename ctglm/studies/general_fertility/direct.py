"""General fertility, held against the direct rates of the same women.

The model's rate is worked out for every episode of all the women, married or not. Its mean in each
age group is then set beside the direct rate, as in the check of a single fit. A PSU's influence on
a difference is its residual births over the woman-years, less what it does to the model's rate
through the estimates of both fits. That last part makes the errors much smaller. It is left out
with random effects, and in an ever-married sample, whose all-women factors have unknown errors of
their own. The check is then less keen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ctglm.builders.source import source_of
from ctglm.core.ages import AGE_GROUP, age_band, age_edges, age_label
from ctglm.core.all_women import FACTOR
from ctglm.core.checks import listing
from ctglm.core.groups import distinct, ratio
from ctglm.core.messages import Message, held_warnings, warn, warn_and_note
from ctglm.core.provenance import women_of
from ctglm.core.spelling import option
from ctglm.core.types import Array
from ctglm.estimates.delta import Quantity
from ctglm.estimates.distributions import ReferenceDistribution
from ctglm.estimates.sample import Domains, Sample
from ctglm.estimates.survey import draw
from ctglm.measures.rates import rates
from ctglm.models.checking.errors import TOWARDS_OBSERVED, level_support
from ctglm.models.checking.fit_check import GAPS_NAMED, describe, find_gaps, misfit, place_of
from ctglm.models.checking.tabulator import Compared, Comparison, Gap
from ctglm.models.checking.variables import ALL, Variable
from ctglm.models.coale_trussell.diagnostics.tabulator import (
    LARGE_RATE,
    LARGE_TOTAL,
    direct_rates,
    rates_compared,
)
from ctglm.models.results.prediction import Fit, provenance_of_fit
from ctglm.studies.general_fertility.joint_fits import JointFits
from ctglm.studies.general_fertility.women import AllWomen, place_among

_LEVEL = "ctglm level"
# A number with more values than this is rounded to as many, which keeps the patterns few.
_MOST_VALUES = 20
# A smaller share of births before a union explains no gap.
_MATERIAL = 0.05


def compare_with_direct(joint: JointFits, notes: list[str]) -> None:
    """Warn if the rates of all women are missed, and note the direct TFR or why there is none."""
    marital = joint.marital
    rebuild = source_of(marital.model.as_fitted)
    if rebuild is None:
        _say_unchecked(marital, notes)
        return
    # The fits have given their own warnings already.
    with held_warnings():
        women = AllWomen.of(joint, rebuild)
        if women is None:
            notes.append(Message("general_fertility.other_women"))
            return
        check = _DirectCheck(women)
        gaps = check.gaps()
        remedies = check.remedies(gaps) if gaps else []
    notes.append(check.note())
    if gaps:
        warn_and_note(notes, misfit([describe(gap) for gap in gaps], remedies))


def _say_unchecked(marital: Fit, notes: list[str]) -> None:
    """Note that there are no histories to compare with, and warn if they were lost."""
    provenance = provenance_of_fit(marital)
    if provenance.census_estimates or not provenance.recorded:
        notes.append(Message("general_fertility.of_table"))
        return
    unchecked = Message("general_fertility.no_histories")
    notes.append(unchecked)
    # A saved fit may know that few births are left out.
    share = marital.model.spec.before_union
    if share is None or share > _MATERIAL:
        warn(unchecked)


class _ByAge(NamedTuple):
    """A comparison, and what its errors need. A *place* is one age group of one level."""

    comparison: Comparison
    place: Array  # of each episode
    fitted: Quantity  # the mean rate in each place
    exposure: Array  # in each place, as the direct rates count it


@dataclass(frozen=True)
class _DirectCheck:
    """The direct and the fitted rates of some women."""

    women: AllWomen

    @cached_property
    def _is_category(self) -> dict[str, bool]:
        """Each covariate, and whether a fit takes it as a category."""
        factors, columns = self.women.factors, self.women.columns
        categories = {factor.label for factor in factors if factor.levels is not None}
        names = [name for factor in factors for name in factor.columns if name in columns]
        return {name: name in categories for name in names}

    @cached_property
    def _through_fits(self) -> bool:
        """Whether the errors allow for the estimates of the fits."""
        random = any(fit.model.metadata.formula.random for fit in self.women.fits)
        return not random and FACTOR not in self.women.episodes

    @cached_property
    def _fitted(self) -> tuple[Quantity, Array]:
        """The model's rate in each pattern and year of age, and which of those each episode has."""
        joint, rows = self.women.joint, self.women.rows
        table = rows[self.women.columns].reset_index(drop=True)
        for name, values in table.items():
            numeric = values.dtype.kind in "iuf" and self._is_category.get(name) is False
            if numeric and values.nunique() > _MOST_VALUES:
                group = pd.qcut(values, _MOST_VALUES, labels=False, duplicates="drop")
                table[name] = values.groupby(group).transform("quantile", 0.5, "nearest")
        pattern, example = distinct([x.values for _, x in table.items()], len(table))
        patterns = table.iloc[example].reset_index(drop=True)
        year = age_band(rows["age_start"].to_numpy(), joint.edges)
        asfr = replace(joint, table=patterns).rates(self._through_fits)
        return asfr, pattern * (len(joint.edges) - 1) + year

    @cached_property
    def _domains(self) -> Domains:
        women, design = self.women, self.women.joint.marital.model.design
        if design is None:
            return Domains(Sample.clustered(np.asarray(women_of(women.rows))))
        return Domains(draw(design, women.episodes).take(women.used))

    def _weighted(self, name: str) -> Array:
        return np.asarray(self.women.rows[name].to_numpy() * self._domains.sample.weight)

    @cached_property
    def _influence(self) -> Array:
        """That of each PSU on the parameters of both fits, as (PSU, parameter)."""
        domains = self._domains
        parts = [np.zeros((domains.units, 0))]
        for fit in self.women.fits if self._through_fits else ():
            problem, row = fit.model.problem, self.women.rows_of(fit)
            # Women with no episode go to one more unit, which is then left out.
            unit = np.where(row < 0, domains.units, domains.unit[row])
            eta = problem.predictors(fit.fit_result.params)
            scores = problem.score_totals(eta, unit, domains.units + 1)[:-1]
            parts.append(scores @ fit.fit_result.inverse)
        return np.hstack(parts)

    def _variables(self) -> list[Variable]:
        rows = self.women.rows
        variables = [Variable(ALL, [ALL], np.zeros(len(rows), dtype=int))]
        for name, is_category in self._is_category.items():
            values = rows[name].astype("category") if is_category else rows[name]
            variables.append(Variable.of(name, values.values, slice(None), None))
        return [x for x in variables if x.is_whole_sample or x.size > 1]

    @cached_property
    def _edges(self) -> Array:
        """Those of the age groups in which some woman has lived a year of age."""
        rows, limits = self.women.rows, self.women.joint.edges[[0, -1]]
        edges = age_edges(tuple(limits), AGE_GROUP)
        first = np.searchsorted(edges, rows["age_start"].min(), "right") - 1
        return edges[first : np.searchsorted(edges, rows["age_end"].max() - 1) + 1]

    def _direct(self, variable: Variable) -> tuple[Array, Array]:
        """Return the rates as (level, age group), and the weighted woman-years behind them."""
        women, edges = self.women, self._edges
        level = np.zeros(len(women.episodes), dtype=int)
        level[women.used] = variable.codes
        with held_warnings() as messages:
            table = rates(
                women.episodes.assign(**{_LEVEL: level}),
                by=_LEVEL,
                design=women.joint.marital.model.design,
                ages=(edges[0], edges[-1]),
                subset=women.used,
            ).transpose(_LEVEL, "age")
        asfr, exposure = table["asfr"].to_numpy(), table["exposure"].to_numpy()
        # An ever-married sample may have no true factor for these groups, and so no direct rates.
        if any(message.code.startswith("all_women.") for message in messages):
            asfr = asfr * np.nan
        return asfr, exposure

    def _compare(self, variable: Variable) -> _ByAge:
        edges, (asfr, which) = self._edges, self._fitted
        direct, exposure = self._direct(variable)
        start = self.women.rows["age_start"].to_numpy()
        place = variable.codes.astype(np.int64) * (len(edges) - 1) + age_band(start, edges)
        years = self._weighted("exposure") * (start < edges[-1])
        shares = ratio(years, np.bincount(place, years)[place], 0)
        mean = asfr.combined(
            sparse.coo_array((shares, (place, which)), (direct.size, asfr.value.size))
        )

        # The first quantity is the TFR, and the rest are the rates.
        sums = np.vstack([np.diff(edges), np.eye(len(edges) - 1)])
        fitted = np.where(exposure > 0, mean.value.reshape(direct.shape), np.nan)
        observed, fitted = (np.column_stack([x @ sums[0], x]) for x in (direct, fitted))
        limit = LARGE_RATE * np.maximum(observed, fitted)
        limit[:, 0] = LARGE_TOTAL
        total = Compared("tfr", "check.tfr", age_label(edges[0], edges[-1]))
        slopes = sums * ratio(1, exposure, 0)[:, None, :]
        quantities = [total, *rates_compared(edges)]
        comparison = Comparison(variable, quantities, observed, fitted, limit, slopes)
        return _ByAge(comparison, place, mean, exposure.ravel())

    @cached_property
    def _by_age(self) -> dict[str, _ByAge]:
        return {variable.name: self._compare(variable) for variable in self._variables()}

    def _tests(self, comparison: Comparison, wanted: Array) -> tuple[Array, Array]:
        """Return standard errors and p-values as (level, quantity), where a mask is true."""
        se = np.full(wanted.shape, np.nan)
        if not wanted.any():
            return se, se
        _, place, fitted, exposure = self._by_age[comparison.variable.name]
        domains, (asfr, which) = self._domains, self._fitted
        inside = self.women.rows["age_start"].to_numpy() < self._edges[-1]
        expected = self._weighted("exposure") * asfr.value[which] * inside
        # A group of an ever-married sample has its own factor, and so other woman-years.
        in_place = np.bincount(place, expected, len(exposure))
        expected *= ratio(fitted.value * exposure, in_place, 0)[place]
        residuals = self._weighted("births") * inside - expected
        totals = sparse.csr_array(
            (residuals, (domains.unit, place)), (domains.units, len(exposure))
        )
        excess = np.bincount(place, residuals * domains.sample.weight, len(exposure))

        bins = comparison.slopes.shape[2]
        for level, quantity in np.argwhere(wanted):
            own = slice(level * bins, (level + 1) * bins)
            slopes = comparison.slopes[level, quantity]
            through_fits = self._influence @ (fitted.jacobian[own].T @ (slopes * exposure[own]))
            influence = totals[:, own] @ slopes - through_fits
            # Where births happen to be few, their residuals understate the variance.
            few = (1 - TOWARDS_OBSERVED) * slopes**2 @ np.maximum(-excess[own], 0)
            se[level, quantity] = np.sqrt(domains.covariance(influence[:, None]).item() + few)
        variable = comparison.variable
        df = level_support(domains, variable.codes, variable.size, domains.sample.weight).df
        statistic = ratio(comparison.observed - comparison.fitted, se)
        return se, ReferenceDistribution(df[:, None]).pvalues(statistic)

    def gaps(self) -> list[Gap]:
        """Return the totals and then the rates that are missed, where the result shows them."""
        comparisons = [by_age.comparison for by_age in self._by_age.values()]
        gaps = [find_gaps(comparisons, self._tests, on_request) for on_request in (False, True)]
        return [gap for gap in gaps[0] + gaps[1] if self._is_shown(gap)]

    def _is_shown(self, gap: Gap) -> bool:
        variable, table = gap.variable, self.women.joint.table
        if variable.is_whole_sample or variable.edges is not None or variable.name not in table:
            return True
        shown = [listing([value]) for value in table[variable.name].unique()]
        return listing([variable.labels[gap.level]]) in shown

    def note(self) -> Message:
        """Give the whole sample's direct TFR beside the model's."""
        whole = self._by_age[ALL].comparison
        if np.isnan(whole.observed[0, 0]):
            return Message("general_fertility.other_women")
        values = {"observed": whole.observed[0, 0], "fitted": whole.fitted[0, 0]}
        return Message("general_fertility.direct", at=whole.quantities[0].at, **values)

    def _before_union(self, gap: Gap) -> float:
        """Return the share of a level's births that came before a first union."""
        women, level = self.women, gap.variable.codes == gap.level
        names = [*women.keys, "period"] if "period" in women.rows else women.keys
        row = place_among(women.married[names], women.rows[names][level])
        births = women.married["births"].to_numpy() * self._domains.sample.weight[level][row]
        return float(1 - ratio(births[row >= 0].sum(), self._weighted("births")[level].sum(), 1))

    def remedies(self, gaps: Sequence[Gap]) -> list[Message]:
        """Name the births that the model leaves out, the baseline, and the direct rates."""
        too_low = [gap for gap in gaps[:GAPS_NAMED] if gap.values[0] > gap.values[1]]
        shares = [self._before_union(gap) for gap in too_low]
        remedies = []
        if max(shares, default=0) > _MATERIAL:
            where = place_of(too_low[int(np.argmax(shares))])
            remedies.append(
                Message("general_fertility.before_union", where=where, share=max(shares))
            )
        if self.women.joint.marital.model.spec.baseline is None:
            baseline = option("baseline", True)
            remedies.append(Message("general_fertility.try_baseline", option=baseline))
        variables = [gap.variable for gap in gaps if not gap.variable.is_whole_sample]
        remedies.append(direct_rates([x for x in variables if x.edges is None]))
        return [*remedies, Message("general_fertility.all_women", option=option("marital", True))]
