"""One series in memory: its actuals, its origins, and the forecasts stored for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Series:
    name: str
    start: int
    """The period of the first actual."""
    actuals: Floats
    """Up to the newest origin; NaN in a gap."""
    zero_run: int = 0
    """With `missing = "zero"`: how many empty periods in a row are still origins. 0 interpolates."""
    scale_lag: int = 1

    @property
    def newest(self) -> int:
        return self.start + len(self.actuals) - 1

    @cached_property
    def filled(self) -> Floats:
        """What the models see. An origin is never inside an interpolated gap, so nothing leaks back."""
        gaps = np.isnan(self.actuals)
        filled = self.actuals.copy()
        if gaps.any():
            known = np.flatnonzero(~gaps)
            filled[gaps] = 0.0 if self.zero_run else np.interp(np.flatnonzero(gaps), known, filled[known])
        return filled

    @property
    def targets(self) -> Floats:
        """What weights and intervals learn from. Leaving out declared zeros would reward forecasting high."""
        return self.filled if self.zero_run else self.actuals

    @cached_property
    def origins(self) -> Ints:
        rows = np.arange(len(self.actuals))
        latest_actual = np.maximum.accumulate(np.where(np.isnan(self.actuals), 0, rows))
        return self.start + rows[rows - latest_actual <= self.zero_run]

    @cached_property
    def scales(self) -> Floats:
        """The MASE denominator up to each period; NaN where it is zero or there is no change yet."""
        changes = np.full(len(self.actuals), np.nan)
        changes[self.scale_lag :] = np.abs(self.actuals[self.scale_lag :] - self.actuals[: -self.scale_lag])
        totals = np.nancumsum(changes)
        return np.where(totals > 0, totals / np.maximum(np.cumsum(~np.isnan(changes)), 1), np.nan)

    def history_at(self, origin: int) -> Floats:
        return self.filled[: origin - self.start + 1]

    def since(self, values: Floats, first: int) -> Floats:
        """Per-period `values` from period `first` on, with NaN before the series starts."""
        if first >= self.start:
            return values[first - self.start :]
        return np.concatenate([np.full(self.start - first, np.nan), values])


@dataclass(frozen=True, slots=True)
class Grid:
    """What several methods issued for a series, as origin × step × method, up to its newest origin."""

    start: int
    """The origin of row 0."""
    values: Floats
    """NaN where there is no forecast."""
    spreads: Floats
    """Standard deviations of the errors, as each method itself sees them."""
    backfilled: Bools
    """Origin × method."""

    @classmethod
    def empty(cls, start: int, origins: int, steps: int, methods: int) -> "Grid":
        values, spreads = np.full((2, origins, steps, methods), np.nan)
        return cls(start, values, spreads, np.zeros((origins, methods), bool))

    def reaching_back(self, origin: int) -> "Grid":
        """The same, with empty rows in front if it starts after `origin`."""
        if origin >= self.start:
            return self
        added = self.start - origin
        longer = Grid.empty(origin, added + len(self.values), *self.values.shape[1:])
        longer.values[added:], longer.spreads[added:] = self.values, self.spreads
        longer.backfilled[added:] = self.backfilled
        return longer


def by_step(per_period: Floats, horizon: int) -> Floats:
    """Origin × step: element [t, h] is `per_period[t + h + 1]`, NaN past the end."""
    padded = np.concatenate([per_period, np.full(horizon, np.nan)])
    return padded[np.arange(1, len(per_period) + 1)[:, None] + np.arange(horizon)]


def median_present(values: Floats) -> Floats:
    """The median over the last axis, ignoring NaN; far quicker than numpy's on small arrays."""
    if not values.shape[-1]:
        return np.full(values.shape[:-1], np.nan)
    ordered = np.sort(values, axis=-1)
    count = np.count_nonzero(values == values, axis=-1, keepdims=True)
    middle = np.take_along_axis(ordered, np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], -1), -1)
    return middle.mean(axis=-1)
