"""Fiscal periods, such as 4-4-5: recognise them, and continue a list of their first days.

Days count from 1970-01-01. A year of whole weeks has 364 days, so every five or six years one period
gets a 53rd week, which keeps that period's end within a week of a fixed date.
"""

from dataclasses import dataclass

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.frequencies import YEAR_IN_DAYS

_WEEKS_IN_PERIODS = ((4, 4, 5) * 4, (4,) * 13, (13,) * 4, (12, 12, 12, 16), (52,))
_USUAL_WINDOWS = (-3, -6, 0, -2)
"""The earliest that a year may start, in days from the first of a month. It ends on a weekday that is:
nearest to the last of the month before, the last in that month, around its end, or nearest to the first."""


@dataclass(frozen=True)
class WeekPattern:
    """How a year's 52 weeks are shared out, as fitted to some first days."""

    weeks: Ints
    """By period of a year that starts at the first of those days."""
    days: Ints
    """The first days, with those of any periods that were skipped."""

    @property
    def long_periods(self) -> Ints:
        """The periods that got a 53rd week."""
        return np.flatnonzero(np.diff(self.days) != 7 * np.resize(self.weeks, len(self.days) - 1))


def week_pattern(days: Ints) -> WeekPattern | None:
    """The pattern that explains these distinct, sorted days with the fewest 53rd weeks, if any does."""
    gaps, odd_days = np.divmod(np.diff(days), 7)
    if not len(gaps) or odd_days.any():
        return None
    fits = []
    for usual in _WEEKS_IN_PERIODS:
        steps = np.round(gaps * len(usual) / 52).astype(np.int64)
        if steps.min() < 1 or np.mean(steps == 1) < 0.6:
            continue
        places = np.concatenate([[0], steps.cumsum()])
        for shift in range(min(len(usual), 4)):
            weeks = np.roll(usual, shift)
            plain = np.concatenate([[0], np.resize(weeks, places[-1]).cumsum()])
            extra = gaps - np.diff(plain[places])
            longer = places[1:][extra == 1]
            if np.isin(extra, (0, 1)).all() and (np.diff(longer) > 3 * len(usual)).all():
                added = np.searchsorted(longer, np.arange(len(plain)), side="right")
                fits.append(WeekPattern(weeks, days[0] + 7 * (plain + added)))
    return min(fits, key=lambda fit: (len(fit.long_periods), len(fit.days)), default=None)


def periods_a_year(days: Ints) -> int:
    return max(1, round(YEAR_IN_DAYS * (len(days) - 1) / int(days[-1] - days[0])))


def day_before(days: Ints) -> int:
    """The first day of the period before the first."""
    if pattern := week_pattern(days):
        return int(days[0] - 7 * pattern.weeks[-1])
    count = periods_a_year(days)
    if len(days) >= count:
        return min(_in_other_year(days, int(days[count - 1]), -1), int(days[0]) - 1)
    return int(days[0] - np.median(np.diff(days)))


def continued(days: Ints, count: int, year_starts: int | None = None) -> Ints:
    """The first days of consecutive periods, and those of `count` more."""
    listed, pattern = days.tolist(), week_pattern(days)
    if pattern and len(pattern.days) == len(days):
        place, earliest = _year_end_rule(pattern, year_starts)
        for period in range(len(days) - 1, len(days) - 1 + count):
            day = listed[-1] + 7 * int(pattern.weeks[period % len(pattern.weeks)])
            # Without a 53rd week, the year would now start a day or two too early.
            if (period + 1) % len(pattern.weeks) == place and _from_month_start(day) < earliest:
                day += 7
            listed.append(day)
        return np.array(listed)
    a_year, lengths = periods_a_year(days), np.diff(days)
    for _ in range(count):
        if len(days) < a_year or np.ptp(lengths) == 0:
            listed.append(listed[-1] + round(lengths.mean()))
        else:
            listed.append(max(_in_other_year(days, listed[-a_year], 1), listed[-1] + 1))
    return np.array(listed)


def _year_end_rule(pattern: WeekPattern, year_starts: int | None) -> tuple[int | None, int]:
    """Which period of the pattern follows a 53rd week, and its earliest start from the first of a month."""
    a_year, long_periods = len(pattern.weeks), pattern.long_periods
    if len(long_periods):
        place = int(long_periods[-1] + 1) % a_year
    else:
        months = (_nearest_month(pattern.days[:a_year]).astype(np.int64) % 12 + 1).tolist()
        if year_starts not in months:
            return None, 0
        offsets = np.abs(_from_month_start(pattern.days[:a_year]))
        place = min((at for at, month in enumerate(months) if month == year_starts), key=offsets.__getitem__)
    offsets = _from_month_start(pattern.days[place::a_year])
    if np.ptp(offsets) > 6:
        return None, 0
    usual = [start for start in _USUAL_WINDOWS if start <= offsets.min() and offsets.max() <= start + 6]
    if not usual and not len(long_periods):
        return None, 0
    return place, usual[0] if usual else int(offsets.max()) - 6


def _in_other_year(days: Ints, day: int, years: int) -> int:
    """The same date a year on or back. Where `days` are all one weekday, it is moved to that weekday."""
    if (np.diff(days) % 7).any():
        month = np.datetime64(day, "D").astype("datetime64[M]")
        edges = (month + np.array([0, 1, 12 * years, 12 * years + 1])).astype("datetime64[D]").astype(int)
        return int(edges[3] - 1 if day == edges[1] - 1 else min(edges[2] + day - edges[0], edges[3] - 1))
    offsets, other = _from_month_start(days), day + 364 * years
    # In a broadcast calendar every period keeps within a week of its month.
    if np.ptp(offsets) <= 6 and not offsets.min() <= _from_month_start(other) <= offsets.min() + 6:
        return other + 7 * years
    return other


def _nearest_month(days: Ints | int) -> np.ndarray:
    return (np.asarray(days) + 15).astype("datetime64[D]").astype("datetime64[M]")


def _from_month_start(days: Ints | int) -> Ints:
    return days - _nearest_month(days).astype("datetime64[D]").astype(np.int64)
