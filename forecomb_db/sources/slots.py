"""The days, hours or months in which a source has rows, where several of them make up a period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecomb_db.core.arrays import Bools, Ints
from forecomb_db.core.calendar import DAY, Calendar, Times

OPEN_SHARE = 0.25
"""A weekday or hour is open if it has rows this often, beside the busiest."""


@dataclass(frozen=True)
class Slots:
    calendar: Calendar
    finer: Calendar
    """Its periods are the slots."""
    used: Ints
    """The slots that have a row, in order."""

    @classmethod
    def of(cls, times: Times, calendar: Calendar) -> "Slots | None":
        """From a source's distinct times; None if they are no finer than the calendar."""
        finer = _finer_calendar(times, calendar)
        slots = cls(calendar, finer, np.unique(finer.periods(times)))
        return slots if len(slots.used) >= max(3, 1.4 * len(np.unique(slots.periods))) else None

    @cached_property
    def periods(self) -> Ints:
        return self.calendar.periods(self.finer.starts(self.used))

    @property
    def first_period(self) -> int:
        return int(self.periods[0])

    @property
    def last_period(self) -> int:
        return int(self.periods[-1])

    def places(self, times: Times) -> Ints:
        """Positions in `used`."""
        return np.searchsorted(self.used, self.finer.periods(times))

    def label(self, place: int) -> str:
        return self.finer.label(int(self.used[place]))

    def ends_early(self) -> bool:
        """Whether more is missing at the end than chance, closed days or the periods before would explain."""
        lasts = np.flatnonzero(np.diff(self.periods, append=self.last_period + 1))
        missing = self._rank(self._first_slots(self.periods[lasts] + 1)) - self._rank(self.used[lasts] + 1)
        return bool(missing[-1] > max(self._usual_gap, _typical(missing[:-1])))

    def starts_late(self, share: float, *, surely: bool = False) -> bool:
        """The same for the start, of which over `share` must be missing. The only period is never late."""
        firsts = np.flatnonzero(np.diff(self.periods, prepend=self.first_period - 1))
        missing = self._rank(self.used[firsts]) - self._rank(self._first_slots(self.periods[firsts]))
        (size,) = np.diff(self._rank(self._first_slots(self.first_period + np.arange(2))))
        gap = self._gaps.max() if surely else self._usual_gap
        return len(firsts) > 1 and bool(missing[0] > max(gap, _typical(missing[1:]), share * size))

    @cached_property
    def _gaps(self) -> Ints:
        """The open slots without a row between each two that have one."""
        return self._rank(self.used[1:]) - self._rank(self.used[:-1] + 1)

    @property
    def _usual_gap(self) -> float:
        """None where only holidays are absent; a long one where rows come at random."""
        if np.mean(self._gaps == 0) >= 0.9:
            return 0
        return float(np.quantile(self._gaps, 0.99, method="higher"))

    @cached_property
    def _open(self) -> Bools:
        """By slot of the week, or of the day if there are only a few days."""
        span = (int(np.ptp(self.used)) + 1) * self.finer.seconds
        cycle = next((days * DAY for days in (7, 1) if span >= 2 * days * DAY), 0)
        if not cycle or cycle <= self.finer.seconds:
            return np.ones(1, bool)
        slots = cycle // self.finer.seconds
        counts = np.bincount(self.used % slots, minlength=slots)
        return counts >= OPEN_SHARE * counts.max()

    def _rank(self, slots: Ints) -> Ints:
        """How many open slots lie before each."""
        cycles, places = np.divmod(slots, len(self._open))
        return cycles * self._open.sum() + (self._open.cumsum() - self._open)[places]

    def _first_slots(self, periods: Ints) -> Ints:
        return self.finer.periods(self.calendar.starts(periods) - np.timedelta64(1, "s")) + 1


def _typical(counts: Ints) -> float:
    return float(np.median(counts)) if len(counts) >= 2 else 0


def _finer_calendar(times: Times, calendar: Calendar) -> Calendar:
    if calendar.months > 1 and len(np.unique(times.astype("datetime64[M]"))) == len(times):
        return Calendar("monthly")
    if calendar.months or calendar.seconds > DAY:
        return Calendar("daily")
    return Calendar("1min" if calendar.within_day else "hourly")
