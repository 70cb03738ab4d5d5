"""Exact k-means on a line, and the search for patterns of labels."""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.jit import kernel


@kernel
def best_clusters(ordered: Floats, fewest: int, most: int) -> Floats:
    """The rising centres of the k-means split with the best silhouette, for k from `fewest` to `most`."""
    size, distinct = len(ordered), 1
    totals = np.zeros(size + 1)
    for i in range(size):
        totals[i + 1] = totals[i] + (ordered[i] - ordered[size // 2])
        distinct += i > 0 and ordered[i] > ordered[i - 1]
    most = min(most, distinct)
    starts = _last_cluster_starts(totals, most)
    edges, centres = np.empty(most + 1, np.int64), np.empty(0)
    best = -np.inf
    for count in range(min(fewest, most), most + 1):
        edges[count] = size
        for cluster in range(count - 1, -1, -1):
            edges[cluster] = starts[cluster, edges[cluster + 1]]
        means = np.empty(count)
        for cluster in range(count):
            first, end = edges[cluster], edges[cluster + 1]
            means[cluster] = ordered[size // 2] + (totals[end] - totals[first]) / (end - first)
        score = _silhouette(ordered, totals, edges, means) if count > 1 else 0.0
        if score > best:
            best, centres = score, means
    return centres


@kernel
def _last_cluster_starts(totals: Floats, most: int) -> Ints:
    """[k, end]: where the last cluster starts in the best split of the first `end` values into k + 1.

    The best split has the largest sum of total²/count. Its last start never falls as `end` grows, so ends
    are visited by halving strides, each searched only between its neighbours' starts: n log n for each k.
    """
    size = len(totals) - 1
    starts, gains = np.zeros((most, size + 1), np.int64), np.zeros((most, size + 1))
    for end in range(1, size + 1):
        gains[0, end] = totals[end] ** 2 / end
    widest = 1
    while 2 * widest <= size:
        widest *= 2
    for k in range(1, most):
        stride = widest
        while stride > 0:
            for end in range(stride, size + 1, 2 * stride):
                lowest = max(k, starts[k, end - stride])
                highest = min(end - 1, starts[k, end + stride]) if end + stride <= size else end - 1
                gains[k, end] = -1.0
                for start in range(lowest, highest + 1):
                    gain = gains[k - 1, start] + (totals[end] - totals[start]) ** 2 / (end - start)
                    if gain > gains[k, end]:
                        gains[k, end], starts[k, end] = gain, start
            stride //= 2
    return starts


@kernel
def _silhouette(ordered: Floats, totals: Floats, edges: Ints, means: Floats) -> float:
    """The sum of silhouettes. On a line, the mean distance to another cluster is the distance to its mean."""
    total = 0.0
    for cluster in range(len(means)):
        first, end = edges[cluster], edges[cluster + 1]
        if end - first == 1:
            continue
        for i in range(first, end):
            value = totals[i + 1] - totals[i]
            below = value * (i - first) - (totals[i] - totals[first])
            above = totals[end] - totals[i] - value * (end - i)
            within = max(below + above, 0.0) / (end - first - 1)
            between = ordered[i] - means[cluster - 1] if cluster > 0 else np.inf
            if cluster + 1 < len(means):
                between = min(between, means[cluster + 1] - ordered[i])
            total += (between - within) / max(between, within, 1e-300)
    return total


@kernel
def successor_mean(values: Floats, labels: Ints, size: int, width: int) -> float:
    """The mean value after earlier matches of the last `width` of `size` labels.

    The pattern shrinks until it has a match; without any, the last value stands.
    """
    longest, total, matches = 1, 0.0, 0
    for end in range(1, size):
        length = 0
        while length < min(width, end) and labels[end - 1 - length] == labels[size - 1 - length]:
            length += 1
        if length > longest:
            longest, total, matches = length, 0.0, 0
        if length == longest:
            total += values[end]
            matches += 1
    return total / matches if matches else values[size - 1]
