"""The cells of one area, which are its periods by its age groups, and the shapes over them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctglm.core.types import Array

# The age at which later marriage lowers the log rate by 1, and the years in which that fades by e.
_YOUNG, _FADING = 17.5, 4.7
# The age from which stopping shows, and the years in which it lowers the log rate by 1.
_STOPPING_FROM, _STOPPING_OVER = 22.5, 20.0
_FIRST_SHAPE_AGE, _BLOCK = 15.5, 5


@dataclass(frozen=True)
class AreaCells:
    """Age groups between ``edges``, in periods at some ``times``. Ages vary fastest."""

    edges: Array
    times: Array

    @property
    def shape(self) -> tuple[int, int]:
        """The periods and the age groups."""
        return len(self.times), len(self.edges) - 1

    @property
    def size(self) -> int:
        """The number of cells."""
        return self.shape[0] * self.shape[1]

    @property
    def middles(self) -> Array:
        """Those of the age groups."""
        return np.asarray(self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def age_shapes(self) -> Array:
        """What spacing, the age at marriage and stopping do to the log rates, over (age, 3)."""
        age = self.middles
        marriage = np.exp(-(np.maximum(age, _FIRST_SHAPE_AGE) - _YOUNG) / _FADING)
        stopping = np.maximum(age - _STOPPING_FROM, 0) / _STOPPING_OVER
        return np.column_stack([np.ones(len(age)), marriage, stopping])

    @cached_property
    def trend(self) -> Array:
        """Each period's time, with the mean 0 and the standard deviation 1."""
        centred = self.times - self.times.mean()
        return np.asarray(centred / (centred.std() or 1))

    @cached_property
    def blocks(self) -> Array:
        """A matrix that sums the cells of each period into five-year age groups."""
        block = self.edges[:-1] // _BLOCK
        return np.kron(np.eye(len(self.times)), np.unique(block)[:, None] == block)

    def repeated(self, by_age: Array) -> Array:
        """Return a covariance between ages as that of an effect which holds in every period."""
        return np.tile(by_age, (len(self.times),) * 2)
