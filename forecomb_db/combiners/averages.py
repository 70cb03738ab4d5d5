"""The mean, and averages of order statistics. Each is a fixed set of weights on the sorted forecasts."""

from collections.abc import Callable
from functools import cache
from typing import ClassVar

import numpy as np
from pydantic import Field

from forecomb_db.combiners.base import Fit, Trained, Training, Untrained
from forecomb_db.combiners.history import Fallback
from forecomb_db.combiners.weights import first_least, shared_among_equals, squared_error
from forecomb_db.core.arrays import Floats

SHARES = np.arange(51) / 100
RankWeights = Callable[[int, float], Floats]


@cache
def _trimming(members: int, share: float) -> Floats:
    # The nudge keeps a product such as 100 × 0.29 from falling just short of a whole number.
    dropped = min(int(members * share + 1e-9), (members - 1) // 2)
    weights = np.zeros(members)
    weights[dropped : members - dropped] = 1.0 / (members - 2 * dropped)
    return weights


@cache
def _winsorising(members: int, share: float) -> Floats:
    ranks = np.arange(members)
    clipped = np.clip(ranks, share * (members - 1), (1.0 - share) * (members - 1))
    # A fractional rank is a linear interpolation between its two neighbours.
    return np.maximum(1.0 - np.abs(clipped[:, None] - ranks), 0.0).mean(axis=0)


def _by_member(rank_weights: Floats, forecasts: Floats) -> Floats:
    ranks = forecasts.argsort(axis=1).argsort(axis=1)
    by_case = rank_weights.ndim == 2
    weights = rank_weights[np.arange(len(ranks))[:, None], ranks] if by_case else rank_weights[ranks]
    return shared_among_equals(weights, forecasts)


class Mean(Untrained):
    """The arithmetic mean."""

    def weigh(self, forecasts: Floats) -> Fit:
        return Fit(np.full(forecasts.shape, 1.0 / forecasts.shape[1]))


class Median(Untrained):
    """The median."""

    def weigh(self, forecasts: Floats) -> Fit:
        return Fit(_by_member(_trimming(forecasts.shape[1], 0.5), forecasts))


class Trimmed(Untrained):
    """The mean without the lowest and highest forecasts."""

    p: float = Field(0.2, ge=0, le=0.5, description="share of the members dropped from each end")

    def weigh(self, forecasts: Floats) -> Fit:
        return Fit(_by_member(_trimming(forecasts.shape[1], self.p), forecasts), parameters=self.p)


class Winsorised(Untrained):
    """The mean after clipping the forecasts to two percentiles."""

    p: float = Field(0.2, ge=0, le=0.5, description="clip to the p and 1 − p quantiles")

    def weigh(self, forecasts: Floats) -> Fit:
        return Fit(_by_member(_winsorising(forecasts.shape[1], self.p), forecasts), parameters=self.p)


class _SearchedShare(Trained):
    short_history: ClassVar[Fallback] = Fallback.MEDIAN_SHORT_HISTORY
    exact_members_win: ClassVar[bool] = False

    @staticmethod
    def _search(rank_weights: RankWeights, training: Training) -> Fit:
        shares, table = _candidates(rank_weights, len(training.members))
        # The weights are symmetric and sum to one, so averaging the errors gives the average's error.
        best = first_least(squared_error(np.sort(training.errors, axis=2) @ table.T))
        return Fit(_by_member(table[best], training.latest), parameters=shares[best])


@cache
def _candidates(rank_weights: RankWeights, members: int) -> tuple[Floats, Floats]:
    """The smallest share that gives each distinct set of weights, and those weights."""
    table = np.array([rank_weights(members, share) for share in SHARES])
    new = np.concatenate([[True], np.diff(table, axis=0).any(axis=1)])
    return SHARES[new], table[new]


class BestTrimmed(_SearchedShare):
    """The trimmed mean whose share had the least squared error."""

    def fit(self, training: Training) -> Fit:
        return self._search(_trimming, training)


class BestWinsorised(_SearchedShare):
    """The winsorised mean whose share had the least squared error."""

    def fit(self, training: Training) -> Fit:
        return self._search(_winsorising, training)
