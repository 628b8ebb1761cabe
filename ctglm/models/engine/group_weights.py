"""How a survey weights the groups of random effects.

Under a design, each group's likelihood is weighted as Rabe-Hesketh and Skrondal (2006) describe.
Weights within a group are scaled so that their sum equals the sum of their squares, which makes
the information that they imply equal to the variance that they cause.
"""

from dataclasses import replace

import numpy as np

from ctglm.core.groups import ratio
from ctglm.core.types import Array
from ctglm.estimates.sample import Sample
from ctglm.models.engine.groupings import GroupingFactors, parent_of


def _within(weight: Array, parent: Array, information: Array) -> Array:
    """Scale weights so that, in each parent, their sum is the sum of their squares."""
    scaled = weight * ratio(np.bincount(parent, weight), np.bincount(parent, weight**2))[parent]
    # Weights that go with fertility go with information too. A parent's own births are too few to
    # show by how much, so all share one factor.
    return scaled * ratio(scaled @ information, scaled**2 @ information, 1)


def _mean(values: Array, codes: Array) -> Array:
    return ratio(np.bincount(codes, values), np.bincount(codes))


def weighted(groupings: GroupingFactors, sample: Sample, information: Array) -> GroupingFactors:
    """Weight the smallest areas, then the sampled groups inside them, and last the rows."""
    terms, chain, raw = list(groupings.terms), groupings.chain(), sample.weight
    outer, weight = np.zeros(len(raw), dtype=int), np.ones(1)
    areas = [i for i in chain if not terms[i].sampled]
    for i in [*areas[:1], *(i for i in reversed(chain) if terms[i].sampled)]:
        codes, relative = terms[i].codes, raw
        if not terms[i].sampled:
            # An area counts no more for lying in a stratum that was sampled thinly.
            stratum = sample.stratum[sample.psu]
            relative = raw / _mean(raw, stratum)[stratum]
        parent = parent_of(codes, outer)
        outer = codes
        weight = weight[parent] * _within(
            _mean(relative, codes), parent, np.bincount(codes, information)
        )
        terms[i] = replace(terms[i], weight=weight)
    return GroupingFactors(
        tuple(terms), weight[outer] * _within(raw, outer, information) * raw.mean() / raw
    )
