"""Tell forecasts that were made with the actuals in hand, as when a plan's past is overwritten with them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints

CLOSE = 0.01
"""A forecast matches if it is within this share of the series' usual change, or is the rounded actual."""
STREAK_ODDS, ALL_ODDS = 1e6, 1e3
"""How unlikely it must be that honest forecasts matched several times in a row, or nearly every time."""
COPIED, DOUBTFUL = 0.02, 0.25
"""Mean errors, in usual changes. The best forecast of pure noise has about 0.7."""
FEWEST_NEAR_MISSES = 6


@dataclass(frozen=True)
class Comparison:
    """One method's forecasts of one series against the actuals. Arrays run over the periods that have both."""

    periods: Ints
    errors: Floats
    """In usual changes; 0 for a match."""
    telling: Bools
    """False where the actual hardly moved, so that anyone would have been right."""
    evidence: Floats
    """The logarithm of the odds against an honest match."""

    @property
    def copied(self) -> Ints:
        """The periods that match, if a streak of matches is too long to be luck."""
        matches = self.errors[self.telling] == 0
        streaks = np.bincount(np.cumsum(~matches), self.evidence[self.telling] * matches)
        return self.periods[(self.errors == 0) & (streaks.max(initial=0) > np.log(STREAK_ODDS))]


def compare(
    start: int, actuals: Floats, periods: Ints, forecasts: Floats, seasons: Sequence[float]
) -> Comparison:
    """`actuals` run from period `start`, with NaN in gaps; `periods` are in order and lie among them."""
    known = ~np.isnan(actuals[periods - start])
    periods, forecasts = periods[known], forecasts[known]
    stored = np.flatnonzero(~np.isnan(actuals))
    actual = actuals[periods - start]
    previous = actuals[stored[np.maximum(np.searchsorted(stored, periods - start) - 1, 0)]]
    scale = _usual_change(actuals, seasons)
    tolerance = np.maximum(CLOSE * scale, np.where(forecasts == np.round(forecasts), 0.5, 0))
    misses = np.abs(forecasts - actual)
    return Comparison(
        periods,
        np.where(misses <= tolerance, 0, misses / scale),
        np.abs(actual - previous) >= 2 * tolerance,
        -np.log(np.minimum(2 * tolerance / scale, 0.5)),
    )


def mean_error(comparisons: Sequence[Comparison]) -> float:
    """A method's error over all its series, in usual changes. Infinite if there is too little to judge by."""
    errors = np.concatenate([[], *(each.errors[each.telling] for each in comparisons)])
    evidence = sum(each.evidence[each.telling].sum() for each in comparisons)
    if len(errors) < 3 or evidence < np.log(ALL_ODDS) or (len(errors) < FEWEST_NEAR_MISSES and errors.any()):
        return np.inf
    return float(errors.mean())


def _usual_change(actuals: Floats, seasons: Sequence[float]) -> float:
    """The mean error of the best of the simplest forecasts: the last value, the last slope, or the last season."""
    values = actuals[~np.isnan(actuals)]
    lags = [round(season) for season in seasons if 2 * season <= len(actuals)]
    changes = [np.diff(values), np.diff(values, 2), *(actuals[lag:] - actuals[:-lag] for lag in lags)]
    sizes = [np.nanmean(np.abs(change)) for change in changes if not np.isnan(change).all()]
    return float(max(min(sizes, default=0), 1e-9 * np.abs(values).max(), 1e-150))
