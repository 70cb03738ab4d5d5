"""Choose a job's calendar: the stored one, or what its keys and its source's times show."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.calendar import DAY, Calendar, DatedBy, Times, calendar_for
from forecomb_db.core.frequencies import FISCAL, MONTH_NAMES, MONTHS, SECONDS
from forecomb_db.core.spacing import infer_frequency
from forecomb_db.errors import InputError
from forecomb_db.job.spec import JobSpec
from forecomb_db.sources.batch import Reading, Stamps, UnsettledError
from forecomb_db.sources.fiscal_periods import fiscal_calendar

if TYPE_CHECKING:
    from forecomb_db.sources.intake import Spool

_START_AGAIN = "Run it with --rebuild to start again"


@dataclass(frozen=True)
class Stored:
    """What the store already has of a job."""

    calendar: Calendar
    first_period: int
    last_period: int


def choose_calendar(
    spool: "Spool", job: JobSpec, stored: Stored | None, *, partial: bool = False, store_url: str = ""
) -> Calendar:
    """`partial` says that the spool holds only the source's latest or changed rows."""
    if not spool.rows:
        if stored is None:
            raise InputError(f"{spool.reading.place} has no rows with a value")
        return stored.calendar
    series, stamps = spool.sample()
    local = Calendar("daily", timezone=job.timezone).times(stamps.clock, stamps.offset)
    frequency = FISCAL if job.calendar else job.frequency or _shown_frequency(spool.reading, series, local)
    if stored is not None and job.calendar is not None:
        refuse_changed_frequency(job, stored.calendar, FISCAL)
    if stored is None:
        calendar = _first_calendar(spool.reading, job, frequency, stamps)
    else:
        # A few rows say little about spacing.
        telling = not partial and len(series) - len(set(series)) >= 10
        calendar = _kept_calendar(spool.reading, job, stored.calendar, frequency if telling else None)
    if calendar.frequency == FISCAL:
        calendar = fiscal_calendar(spool, job, calendar, stored, store_url)
    if not calendar.within_day and "timezone" not in job.model_fields_set:
        _refuse_foreign_midnights(spool.reading, local[~np.isnan(stamps.offset)])
    return calendar


def refuse_changed_frequency(job: JobSpec, stored: Calendar, frequency: str | None) -> None:
    if frequency is not None and frequency != stored.frequency:
        raise InputError(
            f"job {job.name!r} is stored with frequency {stored.frequency!r}, and cannot change to {frequency!r}. "
            f'{_START_AGAIN}, give the job a new `name`, or set `frequency = "{stored.frequency}"`.'
        )


def _shown_frequency(reading: Reading, series: Ints, times: Times) -> str | None:
    if reading.frequency not in (None, "monthly"):
        return reading.frequency
    spaced = infer_frequency(series, times)
    # Quarters and years are often named by a month, but a few months with gaps are still months.
    if reading.frequency and not (spaced and Calendar(spaced).months and len(np.unique(times)) > 4):
        return reading.frequency
    return spaced


def _first_calendar(reading: Reading, job: JobSpec, frequency: str | None, stamps: Stamps) -> Calendar:
    if frequency is None:
        cause = f"{reading.order_column!r} numbers single orders, and " if reading.order_column else ""
        raise UnsettledError(
            f"{reading.place}: {cause}the periods do not show a regular frequency. Set `frequency`, and, if "
            'several rows fall in one period, `duplicates = "sum"`: --set frequency=monthly --set '
            'source.duplicates=sum. For one row in each of your own uneven periods, use "fiscal".',
            {"frequency": "daily", "source.duplicates": "sum"} if reading.order_column else {},
        )
    times = Calendar(frequency, timezone=job.timezone).times(stamps.clock, stamps.offset)
    dated_by: DatedBy | None = reading.dated_by
    if reading.by_label:
        dated_by = "start" if reading.frequency == frequency else None
    calendar = calendar_for(frequency, times, job.timezone, dated_by, reading.year_starts)
    return replace(calendar, dated_by=reading.dated_by or "start")


def _kept_calendar(reading: Reading, job: JobSpec, stored: Calendar, shown: str | None) -> Calendar:
    """Refuses a job or a source that would now put its rows in other periods than it did."""
    if shown is not None and not _may_show(stored, shown) and reading.frequency != stored.frequency:
        refuse_changed_frequency(job, stored, shown)
    _refuse_other_labels(reading, job, stored)

    def refuse(key: str, value: str) -> None:
        raise InputError(
            f'job {job.name!r} is stored with `{key}` = "{value}", and a stored job keeps its calendar. '
            f"{_START_AGAIN}, or set `{key}` to that."
        )

    stated = job.year_starts
    if stated and stored.months > 1 and 12 % stored.months == 0:
        first_month = stored.start(0).month
        if (stated - first_month) % stored.months:
            refuse("year_starts", MONTH_NAMES[first_month - 1])
    if reading.by_label and (reading.year_starts or 1) != stored.year_starts:
        # Months that run from April were once misread as a calendar year's. That is corrected.
        if stated or stored.year_starts != 1:
            refuse("year_starts", MONTH_NAMES[stored.year_starts - 1])
        return replace(stored, year_starts=reading.year_starts or 1, dated_by=reading.dated_by or "start")
    renumbered = (
        reading.by_label and stored.year_starts != 1 and reading.dated_by not in (None, stored.dated_by)
    )
    if renumbered or (stored.within_day and job.source.dated_by not in (None, stored.dated_by)):
        refuse("dated_by", stored.dated_by)
    return stored


def _refuse_other_labels(reading: Reading, job: JobSpec, stored: Calendar) -> None:
    """A few rows can be misread: 202401 to 202412 as months, if they are weeks, and so can P01 to P12."""
    if reading.frequency == "monthly" and stored.first_days and stored.periods_a_year == 13:
        raise InputError(
            f"{reading.place} has no 13th period, so its periods read as months, but job {job.name!r} has 13 a "
            "year. Give it a whole year's rows, or dates."
        )
    if reading.frequency == FISCAL or (
        reading.frequency
        and job.frequency is None
        and Calendar(reading.frequency).periods_a_year < 0.95 * stored.periods_a_year
    ):
        refuse_changed_frequency(job, stored, reading.frequency)


def _may_show(stored: Calendar, shown: str) -> bool:
    """Whether data on the stored calendar can have this spacing, by chance or through its gaps."""
    if {shown, stored.frequency} == {"daily", "business_daily"}:
        return True
    if stored.frequency == FISCAL:
        return Calendar(shown).nearest_frequency == stored.nearest_frequency or shown == FISCAL
    if shown == FISCAL:
        return stored.periods_a_year < 14
    if shown in MONTHS or shown in SECONDS or Calendar(shown).within_day:
        return False
    longer = Calendar(shown)
    if stored.months:
        return longer.months > 0 and longer.months % stored.months == 0
    return longer.seconds > 0 and longer.seconds % stored.seconds == 0


def _refuse_foreign_midnights(reading: Reading, instants: Times) -> None:
    """Midnight east of Greenwich is the day before in UTC, and would silently fall in the wrong period."""
    times_of_day = np.unique(instants.astype(np.int64) % DAY)
    if 0 < len(times_of_day) <= 2 and times_of_day[-1] >= 10 * 3600 and not (times_of_day % 900).any():
        hours, minutes = divmod(int(times_of_day[-1]) // 60, 60)
        raise InputError(
            f"{reading.place}: periods are stamped {hours}:{minutes:02} UTC, which may be midnight of the "
            'next day where the data was made. Set `timezone` in the job, to "UTC" if the dates are right.'
        )
