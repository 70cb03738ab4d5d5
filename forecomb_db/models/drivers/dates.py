"""Where periods lie in the week, the month and the year, and among the holidays."""

from dataclasses import dataclass, fields
from datetime import date
from functools import lru_cache

import numpy as np
from dateutil.easter import easter

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.calendar import DAY, Calendar
from forecomb_db.core.clock import local_periods

YEAR_DAYS = 365.2425
DAYS_AROUND = 3
"""A holiday can move this many days either side of it."""
WEEK = 7
BLOCK = 512


@dataclass(frozen=True, eq=False)
class Dates:
    """Consecutive periods, on the job's wall clock. Days count from 1970-01-01."""

    calendar: Calendar
    periods: Ints
    days: Ints
    """The first day of each."""
    ends: Ints
    """The day after the last of each."""
    hours: Ints
    weekdays: Ints
    """Monday is 0."""
    days_of_month: Ints
    """Of the middle day, from 0. The later ones count from the month's end, so that 30 is always its last."""
    days_of_year: Ints
    """Of the middle day, from 0 to 364. The leap day shares its number with the first of March."""
    since_easter: Ints
    """Days from that year's Easter Sunday to the middle day."""

    @property
    def by_day(self) -> bool:
        """Whether a period lies within one day."""
        return 0 < self.calendar.seconds <= DAY

    @property
    def cycle(self) -> int:
        """The periods in a day of hours, or in a week of days; else 1."""
        return round(self.calendar.seasons[0]) if self.by_day else 1

    def nearest(self, days: Ints) -> tuple[Ints, Ints]:
        """For periods within a day: the place of the nearest of the rising `days`, and the days since it."""
        after = days.searchsorted(self.days).clip(max=len(days) - 1)
        before = (after - 1).clip(min=0)
        places = np.where(self.days - days[before] < days[after] - self.days, before, after)
        return places, self.days - days[places]

    def shares(self, days: Ints, first: int, last: int) -> Floats:
        """Period × day: how much of the stretch from `first` to `last` days after it falls in the period."""
        overlap = np.minimum(self.ends[:, None], days + last + 1) - np.maximum(
            self.days[:, None], days + first
        )
        return overlap.clip(min=0) / (last - first + 1)


def dates_of(calendar: Calendar, first: int, count: int) -> Dates:
    # Whole blocks are worked out, so that most series and origins share them.
    before = first % BLOCK
    whole = _blocks(calendar, first - before, -(-(before + count) // BLOCK) * BLOCK)
    return Dates(
        calendar, *(getattr(whole, part.name)[before : before + count] for part in fields(Dates)[1:])
    )


@lru_cache(maxsize=16)
def _blocks(calendar: Calendar, first: int, count: int) -> Dates:
    periods = np.arange(first, first + count)
    if calendar.within_day:
        seconds = local_periods(calendar, periods) * calendar.seconds
    else:
        seconds = calendar.starts(periods).astype(np.int64)
    days = seconds // DAY
    ends = days + 1 if 0 < calendar.seconds <= DAY else calendar.starts(periods + 1).astype(np.int64) // DAY
    middles = ((days + ends - 1) // 2).astype("datetime64[D]")

    def place_in(unit: str, length: int, from_end: int) -> Ints:
        whole = middles.astype(f"datetime64[{unit}]")
        since, until = (middles - whole).astype(np.int64), (whole + 1 - middles).astype(np.int64)
        return np.where(since < from_end, since, length - until)

    years = np.clip(middles.astype("datetime64[Y]").astype(np.int64) + 1970, 1, date.max.year)
    sundays = np.array([easter(year) for year in range(years[0], years[-1] + 1)], "datetime64[D]")
    since_easter = (middles - sundays[years - years[0]]).astype(np.int64)
    in_week = seconds % DAY // 3600, (days + 3) % WEEK
    return Dates(
        calendar, periods, days, ends, *in_week, place_in("M", 31, 20), place_in("Y", 365, 60), since_easter
    )
