"""A gap split among factors, each averaged over the orders in which they can change."""

from itertools import permutations

import numpy as np

from ctglm.core.types import Array


def shapley_weights(factors: int) -> Array:
    """Return weights over (part, *sides) that give each factor's part, and last the total.

    A side is 0 where a factor has its first value, and 1 where it has its second. This is
    Shapley's value, which equals the decomposition of Das Gupta (1993).
    """
    weights, orders = np.zeros((factors + 1, *[2] * factors)), list(permutations(range(factors)))
    for order in orders:
        sides = [0] * factors
        for part in order:
            weights[part, *sides] -= 1 / len(orders)
            sides[part] = 1
            weights[part, *sides] += 1 / len(orders)
    weights[-1].flat[[0, -1]] = -1, 1
    return weights
