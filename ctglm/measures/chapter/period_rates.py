"""A chapter's current rates and their trends, all from `rates`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.builders.episodes import lexis
from ctglm.builders.women import ever_married, rows_of
from ctglm.core.ages import age_label
from ctglm.core.all_women import FACTOR
from ctglm.core.messages import Message, code_of, find_messages, held_warnings, warn_and_note
from ctglm.core.notes import notes_of
from ctglm.core.types import Array
from ctglm.estimates.estimate import ENDINGS
from ctglm.measures.chapter.indicators import (
    FEW,
    NUMBERS,
    TOO_FEW,
    TOO_FEW_CASES,
    Indicators,
    of_ages,
)
from ctglm.measures.chapter.respondents import ALL, STEP, ChapterWomen, Groups, tfr_indicator
from ctglm.measures.rates import rates

WINDOW, PERIODS = 36, 4
UNSUITED_FACTOR = ("all_women.no_factor", "all_women.factor_of_subset")
_FLAGS = {"<125": TOO_FEW, "<250": FEW}
# The chapter shows these by its own marks, and says once which figures have no interval.
_MARKED = ("rates.gaps", "rates.partial", "design.one_psu", "design.no_freedom")


class PeriodRates:
    """Adds the rates of the three years before the survey, and of five-year periods."""

    def __init__(self, respondents: ChapterWomen, indicators: Indicators) -> None:
        self._respondents, self._indicators = respondents, indicators
        histories, kept = respondents.histories, respondents.represented
        # An earlier survey with no all-women factors must not stop the others.
        married = bool(ever_married(histories)[kept].any())
        self._histories = replace(histories, women=histories.women[kept], ever_married=married)
        self._current = self._episodes(WINDOW, 1)

    def _pass_on(self, messages: list[Message]) -> None:
        notes = self._indicators.notes
        new = [x for x in dict.fromkeys(messages) if code_of(x) not in _MARKED and x not in notes]
        warn_and_note(notes, *new)

    def _episodes(self, window: int, periods: int) -> tuple[pd.DataFrame, Array]:
        """Return episodes, and the row of each one's woman."""
        with held_warnings() as messages:
            ages = self._respondents.ages
            episodes = lexis(self._histories, window=window, periods=periods, ages=ages)
        self._pass_on(messages)
        return episodes, rows_of(self._respondents.histories, episodes["woman"].values)

    def _rates(
        self, episodes: pd.DataFrame, rows: Array, by: str, ages: tuple[int, int]
    ) -> tuple[xr.Dataset, list[Message]]:
        design, alpha = self._respondents.design, self._indicators.alpha
        with held_warnings() as messages:
            table = rates(
                episodes, by=[by] * (by != ALL), design=design, ages=ages, subset=rows, alpha=alpha
            )
        self._pass_on(messages)
        return (table.expand_dims({ALL: [ALL]}) if by == ALL else table).transpose(
            by, ...
        ), messages

    def current(self, groups: Groups) -> Groups:
        """Add the groups' rates, and return them with the all-women factor that suits them."""
        (episodes, woman), respondents = self._current, self._respondents
        name, codes = groups.variable, groups.codes[woman]
        if not (codes >= 0).any():
            return groups
        if name != ALL:
            episodes = episodes.assign(**{name: respondents.women[name].values[woman]})
        table, messages = self._rates(episodes, codes >= 0, name, respondents.ages)
        # A level whose women have no exposure, since they have just turned 15, keeps its row.
        table = table.assign_coords({name: np.unique(codes[codes >= 0])})
        table = table.reindex({name: range(len(groups.levels))}, fill_value={"flag": "<125"})
        self._add_by_age(table, name, groups.levels)
        women = np.bincount(groups.codes[groups.codes >= 0], minlength=len(groups.levels))
        total = tfr_indicator(*respondents.ages)
        self._add_total(table, "tfr", total, name, groups.levels, women < TOO_FEW_CASES)
        if "gfr_15_44" in table:
            self._add_total(table, "gfr_15_44", "gfr", name, groups.levels, women < TOO_FEW_CASES)
        if groups.factor is None:
            return groups
        for note in find_messages(notes_of(table), "all_women.factor"):
            own = respondents.women[f"{FACTOR}_{note.values['name']}"].to_numpy()
            groups = replace(groups, factor=np.where(np.isnan(own), groups.factor, own))
            self._indicators.notes += [note] * (note not in self._indicators.notes)
        return replace(groups, suited=not any(code_of(x) in UNSUITED_FACTOR for x in messages))

    def trend(self) -> None:
        """Add the rates of each period at the ages that it has, and their total at shared ages."""
        respondents, (episodes, woman) = self._respondents, self._episodes(12 * STEP, PERIODS)
        rows, low = respondents.latest[woman], respondents.ages[0]
        table = self._rates(episodes, rows, "period", respondents.ages)[0]
        periods = [x for x in table["period"].values.tolist() if respondents.limit - x > low]
        for period in periods:
            seen = table["age_end"].values <= respondents.limit - period
            part = table.sel(period=[period]).isel(age=seen)
            self._add_by_age(part, "period", [age_label(period, period + STEP)])
        shared = low, min(respondents.limit - periods[-1], respondents.ages[1])
        table = self._rates(episodes, rows, "period", shared)[0].reindex(period=periods)
        levels = [age_label(period, period + STEP) for period in periods]
        few = np.full(len(levels), respondents.latest.sum() < TOO_FEW_CASES)
        self._add_total(table, "tfr", of_ages("tfr", *shared), "period", levels, few)

    def _add_by_age(
        self, table: xr.Dataset, variable: str, levels: list[object] | list[str]
    ) -> None:
        bounds = zip(table["age"].values, table["age_end"].values, strict=True)
        names = [of_ages("asfr", low, high) for low, high in bounds]
        flags = table["flag"].values
        flag = np.select([flags == key for key in _FLAGS], list(_FLAGS.values()), "")
        self._indicators.add(names, variable, levels, **_columns(table, "asfr"), flag=flag)

    def _add_total(
        self,
        table: xr.Dataset,
        name: str,
        indicator: str,
        variable: str,
        levels: list[object] | list[str],
        too_few: Array,
    ) -> None:
        columns = {k: x[:, None] for k, x in _columns(table, name).items() if x.ndim == 1}
        ages = (table["age_end"] <= 45).values if name == "gfr_15_44" else slice(None)
        for key, source in (("n", "woman_years"), ("weighted", "exposure")):
            columns[key] = np.nansum(table[source].values[:, ages], axis=1, keepdims=True)
        # The TFR gives every age the same weight, so it is as weak as its weakest rate.
        weak = np.isin(table["flag"].values, list(_FLAGS))
        few = weak.any(axis=1) if name == "tfr" else weak.all(axis=1)
        flag = np.select([too_few | np.isnan(table[name].values), few], [TOO_FEW, FEW], "")
        self._indicators.add([indicator], variable, levels, **columns, flag=flag[:, None])


def _columns(table: xr.Dataset, name: str) -> dict[str, Array]:
    sources = dict(zip(NUMBERS, (name + end for end in ENDINGS), strict=True))
    sources |= {"deft": f"{name}_deft", "n": "woman_years", "weighted": "exposure"}
    return {key: table[source].values for key, source in sources.items()}
