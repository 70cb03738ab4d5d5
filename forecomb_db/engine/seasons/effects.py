"""Which calendar effects a series has at an origin.

They are a pure function of its history up to a checkpoint, so replay equals live, and a run stores them only
to save the next one the work. Between checkpoints the models' history only grows, and their fits stay good.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats, Ints, stable_hash
from forecomb_db.core.calendar import DAY, Calendar
from forecomb_db.engine.seasons.adjusted import Adjusted, History
from forecomb_db.numerics.effects.dates import WEEKS, YEAR
from forecomb_db.numerics.effects.factors import Effects, packed

VERSION = 2
"""Raise it when the method changes: stored effects are then estimated again."""
MOST_YEARS = 10
# With this many years of months or quarters, the models find the season themselves.
ENOUGH_YEARS = 3
MOST_MONTHS_A_YEAR = 13
RECURRING = 0.8


class Fit(NamedTuple):
    checksum: bytes
    effects: Effects | None


@dataclass(frozen=True)
class Estimator:
    """For one job."""

    calendar: Calendar
    seasons: tuple[float, ...]
    horizon: int
    nonnegative: bool | None = None

    @cached_property
    def week(self) -> int:
        """The periods in a week of daily data; else 0."""
        if self.calendar.seconds != DAY:
            return 0
        return 5 if self.calendar.frequency == "business_daily" else 7

    @cached_property
    def year(self) -> float:
        """The periods in a year, or 0 if the job looks for no yearly pattern."""
        if self.calendar.within_day or not self.seasons:
            return 0
        if self.week:
            return WEEKS * self.week
        length = 12 / self.calendar.months if self.calendar.months else YEAR * DAY / self.calendar.seconds
        if length > WEEKS + 1:
            return length
        return next((season for season in self.seasons if abs(season / length - 1) < 0.03), 0)

    def checkpoint(self, y: Floats, age: int = 0) -> int:
        """How many of a history's values its effects are estimated from; 0 if it gets none.

        `age` is the time since the series' first origin.
        """
        year, size = round(self.year), len(y)
        if not year:
            return 0
        if year <= MOST_MONTHS_A_YEAR and size >= ENOUGH_YEARS * year and not _zeros_recur(y, year):
            return 0
        if self.week and size >= 2 * year:
            # Counted from the first origin, so that a first run estimates once and the models search once.
            return max(size - age % self._interval(size), 2 * year)
        return max(size - (size - 2 * year) % self._interval(size), 0)

    def checksum(self, history: History, size: int) -> bytes:
        """Of all that the effects at this checkpoint depend on."""
        digest = hashlib.blake2b(f"{self._settings} {history.start}".encode(), digest_size=16)
        digest.update(
            history.y[:size].tobytes() + np.nan_to_num(history.actuals[:size], nan=np.inf).tobytes()
        )
        return digest.digest()

    def estimate(self, history: History, size: int) -> Effects | None:
        """From the first `size` values, for every origin until the next checkpoint."""
        try:
            effects = self._fitted(history, size)
        except np.linalg.LinAlgError:
            return None
        # Values near the largest double overflow. The models then see the series as it is.
        return effects if np.isfinite(packed(effects)).all() else None

    def _fitted(self, history: History, size: int) -> Effects | None:
        from forecomb_db.numerics.effects.fitting import daily_patterns, yearly_pattern

        start, y = history.start, history.y[:size]
        actuals = np.where(np.arange(size) >= size - MOST_YEARS * self.year, history.actuals[:size], np.nan)
        periods = np.arange(start, start + size + self._interval(size) + self.horizon + max(self.week, 1))
        days = self.calendar.starts(periods).astype("datetime64[D]").astype(np.int64)
        if self.week:
            return daily_patterns(actuals, actuals != y, days, self.week)
        length = min(round(self.year), WEEKS)
        places = periods % length if length == self.year else _places(days - days[size], length)
        return yearly_pattern(y, actuals == y, places, length, self.year)

    @cached_property
    def _settings(self) -> int:
        return stable_hash(VERSION, self.calendar, self.seasons, self.horizon)

    def _interval(self, size: int) -> int:
        """Between checkpoints, one of which is at two years. Each costs the models a fresh search."""
        young = size < 2 * round(self.year)
        if self.week:
            return (8 if young else 24) * self.week
        return max(1, round(self.year / (4 if young else 2)))


def without_effects(
    estimator: Estimator, histories: Sequence[History], stored: Fit | None
) -> tuple[list[Adjusted | None], Fit | None]:
    """For each history of one series, or None where it stays as it is; and the first one's fit."""
    fits = {stored.checksum: stored} if stored else {}
    results: list[Adjusted | None] = []
    first, longest, fitted, effects, adjusted = None, None, 0, None, np.empty(0)
    for history in histories:
        y, size = history.y, estimator.checkpoint(history.y, history.origin - history.first_origin)
        if size and not (longest and size == fitted and history.begins(longest)):
            checksum = estimator.checksum(history, size)
            fit = fits[checksum] = fits.get(checksum) or Fit(checksum, estimator.estimate(history, size))
            first, longest, fitted, effects = first or fit, history, size, fit.effects
            if effects:
                adjusted = effects.taken_out(y, history.actuals == y)
        if size and effects:
            clipped = y.min() >= 0 if estimator.nonnegative is None else estimator.nonnegative
            restore = effects.restorer(y, estimator.horizon, floor=0.0 if clipped else -np.inf)
            results.append(Adjusted(adjusted[: len(y)], estimator.horizon, restore))
        else:
            results.append(None)
    return results, first


def _zeros_recur(y: Floats, year: int) -> bool:
    """Whether the last years have an off season. The models could only add such a season, and not scale it."""
    if y[-year:].all():
        return False
    empty = y[-ENOUGH_YEARS * year :] == 0
    repeated = empty[year:] == empty[:-year]
    return all(part.any() and repeated[part].mean() >= RECURRING for part in (empty[year:], ~empty[year:]))


def _places(days: Ints, length: int) -> Ints:
    """Counted from the checkpoint, so that the periods after it are matched with the nearest of other years."""
    return np.round(days * (length / YEAR)).astype(np.int64) % length
