"""People whom a roster lacks, and how far that moves rates that count children against women."""

from dataclasses import dataclass

import pandas as pd

from ctglm.core.checks import count, warn_and_note

# Enough children for their sexes, or their links, to mean something.
TELLING_CHILDREN = 30
_SLIGHT_BIAS = 0.01
# Boys are 51% of children nearly everywhere, and never beyond these.
_BOYS = (0.42, 0.60)


@dataclass(frozen=True)
class Coverage:
    """Weighted counts of the people who show what a roster lacks."""

    children: float
    counted: float  # the same children, unweighted
    boys: float
    naming: float  # children who name a mother's line
    mother_ageless: float  # those of them whose mother's age is unknown
    ageless: float
    ageless_naming: float

    @classmethod
    def of(cls, tally: pd.DataFrame) -> "Coverage":
        """Read the counts from a roster's tally."""
        rows = tally[tally["topic"] == "coverage"].set_index("value")
        sums = rows["#weighted"].astype(float).to_dict()
        return cls(counted=float(rows["#people"]["children"]), **sums)

    def check(self, notes: list[str]) -> None:
        """Refuse a roster without boys, and warn of biases from unknown ages or odd sexes."""
        boys = self.boys / self.children if self.children else 0.5
        noise = 2 / max(self.counted, 1) ** 0.5
        if self.counted >= TELLING_CHILDREN and boys in (0, 1):
            raise ValueError(
                f"All {count(self.counted, 'child', 'children')} under 15 in the roster are "
                f"{'boys' if boys else 'girls'}, so about half the births would be missed. Use "
                "every member of each household, of both sexes."
            )
        if not _BOYS[0] - noise < boys < _BOYS[1] + noise:
            warn_and_note(
                notes,
                f"{boys:.0%} of the children are boys. If some of one sex were left out of the "
                f"roster, rates are about {1 - 0.5 / max(boys, 1 - boys):.0%} too low.",
            )
        if self.children and self.ageless > _SLIGHT_BIAS * self.children:
            warn_and_note(notes, self._unknown_ages())

    def _unknown_ages(self) -> str:
        # Who names a mother, and who is named as one, shows which ages the unknown are.
        children = self.ageless_naming / max(self.ageless_naming + self.naming, 1e-300)
        women = min(self.mother_ageless / max(self.naming, 1e-300), 0.99)
        bias = (1 - children) / (1 - women) - 1
        worst = self.ageless / (self.ageless + self.children)
        return (
            f"People of unknown age are left out. By the mothers' lines they are {children:.1%} of "
            f"children and {women:.1%} of women, which makes rates about {abs(bias):.1%} too "
            f"{'high' if bias > 0 else 'low'}; were they all children, rates would be {worst:.1%} "
            "too low. Impute their ages."
        )
