"""The shapes that n and v can take, as functions of exact age that can be saved."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ctglm.core.ages import TOLERANCE, age_band
from ctglm.core.records import stored
from ctglm.core.types import Array

Curve = Callable[[Array], Array]


@stored("NaturalCurve")
@dataclass(frozen=True)
class NaturalCurve:
    """Sumarno's n."""

    params: Sequence[float]

    def __call__(self, age: Array) -> Array:
        """Return the curve at exact ages."""
        a, b, c, d = self.params
        return a * np.exp(-(((age - b) / c) ** 4) - d * age)


@stored("ControlCurve")
@dataclass(frozen=True)
class ControlCurve:
    """Sumarno's v, a Weibull density turned upside down."""

    params: Sequence[float]

    def __call__(self, age: Array) -> Array:
        """Return the curve at exact ages."""
        p, q, r = self.params
        return -p * q / r * (age / 30) ** (q - 1) * np.exp(-((age / 30) ** q) / r)


@stored("Steps")
@dataclass(frozen=True)
class Steps:
    """One value between each pair of edges."""

    edges: Array
    values: Array

    def __call__(self, age: Array) -> Array:
        """Return the curve at exact ages."""
        return self.values[age_band(age + TOLERANCE, self.edges)]


@stored("Lines")
@dataclass(frozen=True)
class Lines:
    """Straight lines between the values at some ages."""

    ages: Array
    values: Array

    def __call__(self, age: Array) -> Array:
        """Return the curve at exact ages."""
        return np.interp(age, self.ages, self.values)


@stored("Curves")
@dataclass(frozen=True)
class Curves:
    """n and v, which are smooth between the edges, or constant there if ``stepped``."""

    natural: Curve
    control: Curve
    edges: Array
    stepped: bool = False

    def flat_within(self, start: Array, end: Array) -> bool:
        """Tell whether n and v are constant within every one of these intervals."""
        first = age_band(start + TOLERANCE, self.edges)
        return self.stepped and bool((end <= self.edges[first + 1] + TOLERANCE).all())
