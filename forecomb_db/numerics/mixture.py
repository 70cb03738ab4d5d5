"""The average of several models' forecasts under Akaike weights."""

import math

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.numerics.jit import kernel


@kernel
def akaike_mixture(scores: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The mixture's mean and variance at each step. Each model has an AICc, and a row of the other two."""
    count, horizon = means.shape
    weights, least, total = np.empty(count), np.inf, 0.0
    for at in range(count):
        least = scores[at] if scores[at] < least else least
    for at in range(count):
        weights[at] = math.exp((least - scores[at]) / 2)
        total += weights[at]
    mean, variance = np.empty(horizon), np.empty(horizon)
    for h in range(horizon):
        mean[h] = variance[h] = 0.0
        for at in range(count):
            mean[h] += weights[at] / total * means[at, h]
        for at in range(count):
            gap = means[at, h] - mean[h]
            variance[h] += weights[at] / total * (variances[at, h] + gap * gap)
    return mean, variance
