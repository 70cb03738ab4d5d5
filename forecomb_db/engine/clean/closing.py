"""When one series is closed, as each of its origins knew it. The origins of a week share the work."""

from functools import cached_property

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.closed import OpeningHours
from forecomb_db.engine.clean.observed import Observed
from forecomb_db.engine.clean.reasons import CLOSED, KEPT
from forecomb_db.engine.clean.rhythm import Rhythm
from forecomb_db.engine.clean.zeros import is_seasonal

YEARS_CLOSED = 2, 3
"""A time of year is closed if it was zero in two of the last three years, and had sales in none."""


class Closing:
    """Each method that takes a `count` uses the first so many values alone."""

    def __init__(self, observed: Observed, rhythm: Rhythm) -> None:
        self.observed, self.rhythm = observed, rhythm
        self._by_week: dict[int, tuple[Bools, Bools, Floats]] = {}

    def mark(self, count: int, reasons: Ints) -> Floats:
        """Writes the closed periods to `reasons`. Returns the values, with NaN there."""
        hours = self.observed.hours
        if hours is None:
            return self.observed.values[:count]
        week = int(hours.weeks[count])
        if week not in self._by_week:
            self._by_week[week] = self._as_known_in(hours, week)
        closed, reopened, values = self._by_week[week]
        reasons[reopened[:count]] = KEPT
        reasons[closed[:count]] = CLOSED
        return values[:count]

    def ahead(self, count: int) -> Bools:
        """By step."""
        observed, hours = self.observed, self.observed.hours
        if hours is None:
            zero = np.zeros(observed.horizon, bool)
        else:
            zero = hours.known_at(count - 1)[hours.slots[count : count + observed.horizon]]
        if observed.first_zero < count and count - observed.launch > self.rhythm.year > 1.5:
            size, before = count - observed.launch, observed.years[0]
            steps, y = slice(size, size + observed.horizon), observed.open[observed.launch : count]
            if observed.in_logs(count) and is_seasonal(y, before, size, self.rhythm.by_date):
                within_a_year = before[steps.stop - 1] < size
                zero |= self._every_year[steps] if within_a_year else self._empty_in_other_years(y, steps)
        return zero

    def _as_known_in(self, hours: OpeningHours, week: int) -> tuple[Bools, Bools, Floats]:
        count = min(int(hours.weeks.searchsorted(week, "right")) - 1, len(self.observed.values))
        values, foreseen = self.observed.values[:count], hours.foreseen(count)
        still_closed = foreseen & hours.closed[week][hours.slots[:count]]
        closed = np.where(np.abs(values) > 0, still_closed, hours.in_hindsight(count))
        # The first sales in a slot that has opened again were not expected, but are believed.
        return closed, foreseen & ~closed, np.where(closed, np.nan, values)

    @cached_property
    def _every_year(self) -> Bools:
        return self._empty_in_other_years(self.observed.open[self.observed.launch :], slice(None))

    def _empty_in_other_years(self, y: Floats, steps: slice) -> Bools:
        before, (fewest, last) = self.observed.years[0], YEARS_CLOSED
        places = np.arange(len(before))[steps]
        zeros, sales = np.zeros((2, len(places)), np.int64)
        for _ in range(last):
            places = np.where(places >= 0, before.take(places, mode="clip"), -1)
            then = np.where((places >= 0) & (places < len(y)), y.take(places, mode="clip"), np.nan)
            zeros, sales = zeros + (then <= 0), sales + (then > 0)
        return (zeros >= fewest) & (sales == 0)
