"""Random effects in a formula, such as ``(1 + urban | province / district)``."""

from dataclasses import dataclass
from itertools import combinations

from ctglm.core.records import stored


@stored("Effect")
@dataclass(frozen=True)
class Effect:
    """A random intercept or slope: its linear predictor, and its column of ``Formula.slopes``."""

    label: str
    part: int
    column: int | None = None


@stored("RandomTerm")
@dataclass(frozen=True)
class RandomTerm:
    """All the effects of one grouping; one that is ``added`` stands in for the survey's PSUs."""

    name: str
    columns: list[str]
    effects: list[Effect]
    correlated: bool
    levels: int = 0
    added: bool = False
    # Effects that a double bar makes independent of the rest, by their places.
    apart: tuple[tuple[int, ...], ...] = ()

    @property
    def blocks(self) -> list[list[int]]:
        """The sets of effects that are correlated within, and independent of one another."""
        every = range(len(self.effects))
        if not self.correlated:
            return [[i] for i in every]
        joint = [i for i in every if not any(i in block for block in self.apart)]
        return [joint] * bool(joint) + list(map(list, self.apart))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The effects that have a correlation."""
        return sorted(pair for block in self.blocks for pair in combinations(block, 2))

    @property
    def parameters(self) -> list[str]:
        """The names of its standard deviations, and then of its correlations."""
        labels = [effect.label for effect in self.effects]
        correlations = [f"corr:{self.name}:{labels[i]}:{labels[j]}" for i, j in self.pairs]
        return [f"sd:{self.name}:{label}" for label in labels] + correlations
