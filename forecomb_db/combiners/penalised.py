"""Ridge, lasso and elastic net on standardised members, with the penalty chosen by cross-validation."""

from functools import cache
from typing import ClassVar

import numpy as np
from pydantic import Field

from forecomb_db.combiners.base import Fit, Trained, Training
from forecomb_db.combiners.linear import centred
from forecomb_db.combiners.weights import ROUNDING, shared_among_twins, squared_error
from forecomb_db.core.arrays import Floats, Ints, stable_hash

FOLDS = 5
PENALTIES = 20


@cache
def penalties(l1_ratio: float) -> Floats:
    """Falling penalties. No correlation exceeds 1, so the first leaves a lasso with no member."""
    return np.geomspace(1.0, 1e-4, PENALTIES) / max(l1_ratio, 0.01)


def folds(training: Training) -> Ints:
    """Case × row: a seeded, even split of the known rows; −1 for the others."""
    cases = zip(training.series, training.origins.tolist(), strict=True)
    seeds = [stable_hash(series, training.combiner, origin) for series, origin in cases]
    # SplitMix64 gives every case its own stream without the cost of a generator for each.
    rows = np.arange(1, training.known.shape[1] + 1, dtype=np.uint64)
    keys = np.array(seeds, np.uint64)[:, None] + rows * 0x9E3779B97F4A7C15
    keys = (keys ^ (keys >> 30)) * 0xBF58476D1CE4E5B9
    keys = (keys ^ (keys >> 27)) * 0x94D049BB133111EB
    ranks = np.lexsort((keys ^ (keys >> 31), ~training.known)).argsort(axis=1)
    return np.where(training.known, ranks % FOLDS, -1)


class _Penalised(Trained):
    convex: ClassVar[bool] = False

    def errors_needed(self, members: int, window: int) -> int:
        return max(FOLDS, min(2 * FOLDS, window))

    def _fit(self, training: Training, l1_ratio: float) -> Fit:
        from forecomb_db.combiners.penalised_kernels import cross_validate

        columns = np.concatenate([training.forecasts, training.actuals[:, :, None]], axis=2)
        spread, means = centred(columns, training.known)
        deviations = np.sqrt(squared_error(spread) / training.counts[:, None])
        inverses = np.where(deviations > ROUNDING * np.abs(means), 1.0 / deviations, 0.0)
        slopes, chosen = cross_validate(
            spread * inverses[:, None, :], folds(training), FOLDS, penalties(l1_ratio), l1_ratio
        )
        weights = shared_among_twins(slopes * inverses[:, :-1] * deviations[:, -1:], training.errors)
        return Fit(weights, means[:, -1] - (weights * means[:, :-1]).sum(axis=1), chosen)


class Ridge(_Penalised):
    """Ridge regression, with the penalty chosen by cross-validation."""

    def fit(self, training: Training) -> Fit:
        return self._fit(training, 0.0)


class Lasso(_Penalised):
    """The lasso, with the penalty chosen by cross-validation."""

    def fit(self, training: Training) -> Fit:
        return self._fit(training, 1.0)


class ElasticNet(_Penalised):
    """The elastic net, with the penalty chosen by cross-validation."""

    l1_ratio: float = Field(0.5, ge=0, le=1, description="the lasso's share of the penalty; 0 is ridge")

    def fit(self, training: Training) -> Fit:
        return self._fit(training, self.l1_ratio)
