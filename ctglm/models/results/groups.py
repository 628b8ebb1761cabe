"""Results for the groups of a multilevel fit: a typical one, the mean of all, or named ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from ctglm.core.checks import choose, column, listing, match_column, refuse
from ctglm.core.groups import distinct, end_to_end
from ctglm.core.messages import Message, warn
from ctglm.core.records import stored
from ctglm.core.tables import coordinate, stored_coordinate
from ctglm.core.types import Array
from ctglm.estimates.delta import IDENTITY, Quantity
from ctglm.estimates.estimate import Variables, result_table, stacked
from ctglm.models.engine.groupings import GroupingFactors, lies_in, parent_of
from ctglm.models.engine.observations import ModelMetadata
from ctglm.models.formulas.formula import Covariates
from ctglm.models.formulas.random import RandomTerm
from ctglm.models.inference.margins import Population, Setting, levels_of
from ctglm.models.inference.parameter_estimates import ParameterEstimates, Quantities
from ctglm.models.multilevel.conditional import conditional_on
from ctglm.models.multilevel.posterior import GroupEffects, Posterior


@stored("Groups")
@dataclass(frozen=True)
class GroupEstimates:
    """Each term's labels and effects, and for each term the group it lies in under others."""

    posterior: Posterior
    labels: list[dict[str, pd.Series]]
    parents: list[dict[int, Array]]

    @classmethod
    def of(cls, posterior: Posterior, groupings: GroupingFactors) -> "GroupEstimates":
        """Note which terms lie inside which."""
        terms = groupings.terms
        parents = [
            {
                k: parent_of(grouping.codes, x.codes)
                for k, x in enumerate(terms)
                if lies_in(grouping.codes, x.codes)
            }
            for grouping in terms
        ]
        return cls(posterior, [grouping.labels for grouping in terms], parents)

    def only(self, kept: Sequence[Array]) -> "GroupEstimates":
        """Return these with the labels and effects of only some groups of each term."""
        terms, labels, parents = list(self.posterior.terms), list(self.labels), list(self.parents)
        for i, keep in enumerate(kept):
            if not keep.any():
                terms[i] = GroupEffects(*(x[:0].copy() for x in vars(terms[i]).values()))
                labels[i], parents[i] = {}, {k: x[:0].copy() for k, x in parents[i].items()}
            elif not keep.all():
                known = {k: (x.T * keep).T for k, x in vars(terms[i]).items() if k != "places"}
                terms[i] = replace(terms[i], **known)
                labels[i] = {k: x.astype(object).where(keep) for k, x in labels[i].items()}
        return GroupEstimates(replace(self.posterior, terms=terms), labels, parents)

    def require(self, term: int, name: str, every: bool = True) -> None:
        """Refuse a term unless all its groups, or else some, were kept."""
        labels = self.labels[term].values()
        if not labels or (every and any(x.isna().any() for x in labels)):
            raise ValueError(
                f"Some groups of {name} may be so small that they were removed with the data, to "
                f"protect their women's privacy. Leave {name} out, or fit the model again."
            )

    def inside(self, given: Mapping[int, Array]) -> list[int]:
        """Return the terms whose groups lie inside those of the given ones."""
        return [
            i for i, above in enumerate(self.parents) if i not in given and set(above) & set(given)
        ]

    def with_parents(self, levels: Mapping[int, Array]) -> dict[int, Array]:
        """Add the groups that known groups lie in; a group with no data has such parents too."""
        known = dict(levels)
        for i, group in levels.items():
            for k, parent in self.parents[i].items():
                known.setdefault(k, np.where(group < 0, group, parent[group.clip(0)]))
        return known

    def _named(self, frame: pd.DataFrame, terms: tuple[RandomTerm, ...]) -> list[int]:
        """Return the terms whose groups new rows name, or seem to."""
        given = [[k for k in term.columns if match_column(frame.columns, k)] for term in terms]
        whole = {
            k for i, present in enumerate(given) if present == terms[i].columns for k in present
        }
        named = []
        for i, (term, present) in enumerate(zip(terms, given, strict=True)):
            labels = [x.values for k, x in self.labels[i].items() if k in present]
            enough = bool(labels) and len(distinct(labels, term.levels)[1]) == term.levels
            # The cohort alone names (1 | cohort), and not (1 | province:cohort).
            if present == term.columns or enough or term.columns[-1] in set(present) - whole:
                named.append(i)
        return named

    def levels_in(
        self, frame: pd.DataFrame, terms: tuple[RandomTerm, ...], quiet: bool = False
    ) -> dict[int, Array]:
        """Return the groups of new rows, under each term whose columns they have."""
        levels = {}
        for i in self._named(frame, terms):
            self.require(i, terms[i].name, every=False)
            labels = {k: x for k, x in self.labels[i].items() if match_column(frame.columns, k)}
            given = [column(frame, k) for k in labels]
            refuse(
                np.any([x.isna() for x in given], axis=0),
                f"{terms[i].name} is missing in the new data",
                "Fill it in.",
            )
            both = list(map(end_to_end, labels.values(), given))
            codes, example = distinct(both, len(both[0]))
            known, wanted = np.split(codes, [terms[i].levels])
            level = -np.cumsum(np.bincount(known, minlength=len(example)) == 0, dtype=int)
            level[known] = np.arange(len(known))
            remedy = (
                f"Give {listing(self.labels[i])} in the new data. Or give each group a code that "
                "no other group has, and fit the model again."
            )
            refuse(
                np.bincount(known, minlength=len(example))[wanted] > 1,
                f"{terms[i].name} names several groups",
                remedy,
            )
            levels[i] = level[wanted]
            if (new := levels[i] < 0).any() and not quiet:
                unseen, n = listing(given[-1][new].unique()), len(set(wanted[new]))
                warn(Message("multilevel.unseen", n=n, name=terms[i].name, levels=unseen))
        return self.with_parents(levels)


def method_notes(metadata: ModelMetadata) -> list[str]:
    """Say how any random effects were fitted."""
    codes = ["multilevel.method", *["multilevel.weighted"] * (metadata.design is not None)]
    return list(map(Message, codes)) if metadata.formula.random else []


def term_named(terms: tuple[RandomTerm, ...], name: str | None) -> int:
    """Return the place of a grouping; with only one, its name may be left out."""
    if not terms:
        raise ValueError("The formula has no random effects. Add one, such as (1 | district).")
    names = [term.name for term in terms]
    if name is None and sum(not term.added for term in terms) == 1:
        return 0
    return names.index(choose("grouping", match_column(names, name) or str(name), names))


def group_means(
    base: ParameterEstimates,
    groups: GroupEstimates,
    term: int,
    quantities: Callable[[ParameterEstimates], Quantities],
    rows: tuple[Covariates, Array, Array],
    held: Setting,
    named: Mapping[int, Array],
    alpha: float,
) -> xr.Dataset:
    """Return each group's indices and effects; ``rows`` are covariates, weights and groups.

    ``named`` has one group of some other terms, which counts if it crosses these groups.
    """
    (covariates, weight, level), random_term = rows, base.formula.random[term]
    groups.require(term, random_term.name)
    levels = groups.with_parents({term: np.arange(random_term.levels)})
    nested = {*levels, *groups.inside({term: levels[term]})}
    levels |= {i: x.repeat(random_term.levels) for i, x in named.items() if i not in nested}
    others = [i for i in range(len(base.formula.random)) if i not in levels]
    estimate = conditional_on(base, groups.posterior, levels, others)
    parts = []
    for some in estimate.stretches(random_term.levels):
        at = np.flatnonzero((level >= some[0]) & (level <= some[-1]))
        women = replace(covariates.take(at), place=level[at])
        population = Population.of(women, weight[at], level[at] - some[0], list(held))
        means = population.average(estimate, quantities(estimate), held)
        columns = levels_of(estimate, [means], alpha)
        for e, effect in enumerate(random_term.effects):
            loadings = groups.posterior.loadings(term, e, some, estimate.covariance.shape[0])
            deviation = Quantity(groups.posterior.terms[term].value[some, e], loadings)
            columns[f"effect_{effect.label}"] = estimate.of(deviation, IDENTITY, alpha)
        parts.append(columns)
    variables: Variables = {
        k: ((random_term.name,), stacked([x[k] for x in parts])) for k in parts[0]
    }
    labels = dict(groups.labels[term])
    names = labels[random_term.columns[-1]]
    if names.duplicated().any():
        names = pd.DataFrame(labels).astype(str).agg("/".join, axis=1)
        names += ("#" + names.groupby(names).cumcount().astype(str)).where(names.duplicated(), "")
    coords = {
        k: (random_term.name, coordinate(x)) for k, x in labels.items() if k != random_term.name
    }
    return result_table(
        variables, {random_term.name: stored_coordinate(random_term.name, names), **coords}
    )
