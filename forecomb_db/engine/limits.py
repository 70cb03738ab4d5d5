"""The range in which a series' forecasts and bounds must lie, as each origin knew it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.guard import TIMES_LARGEST, absurd
from forecomb_db.core.panel import Panel
from forecomb_db.engine.returns import RARE_SHARE, only_returns
from forecomb_db.engine.shard import Shard
from forecomb_db.job.plan import Plan

FEWEST_FRACTIONS = 6
MISTYPED = 20
"""A value this many times a ceiling is on another scale, such as 98 for 0.98."""
FEWEST_OBSERVATIONS = 8
"""Before a range is read from the actuals."""


@dataclass(frozen=True)
class Limits:
    """By row of a shard; infinite where there is none."""

    floors: Floats
    ceilings: Floats

    @classmethod
    def of(cls, plan: Plan, shard: Shard) -> Self:
        floors, ceilings = _floors(plan, shard.panel), _ceilings(plan, shard.panel)
        # A limit that the job gives overrules one that is read from the actuals.
        if plan.floor is not None:
            ceilings[ceilings <= plan.floor] = np.inf
        if shard.panel.is_total is not None:
            # The job's limits are its items'. A sum of several can pass a ceiling, or a negative floor.
            of_totals = shard.panel.is_total[shard.panel.spans.series]
            ceilings[of_totals], floors[of_totals & (floors < 0)] = np.inf, -np.inf
        floors[floors >= ceilings] = -np.inf
        return cls(
            shard.panel.on(shard.spans, floors, -np.inf), shard.panel.on(shard.spans, ceilings, np.inf)
        )

    def clip(self, rows: Ints, values: Floats) -> Floats:
        """`values` has these rows on its first axis."""
        floors, ceilings = (
            limit[rows].reshape(-1, *[1] * (values.ndim - 1)) for limit in (self.floors, self.ceilings)
        )
        return np.minimum(np.maximum(values, floors), ceilings)


def largest_sizes(plan: Plan, shard: Shard) -> Floats:
    """By row of the shard: beyond this size a forecast is absurd."""
    panel, unlimited = shard.panel, np.finfo(float).max
    largest = panel.on(shard.spans, panel.spans.accumulate(np.maximum, np.abs(panel.filled)), 0.0)
    return np.where((largest > 0) & plan.guard, TIMES_LARGEST * largest, unlimited)


def why_absurd(shard: Shard, row: int, method: int) -> str:
    panel, series = shard.panel, shard.spans.series[row]
    end = panel.spans.rows(series, shard.spans.periods[row]) + 1
    return str(absurd(shard.values[row, :, method], panel.filled[panel.spans.offsets[series] : end]))


def within(panel: Panel, ceiling: float) -> Bools:
    """By row of the panel: the series has stayed between zero and the ceiling, for long enough to tell."""
    mistyped, observations = panel.filled > MISTYPED * ceiling, panel.spans.places + 1
    outside = (panel.filled < 0) | ((panel.filled > ceiling) & ~mistyped)
    rarely_mistyped = panel.count(mistyped) <= RARE_SHARE * observations
    return (panel.count(outside) == 0) & rarely_mistyped & (observations >= FEWEST_OBSERVATIONS)


def _floors(plan: Plan, panel: Panel) -> Floats:
    if plan.floor is not None:
        return np.full(panel.spans.size, plan.floor)
    if plan.nonnegative is not None:
        return np.full(panel.spans.size, 0.0 if plan.nonnegative else -np.inf)
    nonnegative, offsets = panel.count(panel.filled < 0) == 0, panel.spans.offsets
    for series in np.flatnonzero(~nonnegative[offsets[1:] - 1]) if plan.clean else ():
        own = slice(offsets[series] + FEWEST_OBSERVATIONS - 1, offsets[series + 1])
        nonnegative[own] |= only_returns(panel.filled[offsets[series] : own.stop])[FEWEST_OBSERVATIONS - 1 :]
    return np.where(nonnegative, 0.0, -np.inf)


def _ceilings(plan: Plan, panel: Panel) -> Floats:
    ceilings = np.full(panel.spans.size, np.inf if plan.ceiling is None else plan.ceiling)
    if plan.ceiling is None and plan.clean:
        # Counts may be within 100 by chance, but then they seldom stop at exactly 100.
        ceilings[within(panel, 100) & (panel.count(panel.actuals == 100) >= 3)] = 100
        ceilings[within(panel, 1) & (panel.count(panel.actuals % 1 > 0) >= FEWEST_FRACTIONS)] = 1
    return ceilings
