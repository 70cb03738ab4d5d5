"""The recent errors of one method, as each origin knew them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.calendar import DAY
from forecomb_db.engine.shard import Shard
from forecomb_db.job.plan import Plan

WINDOW = 36
CYCLES, LONGEST_CYCLES = 8, 800
"""How far back one-step errors are read to tell the noisy days of the week, or hours of the day."""


def slot_cycle(plan: Plan) -> int:
    """The season whose slots each get their own spread; 1 for none. Longer periods repeat too seldom."""
    cycle = round(plan.seasons[0]) if plan.seasons and 0 < plan.calendar.seconds <= DAY else 1
    return cycle if CYCLES * cycle <= LONGEST_CYCLES else 1


def lookback(plan: Plan) -> int:
    """How many origins before its own a distribution reads."""
    return max(WINDOW + plan.horizon, CYCLES * slot_cycle(plan))


@dataclass(frozen=True)
class Record:
    """One method's forecasts in a shard. Arrays are row × step."""

    places: Ints
    """By row: how many rows of its series come before it."""
    forecasts: Floats
    spreads: Floats
    errors: Floats
    """Actual minus forecast; NaN where there is none, or the forecast was certain."""
    certain: Bools
    """Known to be zero, as on a closed day."""

    @classmethod
    def of(cls, shard: Shard, targets: Floats, method: int, horizon: int) -> Self:
        forecasts = np.ascontiguousarray(shard.values[:, :horizon, method])
        spreads = shard.spreads[:, :horizon, method].astype(float)
        certain = (forecasts == 0) & (spreads == 0)
        errors = shard.spans.ahead(targets, np.arange(shard.spans.size), horizon) - forecasts
        return cls(shard.spans.places, forecasts, spreads, np.where(certain, np.nan, errors), certain)

    def recent(self, values: Floats, rows: Ints, steps: int, length: int) -> Floats:
        """Row × step × age: what was issued at that step for the origin's period, and for those before it."""
        step = np.arange(steps)[:, None]
        return self._back(values, rows, step, step + 1 + np.arange(length))

    def paths(self, values: Floats, rows: Ints) -> Floats:
        """Row × earlier origin × step; NaN where that period is after the row's origin."""
        step = np.arange(values.shape[1])
        back = 1 + np.arange(WINDOW + len(step))[:, None]
        return np.where(step < back, self._back(values, rows, step, back), np.nan)

    def _back(self, values: Floats, rows: Ints, step: Ints, back: Ints) -> Floats:
        horizon = values.shape[1]
        found = values.take(rows[:, None, None] * horizon + (step - back * horizon), mode="clip")
        return np.where(back <= self.places[rows, None, None], found, np.nan)
