"""The likelihood of ages at an event, under each way of setting the shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from scipy import special

from ctglm.core.types import Array, Numbers
from ctglm.models.coale_mcneil import algebra
from ctglm.models.coale_mcneil.algebra import CensoredAges
from ctglm.models.coale_mcneil.distribution import STANDARD_SHAPE, CoaleMcNeilDistribution
from ctglm.models.coale_mcneil.reading import EventRows
from ctglm.models.engine.likelihood import Mergeable, Terms
from ctglm.models.engine.problem import Problem

_TYPICAL_MEAN, _TYPICAL_SD, _TYPICAL_EVER = 22.0, 5.0, 0.9


@dataclass(frozen=True)
class Family:
    """The kind of sample, and the shape: a number, None if it is free, or set by ``lam``."""

    sample: str
    shape: float | None
    lam: float | None

    def distribution(self, eta: Sequence[Array]) -> tuple[CoaleMcNeilDistribution, Array]:
        """Return the distribution at these predictors, and the proportion who have the event."""
        shape: Numbers = np.exp(eta[-1]) if self.shape is None else self.shape
        if self.lam is not None:
            shape = algebra.shape_at(eta[1], self.lam)
        ever = np.ones_like(eta[0]) if self.sample == "ever" else special.expit(eta[2])
        return CoaleMcNeilDistribution(eta[0], np.exp(eta[1]), shape), ever


@dataclass(frozen=True)
class FirstEvents(Mergeable):
    """The predictors are the mean, the log sd, the logit unless truncated, and any log shape."""

    events: CensoredAges
    family: Family

    def keys(self) -> list[Array]:
        """Merge rows with the same ages and outcome."""
        return [self.events.share, self.events.low, self.events.seen, self.events.spread]

    def terms(self, eta: list[Array]) -> Terms:
        """Return the log-likelihood of one woman in each row, and its derivatives."""
        with np.errstate(all="ignore"):
            if self.family.lam is not None:
                return algebra.fixed_lambda(self.events, eta, self.family.lam)
            if self.family.shape is None:
                return algebra.free_shape(self.events, eta, eta[-1])
            return algebra.fixed_shape(self.events, eta, self.family.shape)

    def outcomes(self) -> list[tuple[Array, Self]]:
        """A row of current status mixes women with and without the event."""
        if self.family.sample != "status":
            return []
        share = self.events.share
        return [
            (part, replace(self, events=replace(self.events, share=np.full(len(share), outcome))))
            for outcome, part in ((1.0, share), (0.0, 1 - share))
        ]

    def start(self, weight: Array) -> list[float]:
        """Start from the mean and sd of the events seen, or from typical ones."""
        events, family, mean, sd = self.events, self.family, _TYPICAL_MEAN, _TYPICAL_SD
        if family.sample != "status":
            ages, weight = (events.low + events.high) / 2, events.share * weight
            mean = np.average(ages, weights=weight)
            sd = np.sqrt(np.average((ages - mean) ** 2, weights=weight))
            # A wide start keeps a stray young age out of the doubly exponential tail.
            sd = max(sd, (mean - ages[events.share > 0].min()) / 3)
        if family.lam is not None:
            sd = CoaleMcNeilDistribution(0, 1).lam / family.lam
        ever = [] if family.sample == "ever" else [special.logit(_TYPICAL_EVER)]
        return [mean, np.log(sd), *ever, np.log(STANDARD_SHAPE)]


EventProblem: TypeAlias = Problem[EventRows, FirstEvents]
