"""The holidays of a panel's series, as days, and how they fall into periods."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.calendar import DAY, Calendar
from forecomb_db.core.clock import local_periods
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL

HOLIDAY = np.dtype([("day", "i8"), ("name", "i8"), ("known_from", "i8"), ("known_until", "i8")])
"""Days count from 1970-01-01. It is known at the origins from `known_from` on, and before `known_until`."""
REACH = 31
"""How many days before and after a series' periods the holidays are complete."""
EPOCH = date(1970, 1, 1)
RegionalDay = tuple[str, date, str, int, int]
"""A region, a day, the holiday's name, and the origins between which it is known."""


@dataclass(frozen=True)
class Holidays:
    calendar: Calendar
    names: tuple[str, ...]
    """In alphabetical order. Which names there are depends on the years held, so go by name, not by place."""
    regions: tuple[NDArray[np.void], ...]
    """The holidays of each set of regions that a series keeps, in the order of day and name."""
    region_of: Ints
    """By series: its place in `regions`."""

    @classmethod
    def by_region(
        cls, calendar: Calendar, days: Iterable[RegionalDay], kept: Sequence[tuple[str, ...]]
    ) -> Self:
        """`kept` has each series' regions. A holiday that several of them share counts once."""
        listed = list(days)
        names = tuple(sorted({name for _, _, name, _, _ in listed}))
        place = {name: at for at, name in enumerate(names)}
        rows = defaultdict(set)
        for region, day, name, known_from, known_until in listed:
            rows[region].add(((day - EPOCH).days, place[name], known_from, known_until))
        unions = {regions: at for at, regions in enumerate(sorted(set(kept)))}
        tables = (
            np.array(sorted({row for one in regions for row in rows[one]}), HOLIDAY) for regions in unions
        )
        return cls(calendar, names, tuple(tables), np.array([unions[regions] for regions in kept], np.int64))

    @classmethod
    def shared(cls, calendar: Calendar, days: Iterable[tuple[date, str]], series: int) -> Self:
        """The same holidays for all series, known ahead."""
        return cls.by_region(calendar, [("", *day, BEFORE_ALL, AFTER_ALL) for day in days], [("",)] * series)

    def take(self, series: Ints) -> Self:
        return replace(self, region_of=self.region_of[series])

    def known(self, series: int, origin: int) -> NDArray[np.void]:
        days = self.regions[self.region_of[series]]
        return days[(days["known_from"] <= origin) & (origin < days["known_until"])]

    def counts(
        self, series: int, origin: int, first: int, last: int, shift: int = 0
    ) -> tuple[tuple[str, ...], Floats]:
        """The holidays that fall in the periods from `first` to `last`, and period × holiday: how many days.

        With `shift`, the days that lie so long after a holiday, or before it if negative. A period shorter than
        a day counts 1 on each of them. A business day counts only itself, not the weekend after it.
        """
        days = self.known(series, origin)
        firsts, ends = self.days_of(np.arange(first, last + 1))
        shifted = days["day"] + shift
        lows, highs = ends.searchsorted(shifted, "right"), firsts.searchsorted(shifted, "right")
        lengths = np.maximum(highs - lows, 0)
        names, columns = np.unique(days["name"].repeat(lengths), return_inverse=True)
        rows = np.arange(lengths.sum()) + (lows - lengths.cumsum() + lengths).repeat(lengths)
        table = np.zeros((len(firsts), len(names)))
        np.add.at(table, (rows, columns), 1.0)
        return tuple(self.names[name] for name in names.tolist()), table

    def days_of(self, periods: Ints) -> tuple[Ints, Ints]:
        """The first day of each period on the job's wall clock, and the day after its last."""
        calendar = self.calendar
        if calendar.within_day:
            days = local_periods(calendar, periods) * calendar.seconds // DAY
            return days, days + 1
        days = calendar.starts(periods).astype(np.int64) // DAY
        if calendar.frequency == "business_daily":
            return days, days + 1
        return days, calendar.starts(periods + 1).astype(np.int64) // DAY


def years_around(calendar: Calendar, first: int, last: int, reach: int = REACH) -> tuple[int, int]:
    """The first and the last year of these periods and of `reach` days on either side."""
    edges = calendar.starts([first, last + 1]) + np.array([-reach * DAY, reach * DAY - 1], "timedelta64[s]")
    first_year, last_year = (edges.astype("datetime64[Y]").astype(np.int64) + EPOCH.year).tolist()
    return first_year, last_year
