"""Weekdays and hours at which a series is closed: it is absent or zero there, week after week."""

from dataclasses import dataclass

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.calendar import DAY, Calendar
from forecomb_db.core.clock import local_periods

WEEKS_JUDGED = 26
WEEKS_TO_CLOSE = 4
WEEKS_TO_REOPEN = 3
ALMOST_NEVER = 0.17
"""The largest share of weeks in which a closed slot may have been open, if the other slots are regular."""
REGULAR = 0.8
EVIDENCE = 6.0
"""The log of the odds against a slot having been empty by chance."""


@dataclass(frozen=True)
class OpeningHours:
    """Which slots of the week were known to be closed as each week of a series began."""

    weeks: Ints
    """By period: its row of `closed`."""
    slots: Ints
    """By period: its column of `closed`."""
    closed: Bools

    def known_at(self, place: int) -> Bools:
        """By slot: closed, as far as the periods up to this one show."""
        return self.closed[self.weeks[place + 1]]

    def foreseen(self, count: int) -> Bools:
        """For the first `count` periods: known to be closed beforehand."""
        return self.closed[self.weeks[:count], self.slots[:count]]

    def in_hindsight(self, count: int) -> Bools:
        """For the first `count` periods: closed then or now, as far as those periods show."""
        soon = np.minimum(self.weeks[:count] + WEEKS_TO_CLOSE, self.weeks[count])
        slots = self.slots[:count]
        return self.foreseen(count) | self.closed[soon, slots] | self.known_at(count - 1)[slots]


def closed_periods(calendar: Calendar, start: int, values: Floats) -> Bools:
    """Which periods are absent (NaN) or zero because the series is closed. `values[0]` is period `start`."""
    hours = opening_hours(calendar, start, values)
    if hours is None:
        return np.zeros(len(values), bool)
    return hours.in_hindsight(len(values)) & ~(np.abs(values) > 0)


def opening_hours(calendar: Calendar, start: int, values: Floats, ahead: int = 1) -> OpeningHours | None:
    """The hours over `values` and `ahead` more periods; None if nothing was ever closed."""
    used = np.abs(values) > 0
    if not 0 < calendar.seconds <= DAY or used.all() or not used.any():
        return None
    days, per_day = 5 if calendar.frequency == "business_daily" else 7, DAY // calendar.seconds
    launch = int(used.argmax())
    clock = local_periods(calendar, np.arange(start, start + len(values) + ahead))
    weeks, slots = np.divmod(clock - clock[launch] // per_day * per_day, days * per_day)
    # The hour that the clocks repeat must not lead back into a week that has been judged.
    weeks = np.maximum.accumulate(np.maximum(weeks, 0))
    opened = np.zeros((weeks[-1] + 1, days * per_day), bool)
    places = np.flatnonzero(used)
    opened[weeks[places], slots[places]] = True
    # A week without anything is a stock-out or a gap, and says nothing about opening hours.
    active = opened.any(axis=1)
    closed = np.zeros((active.sum() + 1, days * per_day), bool)
    closed[1:] = _closed_after_each_week(opened[active], days)
    return OpeningHours((active.cumsum() - active)[weeks], slots, closed) if closed.any() else None


def _closed_after_each_week(opened: Bools, days: int) -> Bools:
    """Week × slot, from that week and earlier ones."""
    totals = opened.cumsum(axis=0, dtype=np.int32)
    rows = np.arange(1, len(opened) + 1, dtype=np.int32)[:, None]

    def in_last(weeks: int) -> Ints:
        counts = totals.copy()
        counts[weeks:] -= totals[:-weeks]
        return counts

    seen, times_open = np.minimum(rows, WEEKS_JUDGED), in_last(WEEKS_JUDGED)
    rare = (times_open <= ALMOST_NEVER * seen) & (in_last(WEEKS_TO_REOPEN) < WEEKS_TO_REOPEN)
    # A whole day, or one hour on every day, pools its evidence: so nights are found in one week.
    by_day = rare.reshape(len(rare), days, -1)
    pooled = np.maximum(
        by_day.all(axis=2, keepdims=True) * by_day.shape[2], by_day.all(axis=1, keepdims=True) * days
    ).reshape(rare.shape)
    usual = _share_open(times_open, seen, pooled == 0)
    evidence = -(seen - times_open) * np.log1p(-usual) * np.maximum(pooled, 1)
    closed = rare & (evidence > EVIDENCE) & ((usual >= REGULAR) | (times_open <= seen // 20))

    # A slot that was regular has closed if it stays empty while the others go on.
    empty_for = rows - np.maximum.accumulate(opened * rows, axis=0)
    stopped = (empty_for >= WEEKS_TO_CLOSE) & (times_open >= np.maximum(REGULAR * (seen - empty_for), 2))
    others = _share_open(in_last(WEEKS_TO_CLOSE), WEEKS_TO_CLOSE, ~(stopped | closed))
    return closed | (stopped & (others >= REGULAR + 0.1))


def _share_open(times_open: Ints, seen: Ints | int, among: Bools) -> Floats:
    """By week, over the slots `among`. Only weeks with an open slot are seen, so one slot does not count."""
    opened, slots = (times_open * among).sum(axis=1, keepdims=True), among.sum(axis=1, keepdims=True)
    return (np.maximum(opened - seen, 0) + 0.5) / (seen * np.maximum(slots - 1, 0) + 1)
