"""Gradient boosting of the absolute error on binned features.

The method is that of scikit-learn's HistGradientBoostingRegressor, and a test holds it to that one's predictions.
The library takes longer to import than this takes to learn, and has no public view of its trees to store.
"""

import heapq
from dataclasses import dataclass, field
from math import ceil

import numpy as np

from forecomb_db.core.arrays import Floats, Ints, median
from forecomb_db.models.pooled.trees import BINS, LEAF, SMALLEST_LEAF, Bytes, best_split, fill_bins

LEAVES, LEARNING_RATE, FEATURE_SHARE = 31, 0.1, 0.3
SEED = 2546248239
"""What scikit-learn draws features with, given `random_state=0`."""


@dataclass(order=True, slots=True)
class _Node:
    rank: float
    """Minus the gain of its best split."""
    number: int = field(compare=False)
    cases: Ints = field(compare=False)
    gradient: float = field(compare=False)
    split: tuple[int, int, float] = field(compare=False, default=(0, 0, 0.0))


def grow(rows: Floats, targets: Floats, trees: int) -> Floats:
    """The flat array that `trees.predict` reads."""
    thresholds = [_thresholds(column) for column in rows.T]
    edges = np.array([np.pad(each, (0, BINS + 1 - len(each)), constant_values=np.inf) for each in thresholds])
    binned = np.empty(rows.shape, np.uint8)
    fill_bins(np.ascontiguousarray(rows, float), edges, binned)
    grower = _Grower(binned, thresholds)
    predictions = np.full(len(targets), median(targets))
    grower.nodes.append((LEAF, predictions[0], 1, 0))
    for _ in range(trees):
        errors = targets - predictions
        for leaf in grower.add_tree((predictions > targets).view(np.uint8)):
            value = LEARNING_RATE * median(errors[leaf.cases])
            grower.nodes[leaf.number] = (LEAF, value, len(grower.nodes), 0)
            predictions[leaf.cases] += value
    return np.array(grower.nodes, float).ravel()


class _Grower:
    def __init__(self, rows: Bytes, thresholds: list[Floats]) -> None:
        self.rows, self.columns, self.thresholds = rows, np.ascontiguousarray(rows.T), thresholds
        self.nodes: list[tuple[int, float, int, int]] = []
        self.random = np.random.default_rng(SEED)
        self.share = np.arange(len(thresholds)) < ceil(FEATURE_SHARE * len(thresholds))

    def add_tree(self, too_high: Bytes) -> list[_Node]:
        """Split the leaf that gains most, again and again. Returns the leaves, which have no value yet."""
        leaves: list[_Node] = []
        splittable: list[_Node] = []

        def add(cases: Ints, gradient: float, loss: float, last: bool = False) -> None:
            node = _Node(0.0, len(self.nodes), cases, gradient)
            self.nodes.append((LEAF, 0.0, 0, 0))
            if not last and len(cases) >= 2 * SMALLEST_LEAF:
                features = self.random.permutation(self.share).nonzero()[0]
                found = best_split(self.rows, too_high, cases, features, gradient, loss)
                node.rank, node.split = -found[0], found[1:]
            if node.rank < 0:
                heapq.heappush(splittable, node)
            else:
                leaves.append(node)

        add(np.arange(len(too_high)), 2.0 * np.count_nonzero(too_high) - len(too_high), 0.0)
        while splittable and len(leaves) + len(splittable) < LEAVES:
            last = len(leaves) + len(splittable) + 1 == LEAVES
            node = heapq.heappop(splittable)
            feature, last_bin, left = node.split
            threshold = self.thresholds[feature][last_bin]
            self.nodes[node.number] = (feature, threshold, len(self.nodes), len(self.nodes) + 1)
            at_most = self.columns[feature].take(node.cases) <= last_bin
            for side, gradient in ((at_most, left), (~at_most, node.gradient - left)):
                cases = node.cases.compress(side)
                add(cases, gradient, -gradient * (gradient / len(cases)), last)
        return leaves + splittable


def _thresholds(values: Floats) -> Floats:
    ordered = np.sort(values)
    distinct = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    if len(distinct) <= BINS:
        return (distinct[:-1] + distinct[1:]) / 2
    shares = np.linspace(0, 100, BINS + 1)[1:-1]
    return np.unique(np.percentile(ordered, shares, method="averaged_inverted_cdf"))
