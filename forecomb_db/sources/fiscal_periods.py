"""A fiscal calendar's list of first days: from `[calendar]`, or from the source's own dates.

Stored periods never move. Those still to come are projected, and give way to what later pulls show.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.calendar import DAY, Calendar
from forecomb_db.core.fiscal import continued, day_before, periods_a_year, week_pattern
from forecomb_db.errors import InputError
from forecomb_db.job.spec import JobSpec

if TYPE_CHECKING:
    from forecomb_db.sources.calendars import Stored
    from forecomb_db.sources.intake import Spool

YEARS_AHEAD = 3
MOST_PERIODS = 5000


def fiscal_calendar(
    spool: "Spool", job: JobSpec, calendar: Calendar, stored: "Stored | None", store_url: str
) -> Calendar:
    dates = np.unique(spool.distinct_times(calendar).astype("datetime64[D]").astype(np.int64))
    fixed = np.array(calendar.first_days, np.int64)
    if stored is not None:
        fixed = fixed[: stored.last_period - calendar.first_listed + 1]
    if job.calendar is None:
        known = _from_dates(spool, calendar, dates, fixed)
    else:
        from forecomb_db.sources.dimension import first_days

        known = _from_dimension(spool, job, first_days(job.calendar, store_url), dates, fixed)
    a_year = periods_a_year(known)
    behind = max(0, int(dates[-1] - known[-1]) * a_year // 364 + 1)
    if len(known) + behind > MOST_PERIODS:
        raise InputError(f"{spool.reading.place} reaches to {_date(dates[-1])}. Is this date wrong?")
    ahead = max(YEARS_AHEAD * a_year, job.horizon) + 2
    days = continued(known, behind + ahead, spool.reading.year_starts)
    newest = int(np.searchsorted(days, max([dates[-1], *fixed[-1:]]), side="right")) - 1
    if job.calendar is not None and newest + job.horizon >= len(known):
        spool.warnings.add(
            f"[calendar] ends with the period from {_date(known[-1])}; later periods continue its pattern"
        )
    calendar = replace(calendar, first_days=tuple(days[: newest + ahead + 1].tolist()))
    if stored is None:
        first = int(days[0]) * DAY // calendar.seconds
    else:
        first = stored.last_period - int(np.searchsorted(days, fixed[-1]))
    calendar = replace(calendar, first_listed=first)
    return replace(calendar, anchor=int(calendar.starts(0).astype(np.int64)))


def _from_dates(spool: "Spool", calendar: Calendar, dates: Ints, fixed: Ints) -> Ints:
    """Each date is a period's first day, or its last."""
    ending = calendar.dated_by == "end" and not spool.reading.by_label
    bounds = dates + ending
    if len(fixed):
        margin = calendar.seconds // DAY // 2
        bounds = bounds[(bounds < fixed[0] - margin) | (bounds > fixed[-1] + margin)]
        if not (np.diff(fixed) % 7).any():
            bounds = bounds[(bounds - fixed[0]) % 7 == 0]
        days = _completed(np.union1d(fixed, bounds))
        if days is None or not np.isin(fixed, days).all():
            return fixed  # the rows are finer than the periods, and say nothing about them
    elif (days := _completed(bounds)) is None:
        raise InputError(
            f"{spool.reading.place}: its dates do not show where fiscal periods start, which takes one date "
            "in each of at least four. Give each period's first day in a [calendar] file, query or table."
        )
    return np.append(day_before(days), days) if dates[0] < days[0] else days


def _completed(bounds: Ints) -> Ints | None:
    """With any periods that have no row; None unless these are the edges of periods of like lengths."""
    if len(bounds) < 4:
        return None
    if pattern := week_pattern(bounds):
        return pattern.days
    lengths = np.diff(bounds)
    usual = np.median(lengths)
    return bounds if usual > 7 and 0.6 * usual < lengths.min() and lengths.max() < 1.6 * usual else None


def _from_dimension(spool: "Spool", job: JobSpec, listed: Ints, dates: Ints, fixed: Ints) -> Ints:
    if len(fixed):
        shared = np.setxor1d(fixed[(fixed >= listed[0]) & (fixed <= listed[-1])], listed)
        moved = shared[(shared >= fixed[0]) & (shared <= fixed[-1])]
        if len(moved) or listed[0] > fixed[-1] + 1.6 * np.diff(fixed).max(initial=366 * (len(fixed) < 2)):
            raise InputError(
                f"[calendar] differs from the stored periods of job {job.name!r} at "
                f"{_date(moved[0] if len(moved) else listed[0])}, and a stored job keeps its calendar. "
                "Run it with --rebuild to start again."
            )
        listed = np.union1d(fixed, listed)
    if dates[0] < listed[0]:
        raise InputError(
            f"{spool.reading.place} starts on {_date(dates[0])}, but [calendar] only on {_date(listed[0])}. "
            "Add the earlier periods, or leave out the earlier rows."
        )
    # A date dimension may span centuries. The years before the data show only its pattern.
    first = int(np.searchsorted(listed, min([dates[0], *fixed[:1]]), side="right")) - 1
    return listed[max(0, min(first, len(listed) - 7 * periods_a_year(listed))) :]


def _date(day: int) -> str:
    return str(np.datetime64(int(day), "D"))
