"""Rates of groups less those of a reference group, allowing for the PSUs that they share."""

from collections.abc import Hashable, Mapping

import numpy as np

from ctglm.core.checks import choose, level_among, listing
from ctglm.core.dhs_labels import level_in_note, variable_in_note
from ctglm.core.groups import ratio
from ctglm.core.messages import Message
from ctglm.core.tables import Grouping
from ctglm.core.types import Array
from ctglm.estimates.distributions import ReferenceDistribution
from ctglm.estimates.estimate import Estimate
from ctglm.estimates.variance import Statistic, VarianceSource

ReferenceLevel = Hashable | Mapping[str, Hashable]


def reference_groups(grouping: Grouping, reference: ReferenceLevel) -> tuple[Array, Message]:
    """Return the group that each is compared with, and a note that says so."""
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
            level_among(
                listing(levels), reference, [x for values in levels.values() for x in values]
            )
        reference = {(holders or list(levels))[0]: reference}
    places, chosen = list(np.unravel_index(np.arange(grouping.size), grouping.shape)), []
    for name, value in reference.items():
        values = levels[choose("column of by", name, levels)]
        level = level_among(name, value, values)
        places[list(levels).index(name)] = np.full(grouping.size, values.index(level))
        chosen.append(
            Message(
                "districts.group", name=variable_in_note(name), level=level_in_note(level, name)
            )
        )
    return np.asarray(np.ravel_multi_index(places, grouping.shape)), Message(
        "rates.differences", reference=Message("lists.and", items=chosen)
    )


def differences(
    estimate: Estimate, statistic: Statistic, base: Array, paired: VarianceSource | None
) -> Estimate:
    """Return each group's ``estimate`` less its ``base``'s, given their ``paired`` variance."""
    variance = independent = estimate.variance + estimate.variance[base]
    df = estimate.distribution.df
    if paired is not None and paired.freedom is not None and df is not None:
        variance = paired.estimate(
            lambda rows: np.subtract(*map(statistic, np.hsplit(rows, 2)))
        ).variance
        # Welch's (1947) rule: a district's error is no surer for being set against a nation's.
        noise = ratio(estimate.variance**2, df)
        df = np.minimum(
            ratio(independent**2, noise + noise[base], np.inf), paired.freedom.df[:, None]
        )
    is_base = (base == np.arange(len(base)))[:, None]
    variance = np.where(np.isnan(independent), np.nan, np.where(is_base, 0, variance))
    gap = estimate.value - estimate.value[base]
    return Estimate(gap, variance, ReferenceDistribution(df), estimate.alpha, tested=True)
