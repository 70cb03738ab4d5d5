"""Boosted trees as one flat array, which can be stored and is quick to apply to a few rows.

A node is four numbers. A split is (feature, threshold, node if at most, node if above). A leaf is
(-1, value, root of the next tree, unused), so one walk from node 0 passes through every tree.
"""

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.jit import kernel, unfused

LEAF = -1
BINS = 63
SMALLEST_LEAF = 100
Bytes = NDArray[np.uint8]


@kernel
def predict(trees: Floats, rows: Floats, bases: Floats, units: Floats) -> Floats:
    """Each row's base, plus what the trees give in its unit."""
    totals, places, waiting = np.empty(len(rows)), np.empty(len(rows)), len(rows)
    for case in range(len(rows)):
        totals[case] = places[case] = 0.0
    while waiting:
        waiting = 0
        # All rows take one step in turn, with no branch on the data, so that the processor overlaps their
        # reads. An unsigned index spares the test for a negative one.
        for case in range(len(rows)):
            at = 4 * int(places[case])
            if at < len(trees):
                feature, number = int(trees[np.uint64(at)]), trees[np.uint64(at + 1)]
                leaf = feature >> 63  # all bits set at a leaf, else none
                totals[case] += number * -leaf
                above = int(rows[case, np.uint64(feature & ~leaf)] > number) & ~leaf
                places[case] = trees[np.uint64(at + 2 + above)]
                waiting += 1
    for case in range(len(rows)):
        totals[case] = bases[case] + units[case] * totals[case]
    return totals


@unfused
def fill_bins(rows: Floats, edges: Floats, binned: Bytes) -> None:
    """Count the feature's edges below each value. To compare with them all is quicker than to search."""
    for case in range(len(rows)):
        for feature in range(len(edges)):
            value, below = rows[case, feature], 0
            for at in range(BINS + 1):
                below += edges[feature, at] < value
            binned[case, feature] = below


@unfused
def best_split(
    binned: Bytes, too_high: Bytes, cases: Ints, features: Ints, gradient: float, loss: float
) -> tuple[float, int, int, float]:
    """The gain, the feature, the last bin on the left, and the left's gradient. The gain is 0 if none helps.

    A case's gradient is 1 where the prediction is `too_high`, else -1. `gradient` and `loss` are the node's.
    """
    counts = np.zeros(len(features) * BINS * 2)
    for at in range(len(cases)):
        case = np.uint64(cases[at])
        sign = too_high[case]
        for place in range(len(features)):
            counts[np.uint64(2 * (place * BINS + binned[case, np.uint64(features[place])]) + sign)] += 1.0
    best, best_feature, best_bin, best_left = 0.0, 0, 0, 0.0
    for place in range(len(features)):
        size = left = 0.0
        for last in range(BINS):
            low, high = counts[2 * (place * BINS + last)], counts[2 * (place * BINS + last) + 1]
            size, left = size + low + high, left + high - low
            if size >= SMALLEST_LEAF and len(cases) - size >= SMALLEST_LEAF:
                right = gradient - left
                gain = loss + left * (left / size) + right * (right / (len(cases) - size))
                if gain > best:
                    best, best_feature, best_bin, best_left = gain, features[place], last, left
    return best, best_feature, best_bin, best_left
