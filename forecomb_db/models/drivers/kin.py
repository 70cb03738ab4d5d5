"""The regressors' slopes that a job's series share, and those that series with the same attribute do.

The trees start from these. So they need few cases to show a large effect, and a new product has its kin's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats, Ints

SHARES = 1.0, 0.25, 0.1
"""Of a slope's mean square: the variance of the job's slope, and of what a group and a series add to it."""
WIDE_VARIANCE, LEAST_VARIANCE = 0.1, 1e-12
LEAST_NOISE, LARGEST_CHANGE = 1e-4, 3.0
ROUNDS, FEWEST_CHANGES = 3, 8
FAR, LEAST_QUICKNESS = 13, 0.25
"""A regressor gets a slope if, in squares, it moves this share as much in one cycle as in so many."""


class Evidence(NamedTuple):
    """What is known of the slopes, as the two sides of the normal equations."""

    products: Floats
    moments: Floats

    def slopes(self, variances: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self.products + np.diag(1 / variances), self.moments), float)


def evidence_of(z: Floats, x: Floats, cycle: int, year: int) -> Evidence:
    """From one series' changes over a cycle, which a drifting level hardly enters."""
    changes, moves, drifts = (
        z[cycle:] - z[:-cycle],
        x[cycle:] - x[:-cycle],
        x[FAR * cycle :] - x[: -FAR * cycle],
    )
    # What only drifts, such as an index of prices, meets a change in sales by chance.
    moves *= (moves**2).sum(axis=0) * len(drifts) >= LEAST_QUICKNESS * (drifts**2).sum(axis=0) * len(moves)
    if year > cycle:
        # Less last year's, or a markdown would get the credit for Christmas.
        before = np.flatnonzero(~np.isnan(changes[:-year]))
        changes[before + year] -= changes[before]
        moves[before + year] -= moves[before]
    known, width = np.abs(changes) < LARGEST_CHANGE, x.shape[1]
    changes, moves, found = changes[known], moves[known], Evidence(np.zeros((width, width)), np.zeros(width))
    for _ in range(ROUNDS if len(changes) >= FEWEST_CHANGES else 0):
        residuals = changes - moves @ found.slopes(np.full(width, WIDE_VARIANCE))
        # Each value is in two changes, so they count half. An outlier counts less still.
        weights = 1 / (2 * (1.4826 * np.median(np.abs(residuals))) ** 2 + residuals**2 / 2 + LEAST_NOISE)
        found = Evidence((moves.T * weights) @ moves, moves.T @ (weights * changes))
    return found


def shared_slopes(evidence: Sequence[Evidence], groups: Ints, count: int) -> Floats:
    """Group × regressor, then a row of zeros. `groups` is series × level: the job, then each attribute."""
    products, moments = map(np.array, zip(*evidence, strict=True))
    # How large the slopes are, beyond what chance gives.
    precisions = products.diagonal(axis1=1, axis2=2)
    excess = np.divide(moments**2 - precisions, precisions, np.zeros(moments.shape), where=precisions > 0)
    squares = np.maximum(excess.sum(axis=0) / (precisions.sum(axis=0) + 1), LEAST_VARIANCE)
    # However long a series is, it is only one series.
    doubt = np.eye(len(squares)) + products * SHARES[2] * squares
    products, moments = np.linalg.solve(doubt, products), np.linalg.solve(doubt, moments[..., None])[..., 0]
    slopes = np.zeros((count + 1, len(squares)))
    for _ in range(ROUNDS):
        for level, own in enumerate(groups.T):
            others = slopes[groups].sum(axis=1) - slopes[own]
            left = moments - (products * others[:, None]).sum(axis=2)
            for group in np.unique(own[own >= 0]).tolist():
                together = Evidence(products[own == group].sum(axis=0), left[own == group].sum(axis=0))
                slopes[group] = together.slopes(SHARES[level > 0] * squares)
    return slopes
