"""All the women that two fits describe together, with the covariates that the fits read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ctglm.builders.source import Rebuild
from ctglm.core.all_women import FACTOR
from ctglm.core.groups import LOOKED_AT, distinct
from ctglm.core.types import Array
from ctglm.models.coale_mcneil.results import CoaleMcNeilResults
from ctglm.models.formulas.factors import Factor
from ctglm.models.results.prediction import provenance_of_fit
from ctglm.models.results.results import Results
from ctglm.studies.general_fertility.joint_fits import JointFits

# The fits are of the same women if each has this share of the other's married women.
_SAME_WOMEN = 0.7
# A covariate is the survey's own if this share of the marital fit's rows agree with it.
_SAME_VALUES = 0.95
_NEARLY_ALL = 0.97


def _used(fit: Results, names: Sequence[str]) -> pd.DataFrame:
    """Return some columns in the rows of a fit."""
    frame = fit.model.as_fitted
    assert frame is not None
    return frame[list(names)].iloc[fit.model.problem.observations.positions]


def _columns(fit: Results) -> list[str]:
    """Return the columns that a fit's predictions read."""
    formula = fit.model.metadata.formula
    names = [name for factor in formula.factors.values() for name in factor.columns]
    return names + [name for term in formula.random if not term.added for name in term.columns]


def place_among(rows: pd.DataFrame, others: pd.DataFrame) -> Array:
    """Return, for each row, an equal row of another frame with the same columns; -1 if none."""
    both = [np.append(np.asarray(rows[name]), np.asarray(others[name])) for name in rows]
    codes, example = distinct(both, len(rows) + len(others))
    place = np.full(len(example), -1)
    place[codes[len(rows) :]] = np.arange(len(others))
    return np.asarray(place[codes[: len(rows)]])


@dataclass(frozen=True)
class AllWomen:
    """The episodes of all a survey's women, of which the fits describe those ``used``."""

    joint: JointFits
    rebuild: Rebuild
    episodes: pd.DataFrame
    used: Array
    keys: list[str]  # the columns that name a woman

    @classmethod
    def of(cls, joint: JointFits, rebuild: Rebuild) -> "AllWomen | None":
        """Find the women and their covariates; None if they are not known, or not the fits' own."""
        episodes = rebuild(ages=(joint.edges[0], joint.edges[-1]))
        if provenance_of_fit(joint.marital).ever_married and FACTOR not in episodes:
            return None
        keys = [name for name in ("survey", "woman") if name in episodes]
        women = cls(joint, rebuild, episodes, np.ones(len(episodes), dtype=bool), keys)
        frames = [fit.model.as_fitted for fit in women.fits]
        if any(frame is None or not set(keys) <= set(frame) for frame in frames):
            return None
        if joint.marriage is not None:
            women = women._as_in(joint.marriage)
        design = joint.marital.model.design
        of_design = [] if design is None else [design.weight, design.strata, design.psu]
        if not {*women.columns, *filter(None, of_design)} <= set(women.episodes):
            return None
        women = replace(women, used=women.used & women._predictable())
        if joint.ever is not None and women.used.mean() < _NEARLY_ALL:
            return None
        return women if women.used.any() and women._are_the_marital_fits() else None

    def _as_in(self, marriage: CoaleMcNeilResults) -> "AllWomen":
        """Keep the women of the marriage fit, with their covariates as the user recoded them."""
        frame = marriage.model.as_fitted
        assert frame is not None
        names = [name for name in self.columns if name in frame and name not in self.keys]
        place = place_among(self.episodes[self.keys], frame[self.keys])
        values = {name: frame[name].array.take(place, allow_fill=True) for name in names}
        used = np.isin(place, marriage.model.problem.observations.positions)
        if marriage.model.spec.sample == "ever":
            # Such a fit leaves out the single and the newly married. Which of them belong to it is
            # clear only if it has all the other women.
            settled = self.married[self.married["duration"] > 1][self.keys]
            fitted = place_among(settled, _used(marriage, self.keys)) >= 0
            used[:] = fitted.mean() > _NEARLY_ALL
            values = {k: x for k, x in values.items() if k not in self.episodes or place.min() >= 0}
        return replace(self, episodes=self.episodes.assign(**values), used=used)

    def _predictable(self) -> Array:
        """Tell which episodes have every covariate, at a level that the fits have seen."""
        known = np.array(self.episodes[self.columns].notna().all(axis=1))
        for factor in self.factors:
            if factor.levels is not None and factor.label in self.columns:
                known &= self.episodes[factor.label].isin(factor.levels).to_numpy()
        return known

    def _are_the_marital_fits(self) -> bool:
        """Tell whether that fit has these women, with the same covariates, and few others."""
        marital = self.joint.marital
        own = [name for name in self.columns if name in _columns(marital)]
        names = list(dict.fromkeys([*self.keys, *own]))
        fitted = _used(marital, names)
        start = marital.model.problem.values.start
        shared_ages = (start >= self.joint.edges[0]) & (start < self.joint.edges[-1])
        if not shared_ages.any():
            return False
        some = fitted[shared_ages].iloc[:: 1 + shared_ages.sum() // LOOKED_AT]
        among = place_among(some[self.keys], self.rows[self.keys]) >= 0
        if among.mean() < _SAME_WOMEN:
            return False
        if (place_among(some[among], self.rows[names]) >= 0).mean() < _SAME_VALUES:
            return False
        at_its_ages = self.married["age_start"].between(*marital.model.spec.fitted, "left")
        married = self.married.loc[at_its_ages, self.keys]
        married = married[place_among(married, self.rows[self.keys]) >= 0]
        return bool((place_among(married, fitted[self.keys]) >= 0).mean() >= _SAME_WOMEN)

    @property
    def fits(self) -> list[Results]:
        """The marital fit, and then any marriage fit."""
        return [fit for fit in (self.joint.marital, self.joint.marriage) if fit is not None]

    @property
    def factors(self) -> list[Factor]:
        """Those of both formulas."""
        return [x for fit in self.fits for x in fit.model.metadata.formula.factors.values()]

    @property
    def columns(self) -> list[str]:
        """Those that the fits read, but for one that follows from the age at marriage."""
        names = dict.fromkeys(name for fit in self.fits for name in _columns(fit))
        return [name for name in names if name != self.joint.following]

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The episodes that are used."""
        return self.episodes[self.used]

    @cached_property
    def married(self) -> pd.DataFrame:
        """The episodes since the first union, of all the survey's women."""
        return self.rebuild(ages=(self.joint.edges[0], self.joint.edges[-1]), marital=True)

    def rows_of(self, fit: Results) -> Array:
        """Return, for each row of a fit, one of the same woman's `rows`; -1 if she has none."""
        return place_among(_used(fit, self.keys), self.rows[self.keys])
