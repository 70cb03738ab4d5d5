"""Boosted trees as one flat array, which can be stored and is far quicker to apply to a few rows.

A node is four numbers. A split is (feature, threshold, node if at most, node if above). A leaf is
(-1, value, root of the next tree, unused), so one walk from node 0 passes through every tree.
"""

from typing import Any

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.numerics.jit import kernel

LEAF = -1
CASES_PER_TREE, FEWEST_TREES = 800, 20


def grow(rows: Floats, targets: Floats) -> Floats:
    from sklearn.ensemble import HistGradientBoostingRegressor
    from threadpoolctl import threadpool_limits

    # Cases of one series overlap, so more trees than this learn the series by heart.
    booster = HistGradientBoostingRegressor(
        loss="absolute_error",
        max_iter=max(FEWEST_TREES, len(rows) // CASES_PER_TREE),
        min_samples_leaf=100,
        max_features=0.3,
        max_bins=63,
        early_stopping=False,
        random_state=0,
    )
    # A caller's limit misses the OpenMP library if the import above was the first to load it.
    with threadpool_limits(1):
        return flattened(booster.fit(rows, targets))


def flattened(booster: Any) -> Floats:
    """scikit-learn has no public view of these trees; a test holds this one to its own predictions."""
    parts, root = [np.array([[LEAF, booster._baseline_prediction.item(), 1, 0]])], 1
    for (tree,) in booster._predictors:
        nodes = tree.nodes
        splits = np.c_[nodes["feature_idx"], nodes["num_threshold"], nodes["left"], nodes["right"]]
        splits[:, 2:] += root
        root += len(nodes)
        leaves = np.zeros_like(splits)
        leaves[:, 0], leaves[:, 1], leaves[:, 2] = LEAF, nodes["value"], root
        parts.append(np.where(nodes["is_leaf"][:, None], leaves, splits))
    return np.concatenate(parts).ravel()


@kernel
def predict(trees: Floats, rows: Floats) -> Floats:
    totals = np.zeros(len(rows))
    for case in range(len(rows)):
        at = 0
        while at < len(trees):
            feature, number = int(trees[at]), trees[at + 1]
            if feature == LEAF:
                totals[case] += number
            above = feature != LEAF and rows[case, feature] > number
            at = 4 * int(trees[at + 2 + above])
    return totals
