"""Facts about one series that serve all of its origins. None depends on a later period."""

from functools import cached_property

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.calendar import DAY, Calendar
from forecomb_db.core.clock import local_periods
from forecomb_db.core.closed import OpeningHours, opening_hours
from forecomb_db.engine.returns import only_returns

FEWEST_NEGATIVES, SHARE_NEGATIVE = 3, 0.05
"""Fewer negative values are returns or errors, in a series that is otherwise positive."""


class Observed:
    def __init__(self, calendar: Calendar, start: int, values: Floats, horizon: int) -> None:
        self.calendar, self.start, self.values, self.horizon = calendar, start, values, horizon
        self.all_positive = bool(values.min() > 0)
        self.hours: OpeningHours | None = None
        self.launch, self.first_zero = 0, len(values)
        """The places of the first value that is not zero, and of the next that is zero or less."""
        self.open = values
        """NaN also where the series was known to be closed."""
        if not self.all_positive:
            self.hours = opening_hours(calendar, start, values, horizon)
            if self.hours is not None:
                self.open = np.where(self.hours.foreseen(len(values)), np.nan, values)
            self.launch = _first(np.abs(values) > 0)
            self.first_zero = self.launch + _first(self.open[self.launch :] <= 0)

    def in_logs(self, count: int) -> bool:
        """Whether the first `count` values are compared by their ratios, and not by their differences."""
        return self.all_positive or not self.signed[count - 1]

    @cached_property
    def clock(self) -> Ints:
        """From the launch on: the periods since then by the local clock."""
        clock = local_periods(
            self.calendar, np.arange(self.start + self.launch, self.start + len(self.values))
        )
        return clock - clock[0]

    @cached_property
    def signed(self) -> Bools:
        """By period: negative values have been usual so far."""
        negative, known = np.cumsum(self.values < 0), np.cumsum(np.abs(self.values) > 0)
        common = (negative >= FEWEST_NEGATIVES) & (negative >= SHARE_NEGATIVE * known)
        if common.any():
            common &= ~only_returns(self.values)
        return common | (4 * negative > known)

    @cached_property
    def years(self) -> tuple[Ints, Ints]:
        """From the launch to the horizon, by places from the launch: the same date a year before, and after."""
        calendar, places = self.calendar, np.arange(len(self.values) - self.launch + self.horizon)
        if not 0 < calendar.seconds <= DAY:
            # Yearly data has no time of year: the other years are put out of reach.
            year = round(calendar.periods_a_year) if calendar.periods_a_year > 1.5 else 2**40
            return places - year, places + year
        first = self.start + self.launch
        times = calendar.starts(first + places)
        days = times.astype("datetime64[D]")
        dates = np.arange(days[0], days[-1] + 1)
        months, at = dates.astype("datetime64[M]"), (days - days[0]).astype(np.int64)
        before, after = ((months + move).astype("datetime64[D]") - months for move in (-12, 12))
        return calendar.periods(times + before[at]) - first, calendar.periods(times + after[at]) - first


def _first(marked: Bools) -> int:
    return int(marked.argmax()) if marked.any() else len(marked)
