"""Marriage, conception and contraception, month by month, with nothing taken from our models.

The states are those of Sheps and Menken (1973): a married woman is pregnant, infecund after a
pregnancy, protected, sterile, or else may conceive in that month. Ages are in months.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from ctglm.core.types import Array

EARLIEST_MARRIAGE, LAST_MONTH = 12, 50 * 12
# The behaviour at this parity holds at all higher ones.
PARITIES = 12
_NEVER_MARRY, _MARRIAGE_SIGMA = 0.03, 0.42
# A beta distribution with the mean 0.2.
_FECUNDABILITY = 3, 12
# Her fecundability at these ages, as a share of its peak.
_BY_AGE = np.interp(np.arange(LAST_MONTH) / 12, [12, 18, 30, 50], [0, 1, 1, 0.3])
_ELAPSED = np.append(0, np.cumsum(_BY_AGE))
# Every fecund month adds more than one of these parts to _ELAPSED, so a part holds one end at most.
_PARTS = 128
_MONTH_AT = np.searchsorted(_ELAPSED, np.arange((_ELAPSED[-1] + 1) * _PARTS) / _PARTS, "right") - 1
_ENDS = np.append(_ELAPSED[1:], np.inf)
_LOST, _TWINS, _PREGNANCY = 1 / 6, 0.01, 9
# Months from a conception that is lost until she can conceive again.
_AFTER_LOSS = 3, 7
# The mean months of infecundity after a birth, and the gamma shapes of that and of protection.
_INFECUND, _INFECUND_SHAPE, _PROTECTION_SHAPE = 9, 3, 2
# Sterility comes a gamma time before a last age, so that it has the sd 5.5 and a long early tail.
_STERILITY_SHAPE, _STERILITY_SCALE = 6, 2.25


class Behaviour(NamedTuple):
    """Each woman's mean age at marriage and, by parity, her spacing and her chance of stopping."""

    marriage: Array
    spacing: Array
    stopping: Array


class Histories(NamedTuple):
    """Each woman's age at marriage or NaN, and each birth's mother and her age, earliest first."""

    union: Array
    mother: Array
    age: Array


class _Pregnancy(NamedTuple):
    """The random numbers of one pregnancy of every woman."""

    wait: Array
    lost: Array
    recovery: Array
    twins: Array
    infecund: Array
    protection: Array
    stop: Array


def _month_of(elapsed: Array) -> Array:
    """Return the month in which `_ELAPSED` passes each value. A table is faster than a search."""
    month = _MONTH_AT[np.minimum(elapsed * _PARTS, len(_MONTH_AT) - 1).astype(int)]
    return np.asarray(month + (elapsed >= _ENDS[month]))


@dataclass
class Cohort:
    """Women with their random numbers, who can live the same luck under other behaviour."""

    rng: np.random.Generator
    size: int
    sterility: float
    _pregnancies: list[_Pregnancy] = field(default_factory=list)

    def __post_init__(self) -> None:
        rng, n = self.rng, self.size
        lateness = rng.lognormal(-(_MARRIAGE_SIGMA**2) / 2, _MARRIAGE_SIGMA, n)
        self._lateness = np.where(rng.random(n) < _NEVER_MARRY, np.nan, lateness)
        self._hazard = -np.log1p(-rng.beta(*_FECUNDABILITY, n))
        early = rng.gamma(_STERILITY_SHAPE, _STERILITY_SCALE, n)
        median = special.gammaincinv(_STERILITY_SHAPE, 0.5) * _STERILITY_SCALE
        # Her last possible conception is a pregnancy before her last possible birth.
        self._end = np.minimum(12 * (self.sterility + median - early), LAST_MONTH) - _PREGNANCY

    def _pregnancy(self, order: int) -> _Pregnancy:
        if order == len(self._pregnancies):
            rng, n = self.rng, self.size
            draws = _Pregnancy(
                wait=rng.exponential(size=n) / self._hazard,
                lost=rng.random(n) < _LOST,
                recovery=rng.integers(*_AFTER_LOSS, n),
                twins=rng.random(n) < _TWINS,
                infecund=rng.gamma(_INFECUND_SHAPE, _INFECUND / _INFECUND_SHAPE, n),
                protection=rng.gamma(_PROTECTION_SHAPE, 1 / _PROTECTION_SHAPE, n),
                stop=rng.random(n),
            )
            self._pregnancies.append(draws)
        return self._pregnancies[order]

    def live(self, behaviour: Behaviour) -> Histories:
        """Follow every woman to her 50th birthday."""
        years = EARLIEST_MARRIAGE + (behaviour.marriage - EARLIEST_MARRIAGE) * self._lateness
        union = np.floor(12 * years)
        union[union >= LAST_MONTH] = np.nan
        woman = np.flatnonzero(~np.isnan(union))
        free, parity = union[woman].astype(int), np.zeros(self.size, dtype=int)
        mothers, ages = [woman[:0]], [woman[:0]]
        while len(woman):
            luck = self._pregnancy(len(mothers) - 1)
            # A trial in each month from `free` on; one draw finds the first that succeeds.
            month = _month_of(_ELAPSED[free] + luck.wait[woman])
            fecund = month < self._end[woman]
            woman, month = woman[fecund], month[fecund]
            children = ~luck.lost[woman] * (1 + luck.twins[woman])
            mothers.append(np.repeat(woman, children))
            ages.append(np.repeat(month + _PREGNANCY, children))
            parity[woman] += children
            at = woman, np.minimum(parity[woman], PARITIES) - 1
            pause = np.maximum(luck.infecund[woman], luck.protection[woman] * behaviour.spacing[at])
            delay = np.where(children, _PREGNANCY + np.ceil(pause), luck.recovery[woman])
            stops = (children > 0) & (luck.stop[woman] < behaviour.stopping[at])
            goes_on = ~stops & (month + delay < LAST_MONTH)
            woman, free = woman[goes_on], (month + delay)[goes_on].astype(int)
        return Histories(union, np.concatenate(mothers), np.concatenate(ages))
