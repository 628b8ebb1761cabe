"""The designs that can be compared: a standard, a standard with the baseline, or a free spline."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctglm.core.checks import choose
from ctglm.core.types import Array
from ctglm.models.coale_trussell.baseline import WITH_BASELINE
from ctglm.models.standards.standard import STANDARDS, Standard

SPLINE = "spline"


class Candidate(NamedTuple):
    """A design's name in the table, its standard, and whether the data may correct that."""

    name: str
    standard: Standard
    baseline: bool

    @property
    def has_indices(self) -> bool:
        """Whether M and m mean anything, which they do not without a real standard."""
        return self.standard is not _NO_STANDARD


def _level(age: Array) -> Array:
    return np.full(np.shape(age), 0.2)


def _slope(age: Array) -> Array:
    return (20 - age) / 20


# With the baseline, the log rate is then any natural spline of age. The covariates of m tilt it.
_NO_STANDARD = Standard.from_functions(_level, _slope, ages=(10, 55), name=SPLINE)


def candidates(standards: Sequence[str | Standard], baseline: bool) -> list[Candidate]:
    """Read the argument ``standards``; with ``baseline``, every one of them is corrected."""
    result = []
    for given in standards:
        if isinstance(given, Standard):
            result.append(Candidate(given.name, given, baseline))
        elif given == SPLINE:
            result.append(Candidate(SPLINE, _NO_STANDARD, True))
        else:
            choose("standard", given, [*STANDARDS, SPLINE, *(x + WITH_BASELINE for x in STANDARDS)])
            name = given.removesuffix(WITH_BASELINE)
            result.append(Candidate(given, Standard.named(name), baseline or name != given))
    return result
