"""The 53rd week of a fiscal year, which makes one period longer than the season says."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.calendar import Calendar
from forecomb_db.core.fiscal import continued, week_pattern
from forecomb_db.engine.shard import Shard
from forecomb_db.job.plan import Plan


def stretches(plan: Plan, shard: Shard, histories: Mapping[int, Floats]) -> dict[int, Floats]:
    """For the rows that it changes: each period's length over its usual one, over the history and horizon."""
    if not (plan.calendar_effects and plan.calendar.first_days):
        return {}
    found = {row: _stretch(plan, int(shard.spans.periods[row]), y) for row, y in histories.items()}
    return {row: stretch for row, stretch in found.items() if stretch is not None}


def _stretch(plan: Plan, origin: int, y: Floats) -> Floats | None:
    calendar, horizon = plan.calendar, plan.horizon
    found = _lengths(calendar, origin, horizon, plan.periods_listed)
    if found is None or len(found[0]) < len(y) + horizon:
        return None
    days, usual = (lengths[-len(y) - horizon :] for lengths in found)
    if (days == usual).all():
        return None
    lag = 1 if np.ptp(usual) else round(calendar.periods_a_year)
    return days / usual if _grows_with_length(y, days[: len(y)], lag) else None


@lru_cache(maxsize=256)
def _lengths(calendar: Calendar, origin: int, horizon: int, listed: bool) -> tuple[Ints, Ints] | None:
    """The days in each listed period up to the end of the horizon, and the usual ones.

    Unless the job lists its periods, those after the origin's start are projected from there: later rows may
    have corrected them.
    """
    starts = calendar.starts(np.arange(calendar.first_listed, origin + horizon + 2))
    days = starts.astype("datetime64[D]").astype(np.int64)
    if not listed:
        if len(days) < horizon + 5:
            return None
        year_starts = calendar.year_starts if calendar.year_starts > 1 else None
        days = continued(days[: -horizon - 1], horizon + 1, year_starts)
    pattern = week_pattern(days)
    if pattern is None or len(pattern.days) != len(days):
        return None
    return np.diff(days), 7 * np.resize(pattern.weeks, len(days) - 1)


def _grows_with_length(y: Floats, days: Ints, lag: int) -> bool:
    """Sales do, and a headcount or a price does not."""
    later = lag + np.flatnonzero((days[lag:] != days[:-lag]) & (y[lag:] > 0) & (y[:-lag] > 0))
    slopes = np.log(y[later] / y[later - lag]) / np.log(days[later] / days[later - lag])
    return len(slopes) > 0 and bool(np.median(slopes) > 0.5)
