"""Periods within a day are counted in UTC, but people keep to the local clock. So the models are shown that."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.calendar import DAY, Calendar
from forecomb_db.core.clock import local_periods
from forecomb_db.engine.seasons.adjusted import Adjusted, History


def on_local_clock(
    calendar: Calendar, horizon: int, histories: Sequence[History]
) -> Iterator[Adjusted | None]:
    first, last = min(each.start for each in histories), max(each.origin for each in histories)
    clock = local_periods(calendar, np.arange(first, last + horizon + 1))
    changes = first + 1 + np.flatnonzero(np.diff(clock) != 1)
    longest, local, passed = None, np.empty(0), 0
    for history in histories:
        start, origin = history.start, history.origin
        if not ((start < changes) & (changes <= origin + horizon)).any():
            yield None
            continue
        past = changes[(start < changes) & (changes <= origin)]
        if not (longest and len(past) == passed and history.begins(longest)):
            jumps = clock[past - first] - clock[past - first - 1] - 1
            local = _local_history(history.y, past - start, jumps, DAY // calendar.seconds)
            longest, passed = history, len(past)
        y = local[: len(local) - (longest.origin - origin)]
        steps = clock[origin - first + 1 :][:horizon] - clock[origin - first]
        yield Adjusted(y, max(horizon, int(steps.max())), partial(_at_steps, y, steps))


def _local_history(y: Floats, changes: Ints, jumps: Ints, day: int) -> Floats:
    """An hour that is repeated keeps its second values, and one that is skipped is filled."""
    local, *parts = np.split(y, changes)
    for part, jump in zip(parts, jumps.tolist(), strict=True):
        before = local[:jump] if jump < 0 else np.append(local, _skipped(local, part[0], jump, day))
        local = np.append(before, part)
    return local


def _skipped(before: Floats, after: float, count: int, day: int) -> Floats:
    """A line between the neighbours, bent as that hour was a week earlier, or else a day."""
    lag = next((lag for lag in (7 * day, day) if count < lag < len(before)), None)
    shape = np.zeros(count + 2) if lag is None else before[len(before) - lag - 1 :][: count + 2]
    values = shape + np.linspace(before[-1] - shape[0], after - shape[-1], count + 2)
    return np.clip(values[1:-1], min(before.min(), after), max(before.max(), after))


def _at_steps(y: Floats, steps: Ints, means: Floats, spreads: Floats) -> tuple[Floats, Floats]:
    """A time that the clock has just shown, and will show again, is expected to repeat its value."""
    ahead = np.maximum(steps - 1, 0)
    repeated = y[np.clip(len(y) - 1 + steps, 0, len(y) - 1)]
    return np.where(steps > 0, means[ahead], repeated), spreads[ahead]
