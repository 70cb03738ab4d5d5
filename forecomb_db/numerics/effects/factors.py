"""Effects as factors on a series: taking them out of its history, and putting them back on a forecast."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints

# A value is a surprise this many standard deviations from the median of the last few, or this many times.
SURPRISE, SURPRISING_RATIO, LAST_FEW = 2.5, 1.7, 5
FILL_CYCLES = 3
# A factor this many times below the highest marks the off season.
OFF_SEASON = 4.0
# Factors never raise a forecast beyond this many times the largest value so far.
MOST_GROWTH = 3.0
FIRST_YEAR_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Effects:
    """`value + shift` is `factor` times what it would be without the effects.

    With no shift they multiply, and with a large one they add.
    """

    factors: Floats
    """By period, from the series' first to some way beyond those fitted."""
    shift: float
    noise: float
    """The standard deviation of the changes that are left, in logarithms."""
    flexibility: float = 0.0
    """The effective number of parameters for each observation."""
    week: int = 1
    """The periods in a week, where a pattern of weekdays is left in."""
    least: float = 0.0
    """What a smaller `value + shift` counted as."""

    def taken_out(self, y: Floats, known: Bools) -> Floats:
        """The series without the effects. Within the periods beyond the fit, no value depends on a later one."""
        return self._divided(y + self.shift, known) - self.shift

    def restorer(
        self, y: Floats, steps: int, floor: float = -np.inf
    ) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
        """A function that puts the effects back on the means and the spreads of what follows `y`."""
        factors, largest = self.factors[len(y) : len(y) + steps], MOST_GROWTH * np.abs(y).max()
        # The fit took some of the noise out of the history, and carries it into the future.
        widths = factors * math.sqrt((1 + self.flexibility) / (1 - self.flexibility))

        def put_back(means: Floats, spreads: Floats) -> tuple[Floats, Floats]:
            floored = np.maximum(self._multiplied(means, factors), floor)
            return np.minimum(floored, self._highest(means, largest)), spreads * widths

        return put_back

    def _multiplied(self, means: Floats, factors: Floats) -> Floats:
        return (means + self.shift) * factors - self.shift

    def _highest(self, means: Floats, largest: float) -> Floats | float:
        return np.maximum(means, largest)

    def _divided(self, shifted: Floats, known: Bools) -> Floats:
        """A peak that comes early, late or not at all would look like a huge change of level.

        So a surprising value is divided by a neighbour's factor, as far as that removes the surprise.
        """
        divided = self._with_fills_levelled(shifted / self.factors[: len(shifted)], known)
        at, lowest, highest = self._uncertain
        count = at.searchsorted(len(shifted))
        at, lowest, highest = at[:count], lowest[:count], highest[:count]
        earlier = divided[at[:, None] - self.week * np.arange(1, LAST_FEW + 1)]
        usual, slack = np.maximum(np.sort(earlier)[:, LAST_FEW // 2], 0.0), self._slack
        calm = np.clip(divided[at], usual / slack, usual * slack)
        explained = np.clip(calm, shifted[at] / highest, np.maximum(shifted[at], self.least) / lowest)
        divided[at] = np.where(shifted[at] >= 0, explained, divided[at])
        return divided

    def _with_fills_levelled(self, divided: Floats, known: Bools) -> Floats:
        """A value that was filled in may lack its effect, so it is kept near the known values before it."""
        rows, fills = np.flatnonzero(known), np.flatnonzero(~known)
        fills = fills[fills > rows[0]]
        if not len(fills):
            return divided
        totals, ends = np.append(0.0, divided[rows].cumsum()), rows.searchsorted(fills)
        firsts = np.maximum(ends - FILL_CYCLES * self.week, 0)
        usual = (totals[ends] - totals[firsts]) / (ends - firsts)
        earlier = fills[:, None] - self.week * np.arange(1, FILL_CYCLES + 1)
        present = known[np.maximum(earlier, 0)] & (earlier >= 0)
        counts = present.sum(axis=1)
        np.divide((divided[np.maximum(earlier, 0)] * present).sum(axis=1), counts, usual, where=counts > 0)
        slack = np.abs(usual) * self.noise
        divided[fills] = np.clip(divided[fills], usual - slack, usual + slack)
        return divided

    @property
    def _slack(self) -> float:
        return float(np.exp(min(SURPRISE * self.noise, np.log(SURPRISING_RATIO))))

    @cached_property
    def _uncertain(self) -> tuple[Ints, Floats, Floats]:
        """The periods whose factor might well have been another, with the lowest and highest it could be."""
        padded = np.pad(self.factors, self.week, mode="edge")
        around = np.array([padded[first : first + len(self.factors)] for first in range(2 * self.week + 1)])
        lowest, highest = around.min(axis=0), around.max(axis=0)
        # A stray sale in the off season says little about the peak.
        top = self.factors.max()
        highest[self.factors * OFF_SEASON < top] = top
        at = np.flatnonzero(highest > lowest * self._slack)
        at = at[at >= LAST_FEW * self.week]
        return at, lowest[at], highest[at]


@dataclass(frozen=True, eq=False)
class OffSeasonEffects(Effects):
    """Effects that bring a series to about zero, where its values say nothing of its level.

    Here the shift is a share of the level over the last year, which so stands in for the off season. A value
    is `factor - shift` times the level.
    """

    span: int = 1
    """The periods over which the level is taken: a year, or all that were fitted if those are fewer."""

    def taken_out(self, y: Floats, known: Bools) -> Floats:
        sums = (
            self._sums(np.maximum(y, 0.0) * known),
            self._sums((self.factors[: len(y)] - self.shift) * known),
        )
        # Where nothing was expected all year, the level is the first year's.
        levels = (sums[0] + FIRST_YEAR_WEIGHT * np.abs(y[: self.span]).mean()) / (sums[1] + FIRST_YEAR_WEIGHT)
        return self._divided(y + self.shift * levels, known)

    def _multiplied(self, means: Floats, factors: Floats) -> Floats:
        return means * (factors - self.shift)

    def _highest(self, means: Floats, largest: float) -> Floats | float:
        # The means are levels here, and no forecast of the series.
        return largest

    def _sums(self, values: Floats) -> Floats:
        """Over the last span's periods of the same weekday; within the first span, over all of that."""
        weeks, count = self.span // self.week, len(values)
        totals = np.append(values, np.zeros(-count % self.week)).reshape(-1, self.week).cumsum(axis=0)
        sums = np.vstack([totals[[weeks - 1] * weeks], totals[weeks:] - totals[:-weeks]])
        return sums.ravel()[:count]


def packed(effects: Effects | None) -> Floats:
    """As one flat array: how many numbers there are beside the factors, those numbers, and the factors."""
    if effects is None:
        return np.empty(0)
    numbers = [getattr(effects, field.name) for field in fields(effects)[1:]]
    return np.concatenate([[len(numbers)], numbers, effects.factors])


def unpacked(array: Floats) -> Effects | None:
    if not len(array):
        return None
    end = 1 + int(array[0])
    shift, noise, flexibility, week, least, *span = array[1:end].tolist()
    shared = array[end:], shift, noise, flexibility, int(week), least
    return OffSeasonEffects(*shared, int(span[0])) if span else Effects(*shared)
