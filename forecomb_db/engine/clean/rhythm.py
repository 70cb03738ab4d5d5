"""What counts as short, lasting and recurring at a job's frequency."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.calendar import DAY, Calendar


@dataclass(frozen=True)
class Rhythm:
    """Lengths are in periods."""

    year: float
    cycles: Ints
    """1, then each season as a whole number."""
    shortest_cycle: int
    longest_cycle: int
    short_cycles: Ints
    """The seasons that are shorter than a year."""
    by_date: bool
    """Periods are days or parts of one."""
    repeats: Floats
    """Rows of a lag at which peaks recur, by how much they may be off, how many repeats show it, and the
    first period that counts: until the shorter seasons are known, they are surprises themselves."""
    lasting: int
    """So many values at a new level are a change of level. Fewer are a shock."""
    ending: int
    """So many zeros are a product's end. Fewer are a stock-out."""
    reach: int
    """How far back to look for what is usual."""
    least_outlier: float
    least_shift: float
    """The logs of the smallest ratios that are ever doubted."""
    by_years: bool
    """The job's only season is the year, and its periods are few enough to compare one by one."""
    season_known: bool = False
    off_season: int = 0
    """The periods of each year in which a known season sells nothing."""

    @property
    def long_gap(self) -> int:
        """After so many periods without a sale, the old level says little."""
        return self.ending + self.off_season


@cache
def rhythm_of(calendar: Calendar, seasons: tuple[float, ...]) -> Rhythm:
    year = calendar.periods_a_year
    days = calendar.seconds / DAY or 365.25 / year
    least_outlier, least_shift = 1.5, 1.25
    if days > 200:
        lasting, ending, reach, slack, least_outlier, least_shift = 2, 2, 12, 0, 2.5, 2.0
    elif days > 45:
        lasting, ending, reach, slack = 2, 2, 16, 0
    elif days > 10:
        lasting, ending, reach, slack = 3, round(max(3, 56 / days)), 30, 1
    elif days > 1:
        lasting, ending, reach, slack = 4, round(42 / days), 52, 1
    elif days == 1:
        lasting, ending, reach, slack = 8, round(21 * year / 365.25), 100, 6
    else:
        lasting, ending, reach, slack = (round(span / days) for span in (2, 6, 28, 1.5))
    repeats = [
        (length, 1 if days < 1 else 0, 2) for length in seasons if not 0.9 * year < length < 1.1 * year
    ]
    if year > 1.5:
        repeats.insert(0, (year, slack, 1))
    if days <= 1:
        repeats.append((year / 12, round(2 / days), 2))
    if days <= 7:
        repeats.append((year / 4, round(max(1, 2 / days)), 2))
    cycles = sorted({1, *(round(length) for length in seasons[:2] if days > 1 or length < 0.9 * year)})
    earliest = [max([0, *(cycle for cycle in cycles[1:] if cycle < 0.9 * lag)]) for lag, *_ in repeats]
    return Rhythm(
        year=float(year),
        cycles=np.array(cycles),
        shortest_cycle=cycles[min(1, len(cycles) - 1)],
        longest_cycle=cycles[-1],
        short_cycles=np.array(cycles[1:] if cycles[-1] < 0.9 * year else [], np.int64),
        by_date=days <= 1,
        repeats=np.column_stack([np.reshape(repeats, (-1, 3)), earliest]).astype(float),
        lasting=lasting,
        ending=ending,
        reach=reach,
        least_outlier=float(np.log(least_outlier)),
        least_shift=float(np.log(least_shift)),
        by_years=len(seasons) == 1 and abs(seasons[0] / year - 1) < 0.03 and 1.5 < year < 54,
    )
