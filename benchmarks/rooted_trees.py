"""Butcher's order conditions, for batches of methods in the form that the plane's `explicit_methods` have."""

from collections import Counter
from itertools import combinations_with_replacement
from math import factorial, prod

import numpy as np

HIGHEST_ORDER = 7


def rooted_trees():
    """Each by the numbers of the trees on its branches, and their orders, densities and symmetries."""
    trees, orders, densities, symmetries = [()], [1], [1], [1]
    for order in range(2, HIGHEST_ORDER + 1):
        for count in range(order - 1, 0, -1):
            fitting = [k for k in range(len(trees)) if orders[k] <= order - count]
            for tree in combinations_with_replacement(fitting, count):
                if sum(orders[k] for k in tree) == order - 1:
                    trees.append(tree)
                    orders.append(order)
                    densities.append(order * prod(densities[k] for k in tree))
                    symmetries.append(prod(symmetries[k] ** n * factorial(n) for k, n in Counter(tree).items()))
    return trees, np.array(orders), np.array(densities), np.array(symmetries)


TREES, ORDERS, DENSITIES, SYMMETRIES = rooted_trees()
_BRANCHES = np.array([[*tree, *[len(TREES)] * (HIGHEST_ORDER - 1 - len(tree))] for tree in TREES])


def through_stages(weights, sources, start, rate):
    """All stages from a start. `rate` takes a stage's number and its values."""
    found = [np.tile(start, (len(weights), 1)).astype(weights.dtype)]
    for j, earlier in enumerate(sources):
        terms = [*(found[k] for k in (0, *earlier, j)), rate(j, found[j])]
        found.append(sum(weights[:, j, k, None] * term for k, term in enumerate(terms)))
    return found


def tree_weights(weights, sources):
    def rate(_, stage):
        return np.c_[stage, np.ones(len(stage))][:, _BRANCHES].prod(axis=-1)

    return through_stages(weights, sources, np.zeros(len(TREES)), rate)


def defects(stage):
    """Its error in each tree, as a value at the end of the step."""
    return (stage - 1 / DENSITIES) / SYMMETRIES
