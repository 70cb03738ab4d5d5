"""The ways in which a day can come round again: each month, and each year."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from dateutil.easter import easter

from forecomb_db.core.arrays import Bools, Ints

YEAR, WEEKS = 365.2425, 52
EASTER_DAYS = np.array([-48, -47, -46, *range(-7, 8), 38, 39, 40, 48, 49, 50, 51, 60, 61])
"""Carnival, the weeks either side of Easter Sunday, Ascension, Whitsun and Corpus Christi."""


@dataclass(frozen=True)
class Dates:
    days: Ints
    """Since 1970-01-01, rising."""

    @cached_property
    def months(self) -> Ints:
        """Since January 1970."""
        return _months(self.days)

    @cached_property
    def weekdays(self) -> Ints:
        """Monday is 0."""
        return _weekdays(self.days)

    @cached_property
    def since_first(self) -> Ints:
        return self.days - _first_days(self.months)

    @cached_property
    def until_last(self) -> Ints:
        return _first_days(self.months + 1) - 1 - self.days

    @cached_property
    def in_year(self) -> Ints:
        """A label from 1 for each month and day."""
        return 1 + self.months % 12 * 31 + self.since_first

    @cached_property
    def monthly(self) -> Bools:
        """Rule × day: which days each monthly rule names, such as "the 25th, or the Friday before"."""
        firsts = _first_days(np.arange(self.months[0] - 1, self.months[-1] + 3))
        firsts, lasts = firsts[:-1], firsts[1:] - 1
        fixed = np.minimum(firsts + np.arange(31)[:, None], lasts)
        from_end = lasts - np.arange(1, 3)[:, None]
        earlier, later = _or_friday(fixed), _or_monday(fixed)
        # Working days counted from either end of the month.
        counted = [later[0], earlier[30]]
        for _ in range(4):
            counted += [_or_monday(counted[-2] + 1), _or_friday(counted[-1] - 1)]
        weekdays = np.arange(7)[:, None]
        nth_weekdays = [firsts + (weekdays - _weekdays(firsts)) % 7 + 7 * week for week in range(4)]
        last_weekdays = lasts - (_weekdays(lasts) - weekdays) % 7
        named = np.vstack([fixed, from_end, earlier, later, *counted[2:], *nth_weekdays, last_weekdays])
        earliest = named.min()
        table = np.zeros((len(named), named.max() - earliest + 1), bool)
        np.put_along_axis(table, named - earliest, True, axis=1)
        rules = table[:, self.days - earliest]
        edges = [distance < count for distance in (self.since_first, self.until_last) for count in (2, 3, 5)]
        return np.vstack([rules, edges])

    @cached_property
    def yearly(self) -> list[Ints]:
        """For each kind of yearly rule, a label by day. Days with one label recur; 0 is none."""
        month, weekdays = self.months % 12, self.weekdays
        date = self.in_year
        return [
            self._around_easter(),
            date,
            np.where(self.since_first < 28, 1 + (month * 7 + weekdays) * 4 + self.since_first // 7, 0),
            np.where(self.until_last < 7, 1 + month * 7 + weekdays, 0),
            date * 2 + (weekdays >= 5),
        ]

    def _around_easter(self) -> Ints:
        years = np.clip(1970 + self.months // 12, 1, 9999)
        sundays = np.array([easter(year) for year in range(years[0], years[-1] + 1)], "datetime64[D]")
        distances = self.days - sundays.astype(np.int64)[years - years[0]]
        return np.where(np.isin(distances, EASTER_DAYS), 1 + distances - EASTER_DAYS[0], 0)


def dates_of(days: Ints) -> Dates:
    """Most series of a job cover the same days, and so share the work."""
    return _shared(days.astype(np.int64).tobytes())


@lru_cache(maxsize=8)
def _shared(days: bytes) -> Dates:
    return Dates(np.frombuffer(days, np.int64))


def _months(days: Ints) -> Ints:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _first_days(months: Ints) -> Ints:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _or_friday(days: Ints) -> Ints:
    """A day of a weekend moves to the Friday before."""
    return days - np.maximum(_weekdays(days) - 4, 0)


def _or_monday(days: Ints) -> Ints:
    """A day of a weekend moves to the Monday after."""
    weekdays = _weekdays(days)
    return days + (weekdays >= 5) * (7 - weekdays)


def _weekdays(days: Ints) -> Ints:
    return (days + 3) % 7
