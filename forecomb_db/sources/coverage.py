"""Which periods a source's rows count for: those that have ended, and that the rows cover in full."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from forecomb_db.core.arrays import Bools, Ints
from forecomb_db.core.calendar import DAY, FIRST_MONDAY, Calendar, Times
from forecomb_db.job.spec import JobSpec
from forecomb_db.sources.calendars import Stored
from forecomb_db.sources.intake import Rows, Spool
from forecomb_db.sources.slots import Slots

ALWAYS = 2**40
SHORT_FIRST_PERIOD = 0.2
"""The share of a first period that must be missing for it to be left out."""
LAST_DAYS = 4
"""A month's last working day is within so many days of the next month."""
DENSE_SLOTS = 28
"""How many rows in a row make it plain that a series has one in every slot."""


@dataclass(frozen=True)
class Coverage:
    first: int
    still_open: Ints
    """By series of the spool: the first period that is held back."""

    def held_back(self, rows: Rows) -> Bools:
        return rows.periods >= self.still_open[rows.series]

    def usable(self, rows: Rows) -> Rows:
        return rows.only(~self.held_back(rows) & (rows.periods >= self.first))


def coverage_of(
    spool: Spool,
    job: JobSpec,
    calendar: Calendar,
    now: datetime | None,
    stored: Stored | None = None,
    *,
    partial: bool = False,
) -> Coverage:
    """What was held back for a reason other than the clock is added to the spool's warnings.

    Without `now`, every period has ended. `partial` says that the spool lacks the source's older rows.
    """
    settle, everything = job.source.settle_seconds, np.full(len(spool.names), ALWAYS)
    if settle is None or not spool.rows:
        return Coverage(-ALWAYS, everything)
    first, still_open = -ALWAYS, ALWAYS
    if now is not None:
        still_open = _first_unended(spool, job, calendar, now - timedelta(seconds=settle))
    if job.source.lookback is None and job.source.updated_at is None:
        still_open = min(still_open, _to_date(spool, calendar, still_open))
    slots = None if job.source.duplicates == "refuse" else Slots.of(spool.distinct_times(calendar), calendar)
    if slots is None:
        return Coverage(first, np.minimum(everything, still_open))
    if not partial and _starts_late(spool, job, slots, stored):
        first = slots.first_period + 1
    if slots.last_period < still_open and slots.ends_early():
        still_open = slots.last_period
        spool.warnings.add(
            f"{spool.reading.place} ends on {slots.label(-1)}, within the period from {calendar.label(still_open)}, "
            'which is held back until it is covered. `settle = "off"` takes it as it is'
        )
    by_series = np.minimum(everything, still_open)
    # Where an absent row means zero, a series that stops has sold nothing since.
    if job.source.missing != "zero" and len(spool.names) > 1:
        newest = min(slots.last_period, still_open - 1)
        by_series[_stopped_within(spool, slots, newest)] = newest
    return Coverage(first, by_series)


def _first_unended(spool: Spool, job: JobSpec, calendar: Calendar, moment: datetime) -> int:
    still_open = calendar.open_period(moment)
    reading = spool.reading
    if 0 < calendar.seconds <= DAY or reading.by_label or job.source.duplicates in ("sum", "mean"):
        return still_open
    if calendar.dated_by == "end" or reading.dated_by == "start":
        return still_open
    today = np.datetime64(Calendar("daily", timezone=calendar.timezone).open_period(moment), "D")
    dates = _dates_in(spool, calendar, still_open)
    if not len(dates) or dates.max() >= today:
        return still_open
    if reading.dated_by == "end":
        # The job was stored with these dates as the periods' starts, and keeps them as their names.
        return still_open + 1
    if _may_be_an_end(calendar, dates.max(), still_open):
        spool.warnings.add(
            f"{reading.place}: {dates.max()} was taken as the first day of a period, which is held back until it "
            'has ended. If periods are dated by their last day, set `dated_by = "end"` under [source]; if not, '
            '"start"'
        )
    return still_open


def _to_date(spool: Spool, calendar: Calendar, still_open: int) -> int:
    """The newest period, if its row is dated within it and all others by their last days; else `ALWAYS`."""
    if not calendar.months or not len(times := _one_date_each(spool, calendar)):
        return ALWAYS
    periods = calendar.periods(times)
    days_left = (calendar.starts(periods + 1) - times) // np.timedelta64(1, "D")
    if days_left[:-1].max() > LAST_DAYS or days_left[-1] <= 2 * LAST_DAYS or periods[-1] >= still_open:
        return ALWAYS
    spool.warnings.add(
        f"{spool.reading.place}: its rows are dated by their periods' last days, but the newest is "
        f"{times[-1].astype('datetime64[D]')}. That period is held back until it is covered. "
        '`settle = "off"` takes it as it is'
    )
    return int(periods[-1])


def _one_date_each(spool: Spool, calendar: Calendar) -> Times:
    """The source's dates, if it has several periods with one each and the newest is not a month's first."""
    if spool.latest == spool.latest.astype("datetime64[M]"):
        return np.empty(0, "datetime64[s]")
    times = spool.distinct_times(calendar)
    return times if len(np.unique(calendar.periods(times))) == len(times) > 3 else times[:0]


def _dates_in(spool: Spool, calendar: Calendar, period: int) -> Times:
    # A day's margin covers any time zone.
    if spool.latest < calendar.starts(period) - np.timedelta64(1, "D"):
        return np.empty(0, "datetime64[D]")
    times = spool.distinct_times(calendar)
    return times[calendar.periods(times) == period].astype("datetime64[D]")


def _may_be_an_end(calendar: Calendar, date: np.datetime64, period: int) -> bool:
    """No week ends on a Monday, and no month, quarter or year on the first of January."""
    if calendar.months:
        return calendar.months > 1 and calendar.start(period).month % calendar.months != 1 % calendar.months
    return bool(date.astype(np.int64) % 7 != FIRST_MONDAY // DAY or calendar.seconds % (7 * DAY))


def _starts_late(spool: Spool, job: JobSpec, slots: Slots, stored: Stored | None) -> bool:
    if stored is not None and stored.first_period <= slots.first_period and job.source.vanished == "keep":
        # The source keeps a rolling window, and what is left of this period would revise all of it.
        return slots.starts_late(0)
    late = slots.starts_late(SHORT_FIRST_PERIOD, surely=True)
    if late and stored is None:
        spool.warnings.add(
            f"{spool.reading.place} starts on {slots.label(0)}, within the period from "
            f'{slots.calendar.label(slots.first_period)}, which is left out. `settle = "off"` takes it as it is'
        )
    return late


def _stopped_within(spool: Spool, slots: Slots, period: int) -> Ints:
    """The series that had a row in every slot, until they stopped part of the way through this period."""
    begin, end = np.searchsorted(slots.periods, [period, period + 1])
    if begin < DENSE_SLOTS or begin == end:
        return np.empty(0, np.int64)
    span = int(end - begin) + DENSE_SLOTS + 1
    seen = np.zeros((len(spool.names), span), bool)
    for series, times in spool.times(slots.calendar):
        places = slots.places(times) - (begin - DENSE_SLOTS)
        seen[series[places >= 0], np.minimum(places[places >= 0], span - 1)] = True
    counts = seen.sum(axis=1)
    unbroken = counts == seen.argmin(axis=1)
    stopped = np.flatnonzero(unbroken & (counts > DENSE_SLOTS) & (counts < span - 2))
    if len(stopped):
        spool.warnings.add(
            f"{spool.reading.place}: {len(stopped):,} series, such as {spool.names[stopped[0]]!r}, stop within the "
            f"period from {slots.calendar.label(period)}, which is held back for them. If they sold nothing "
            'since, set `missing = "zero"`'
        )
    return stopped
