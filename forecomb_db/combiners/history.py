"""What a combiner is given and what it gives back. All are plain arrays."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.spans import Spans

HOLDOUT_SHARE = 0.2


class Fallback(IntEnum):
    """What was used in a combiner's place, and why. The numbers are stored: never change one."""

    NONE = 0
    MEAN_SHORT_HISTORY = 1
    MEAN_NO_SOLUTION = 2
    MEDIAN_SHORT_HISTORY = 3
    MEDIAN_ABSURD = 4
    """The combination itself failed the guard."""
    NAIVE_NO_MEMBER = 5
    MEAN_NO_FORECAST = 6
    """The published model or external method gave no forecast."""
    UNSCREENED = 7
    """Too few errors to screen by: every member took part."""
    UNRECONCILED = 8
    """A total's own forecast, since one of its items has none at that origin."""


@dataclass(frozen=True, slots=True)
class History:
    """Stretches of some series, end to end. A row is one period, both as an origin and as an actual."""

    names: NDArray[np.object_]
    """By series."""
    members: tuple[str, ...]
    """Every model and external method of the job, in the order of the last axis of `forecasts`."""
    spans: Spans
    actuals: Floats
    """By row; NaN in a gap."""
    scales: Floats
    """By row: the MASE denominator at that origin; NaN where it is zero or unknown."""
    forecasts: Floats
    """Origin row × step × member: `[t, h]` predicts `actuals[t + h + 1]`. NaN where there is none."""

    def take(self, series: Ints) -> "History":
        spans, rows = self.spans.take(series)
        arrays = (self.actuals[rows], self.scales[rows], self.forecasts[rows])
        return History(self.names[series], self.members, spans, *arrays)


@dataclass(frozen=True, slots=True)
class Combined:
    """One combiner at some origins; the leading axes are origin × step.

    Each value is `intercept + Σ weight · member's forecast`, and NaN where no member has a forecast.
    """

    values: Floats
    weights: Floats
    """Origin × step × member of the history; NaN for a member that took no part."""
    intercepts: Floats
    parameters: Floats
    """The trim share, penalty or the like that was chosen; NaN for none."""
    n_train: Ints
    fallbacks: NDArray[np.int16]
