"""Weights from each member's own record, whatever the correlation between members."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from forecomb_db.combiners.base import Fit, Trained, Training
from forecomb_db.combiners.weights import at_most, best_few, first_least, least, normalised, squared_error
from forecomb_db.core.arrays import Floats

NN3_WINDOW = 12


class InverseMse(Trained):
    """Weights in inverse proportion to mean squared error (Bates and Granger)."""

    def fit(self, training: Training) -> Fit:
        return Fit(normalised(1.0 / squared_error(training.errors)))


class Best(Trained):
    """The member with the least squared error."""

    def fit(self, training: Training) -> Fit:
        return Fit(normalised(least(squared_error(training.errors))))


class BestShare(Trained):
    """The mean of the members with the least squared error."""

    share: float = Field(0.8, gt=0, le=1, description="share of the members kept, rounded down")

    default_window: ClassVar[int] = NN3_WINDOW
    exact_members_win: ClassVar[bool] = False

    def fit(self, training: Training) -> Fit:
        count = max(1, int(len(training.members) * self.share + 1e-9))
        return Fit(normalised(best_few(squared_error(training.errors), count)))


class InverseRank(Trained):
    """Weights in inverse proportion to the rank by squared error."""

    exact_members_win: ClassVar[bool] = False

    def fit(self, training: Training) -> Fit:
        losses = squared_error(training.errors)
        no_worse = at_most(losses[:, None, :], losses[:, :, None])
        highest, lowest = no_worse.sum(axis=2), 1 + (~no_worse).sum(axis=1)
        return Fit(normalised(2.0 / (lowest + highest)))


class Outperformance(Trained):
    """Weights by how often each member had the smallest error (Bunn)."""

    default_window: ClassVar[int] = NN3_WINDOW

    def fit(self, training: Training) -> Fit:
        wins = normalised(least(np.abs(training.errors))) * training.known[:, :, None]
        return Fit(normalised(wins.sum(axis=1)))


class _Pools(Trained):
    pools: ClassVar[int]
    default_window: ClassVar[int] = NN3_WINDOW
    exact_members_win: ClassVar[bool] = False

    def fit(self, training: Training) -> Fit:
        losses = squared_error(training.errors)
        return Fit(normalised(at_most(losses, _top_of_first_cluster(losses, self.pools))))


def _top_of_first_cluster(losses: Floats, clusters: int) -> Floats:
    """Exact k-means on a line, where clusters are runs of the sorted values, by dynamic programming."""
    ordered = np.sort(losses, axis=1)
    if ordered.shape[1] <= clusters:
        return ordered[:, :1]
    # Measuring each run from its own start keeps one huge loss from drowning the differences of the rest.
    offsets = np.triu(ordered[:, None, :] - ordered[:, :, None]) / ordered[:, -1:, None].clip(min=1e-300)
    positions = np.arange(ordered.shape[1])
    sizes = positions - positions[:, None] + 1
    spread = (offsets**2).cumsum(axis=2) - offsets.cumsum(axis=2) ** 2 / sizes.clip(min=1)
    run_cost = np.where(sizes > 0, spread.clip(min=0.0), np.inf)
    cost_from = run_cost[:, :, -1]
    for _ in range(clusters - 2):
        cost_from = (run_cost[:, :, :-1] + cost_from[:, None, 1:]).min(axis=2)
    last = first_least(run_cost[:, 0, :-1] + cost_from[:, 1:])
    return np.take_along_axis(ordered, last[:, None], axis=1)


class TwoPools(_Pools):
    """The mean of the better of two clusters of members, by squared error."""

    pools: ClassVar[int] = 2


class ThreePools(_Pools):
    """The mean of the best of three clusters of members, by squared error."""

    pools: ClassVar[int] = 3
