"""Rates of groups less those of a reference group, allowing for the PSUs that they share."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ctglm.core.checks import choose, level_among, listing
from ctglm.core.groups import ratio, totals
from ctglm.core.tables import Grouping
from ctglm.core.types import Array
from ctglm.core.variance import Domains, critical_value
from ctglm.measures.tabulation import Tabulation

Reference = Hashable | Mapping[str, Hashable]


def reference_groups(grouping: Grouping, reference: Reference) -> tuple[Array, str]:
    """Return the group that each is compared with, and the words for it."""
    levels = {name: values.tolist() for name, values in grouping.levels.items()}
    if not levels:
        raise ValueError("A reference is a level of a column in by, so give by too.")
    if not isinstance(reference, Mapping):
        holders = [k for k, x in levels.items() if reference in x or str(reference) in map(str, x)]
        if len(holders) > 1:
            raise ValueError(
                f"{reference!r} is a level of {listing(holders)}. Say which, as in "
                f"reference={{{holders[0]!r}: {reference!r}}}."
            )
        if not holders:
            level_among(listing(levels), reference, [x for own in levels.values() for x in own])
        reference = {(holders or list(levels))[0]: reference}
    places, words = list(np.unravel_index(np.arange(grouping.size), grouping.shape)), []
    for name, value in reference.items():
        own = levels[choose("column of by", name, levels)]
        level = level_among(name, value, own)
        places[list(levels).index(name)] = np.full(grouping.size, own.index(level))
        words.append(f"{name} = {level}")
    return np.asarray(np.ravel_multi_index(places, grouping.shape)), " and ".join(words)


@dataclass(frozen=True)
class Estimates:
    """Quantities over (group, quantity), with all that their errors come from."""

    value: Array
    se: Array
    gradient: Array
    statistics: Callable[[Array], Array]  # from rows of totals, for the jackknife


def differences(
    table: Tabulation, found: Estimates, base: Array, variance: str, alpha: float
) -> dict[str, Array]:
    """Return each group's quantities less those of its ``base``, with errors and p-values."""
    gap, own = found.value - found.value[base], (base == np.arange(len(base)))[:, None]
    apart, df = found.se**2 + found.se[base] ** 2, None
    se = np.sqrt(apart)
    if table.domains is not None:
        pairs, se = _paired(table, table.domains, found, base, variance)
        # Welch's rule, since a district's error is no surer for being set against a nation's.
        noise = ratio(found.se**4, table.domains.df[:, None])
        df = np.minimum(ratio(apart**2, noise + noise[base], np.inf), pairs.df[:, None])
    se = np.where(np.isnan(apart), np.nan, np.where(own, 0, se))
    half, below = critical_value(alpha, df) * se, -np.abs(ratio(gap, se))
    tail = special.ndtr(below) if df is None else special.stdtr(np.where(df > 0, df, np.nan), below)
    return {"": gap, "_se": se, "_lower": gap - half, "_upper": gap + half, "_pvalue": 2 * tail}


def _paired(
    table: Tabulation, domains: Domains, found: Estimates, base: Array, variance: str
) -> tuple[Domains, Array]:
    """Take each group and its base as one domain, with their totals side by side."""
    theirs = [domains.units[group] for group in base]
    unit = np.concatenate([np.arange(len(domains.group)), *theirs])
    pair = np.append(domains.group, np.repeat(np.arange(len(base)), [len(x) for x in theirs]))
    is_base = (np.arange(len(unit)) >= len(domains.group))[:, None]
    sample = replace(domains.sample, weight=np.ones(len(unit)), psu=domains.psu[unit])
    pairs, sums = Domains(sample, pair, len(base)), table.unit_totals[unit]
    both = totals(pairs.unit, np.hstack([sums * ~is_base, sums * is_base]), len(pairs.group))
    if variance == "linearised":
        gradient = np.concatenate([found.gradient, -found.gradient[base]], axis=2)
        return pairs, pairs.errors(both, lambda group: gradient[group].T, gradient.shape[1])

    def gaps(rows: Array) -> Array:
        return np.subtract(*map(found.statistics, np.hsplit(rows, 2)))

    return pairs, pairs.jackknife(both, gaps, stratified=variance == "jackknife")
