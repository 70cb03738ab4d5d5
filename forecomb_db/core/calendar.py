"""The job's calendar: times as whole period numbers, so that a step is a subtraction."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.fiscal import periods_a_year
from forecomb_db.core.frequencies import DAY, FISCAL, YEAR_IN_DAYS, length_of, nearest_name

__all__ = ["DAY", "Calendar", "DatedBy", "Times", "calendar_for"]

Times = NDArray[np.datetime64]
DatedBy = Literal["start", "end"]

FIRST_MONDAY = 4 * DAY


@dataclass(frozen=True)
class Calendar:
    frequency: str
    anchor: int = 0
    """Seconds from 1970-01-01 to the start of period 0. It keeps the data's month, weekday or minute."""
    timezone: str = "UTC"
    year_starts: int = 1
    """The month in which a year starts, where the source names periods by their year."""
    dated_by: DatedBy = "start"
    first_days: tuple[int, ...] = field(default=(), repr=False)
    """Of a fiscal calendar's periods, from 1970-01-01. Beyond these, periods have the mean length."""
    first_listed: int = 0
    """The period of `first_days[0]`."""

    @cached_property
    def months(self) -> int:
        return 0 if self.frequency == FISCAL else length_of(self.frequency)[0]

    @cached_property
    def seconds(self) -> int:
        """0 for months, and the mean length in whole days for fiscal periods."""
        if self.frequency == FISCAL:
            return DAY * round(YEAR_IN_DAYS / self.periods_a_year)
        return length_of(self.frequency)[1]

    @property
    def periods_a_year(self) -> float:
        if self.frequency == FISCAL:
            return periods_a_year(self._listed // DAY) if self.first_days else 12
        if self.months:
            return 12 / self.months
        return YEAR_IN_DAYS * DAY / self.seconds * (5 / 7 if self.frequency == "business_daily" else 1)

    @property
    def within_day(self) -> bool:
        """Such periods are counted in UTC, all others on the job's wall clock."""
        return 0 < self.seconds < DAY

    @property
    def nearest_frequency(self) -> str:
        """The name that defaults and models go by: "weekly" for "2w", and "monthly" for 4-4-5."""
        return self.frequency if 0 < self.seconds <= DAY else nearest_name(YEAR_IN_DAYS / self.periods_a_year)

    @property
    def seasons(self) -> tuple[float, ...]:
        if self.within_day:
            return (DAY // self.seconds, 7 * DAY // self.seconds)
        if 0 < self.seconds < 7 * DAY:
            # Periods of a few days also come back to the same weekday every seventh time.
            return (5,) if self.frequency == "business_daily" else (7,)
        year = round(self.periods_a_year, 2)
        return () if year < 2 else (int(year) if year == int(year) else year,)

    @cached_property
    def _listed(self) -> Ints:
        return np.array(self.first_days, np.int64) * DAY

    @property
    def _first_month(self) -> int:
        return int(np.datetime64(self.anchor, "s").astype("datetime64[M]").astype(np.int64))

    def periods(self, times: Times) -> Ints:
        """The period that holds each time. A weekend belongs to the business day after it."""
        if self.months:
            return (times.astype("datetime64[M]").astype(np.int64) - self._first_month) // self.months
        seconds = times.astype("datetime64[s]").astype(np.int64)
        if self.first_days:
            inside = np.clip(seconds, self._listed[0], self._listed[-1])
            place = np.searchsorted(self._listed, inside, side="right") - 1
            return self.first_listed + place + (seconds - inside) // self.seconds
        count = (seconds - self.anchor) // self.seconds
        if self.frequency == "business_daily":
            return count // 7 * 5 + np.minimum(count % 7, 5)
        return count

    def starts(self, periods: ArrayLike) -> Times:
        """The store's function `period_start` does the same."""
        count = np.asarray(periods, dtype=np.int64)
        if self.months:
            return (count * self.months + self._first_month).astype("datetime64[M]").astype("datetime64[s]")
        if self.first_days:
            place = np.clip(count - self.first_listed, 0, len(self.first_days) - 1)
            beyond = count - self.first_listed - place
            return (self._listed[place] + beyond * self.seconds).astype("datetime64[s]")
        if self.frequency == "business_daily":
            count = count + count // 5 * 2
        return (count * self.seconds + self.anchor).astype("datetime64[s]")

    def start(self, period: int) -> datetime:
        return datetime.fromisoformat(str(self.starts(period)))

    def label(self, period: int) -> str:
        text = str(self.starts(period))
        return text[:16].replace("T", " ") + " UTC" if self.within_day else text[:10]

    def open_period(self, moment: datetime) -> int:
        """The first period that has not ended at `moment`."""
        clock = moment.astimezone(UTC if self.within_day else ZoneInfo(self.timezone)).replace(tzinfo=None)
        return int(self.periods(np.array(clock, dtype="datetime64[s]")))

    def times(self, clock: Times, offset: Floats) -> Times:
        """A source's stamps on this calendar's clock. NaT where a wall-clock time is repeated or skipped."""
        aware = ~np.isnan(offset)
        times = clock - np.where(aware, offset, 0).astype("timedelta64[s]")
        if self.within_day:
            if self.timezone != "UTC":
                times[~aware] = self.to_utc(clock[~aware])
            return times
        # Stamps that are all midnight name dates, in whichever zone they were written.
        if not (clock[aware].astype(np.int64) % DAY).any():
            return clock
        if self.timezone == "UTC":
            return times
        import pandas as pd

        local = pd.DatetimeIndex(times[aware]).tz_localize(UTC).tz_convert(ZoneInfo(self.timezone))
        times[aware] = local.tz_localize(None).to_numpy()
        return times

    def to_utc(self, clock: Times, summer: NDArray[np.bool_] | None = None) -> Times:
        """Wall-clock times in UTC. `summer` settles the repeated hour; without it that hour is NaT."""
        import pandas as pd

        local = pd.DatetimeIndex(clock).tz_localize(
            ZoneInfo(self.timezone), ambiguous="NaT" if summer is None else summer, nonexistent="NaT"
        )
        return local.tz_convert(None).to_numpy().astype("datetime64[s]")


def calendar_for(
    frequency: str,
    times: Times,
    timezone: str,
    dated_by: DatedBy | None = None,
    year_starts: int | None = None,
) -> Calendar:
    """The calendar whose periods start where these times, on its own clock, all lie; or end there."""
    plain, times = Calendar(frequency), times[~np.isnat(times)]
    seconds, anchor = times.astype(np.int64), 0
    if plain.months:
        month = _first_month(plain.months, np.unique(times.astype("datetime64[D]")), dated_by, year_starts)
        anchor = int(np.datetime64(month, "M").astype("datetime64[s]").astype(np.int64))
    elif frequency == "business_daily":
        anchor = FIRST_MONDAY
    elif plain.seconds > DAY:
        anchor = DAY * _first_day(plain.seconds // DAY, seconds // DAY, dated_by)
    elif plain.within_day and len(rests := np.unique(seconds % plain.seconds)) == 1:
        anchor = int(rests[0])
    return Calendar(frequency, anchor, timezone, year_starts or 1, dated_by or "start")


def _first_month(length: int, dates: Times, dated_by: DatedBy | None, year_starts: int | None) -> int:
    """The month, from January 1970, in which period 0 starts."""
    stated = (year_starts or 1) - 1
    if len(dates) < (1 if dated_by else 2) or (year_starts and 12 % length == 0):
        return stated % length
    months = dates.astype("datetime64[M]")
    days, counted = (dates - months).astype(np.int64) + 1, months.astype(np.int64)
    if len(np.unique(counted % length)) > 1:
        return (stated if 12 % length == 0 else int(counted[0])) % length
    if dated_by == "end" or (dated_by is None and days.min() >= 25):
        return (int(counted[0]) + 1) % length
    # Statistical offices name a calendar quarter or year by its last month, or by a day in its middle.
    calendars_own = length in (3, 12) and (days.max() > 7 or (counted[0] + 1) % length == 0)
    return 0 if dated_by is None and calendars_own else int(counted[0]) % length


def _first_day(length: int, days: Ints, dated_by: DatedBy | None) -> int:
    """The day, from 1970-01-01, on which period 0 starts."""

    def shared_place(cycle: int) -> int | None:
        counts = np.bincount(days % cycle, minlength=1)
        # A holiday may move a few dates.
        usual = counts.max() >= 0.8 * max(len(days), 1)
        return (int(counts.argmax()) + (dated_by == "end")) % cycle if usual else None

    if (place := shared_place(length)) is not None:
        return place
    first = int(days.min()) if len(days) else 0
    if length % 7:
        return first % length
    # Data that is spread over the week gets weeks from Monday.
    weekday = shared_place(7)
    return (first - (first - (FIRST_MONDAY // DAY if weekday is None else weekday)) % 7) % length
