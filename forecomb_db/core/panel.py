"""The actuals of many series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.regressors import Regressors
from forecomb_db.core.spans import Spans


@dataclass(frozen=True)
class Panel:
    """Each series runs from its first actual to its newest origin. Arrays run over the rows of `spans`."""

    names: Sequence[str]
    spans: Spans
    actuals: Floats
    """NaN in a gap."""
    zero_run: int = 0
    """With `missing = "zero"`: how many empty periods in a row are still origins. 0 interpolates."""
    scale_lag: int = 1
    regressors: Regressors | None = None
    """None unless the job has regressors, attributes or holidays."""
    is_total: Bools | None = None
    """By series. None unless the job has a hierarchy."""

    def __len__(self) -> int:
        return len(self.names)

    @property
    def newest(self) -> Ints:
        """By series."""
        return self.spans.lasts

    @cached_property
    def filled(self) -> Floats:
        """The actuals without gaps. An origin is never inside an interpolated gap, so nothing leaks back."""
        gaps = np.isnan(self.actuals)
        if not gaps.any():
            return self.actuals
        filled, known = self.actuals.copy(), np.flatnonzero(~gaps)
        # Such a series starts and ends with an actual, so no line is drawn from one series to the next.
        filled[gaps] = 0.0 if self.zero_run else np.interp(np.flatnonzero(gaps), known, filled[known])
        return filled

    @property
    def targets(self) -> Floats:
        """What forecasts are judged by. Leaving out declared zeros would reward forecasting high."""
        return self.filled if self.zero_run else self.actuals

    @cached_property
    def is_origin(self) -> Bools:
        rows = np.arange(self.spans.size)
        latest_actual = np.maximum.accumulate(np.where(np.isnan(self.actuals), 0, rows))
        return rows - latest_actual <= self.zero_run

    @cached_property
    def scales(self) -> Floats:
        """The MASE denominator up to each period; NaN where it is zero or there is no change yet."""
        return self._mean_changes(np.abs)

    @cached_property
    def squared_scales(self) -> Floats:
        """The same for RMSSE, before its root is taken."""
        return self._mean_changes(np.square)

    def count(self, marked: Bools) -> Ints:
        """By row: how many rows of its series are marked, up to and including it."""
        running = np.cumsum(marked)
        return running - (running - marked)[self.spans.offsets[:-1]][self.spans.series]

    def on(self, spans: Spans, values: NDArray[Any], outside: Any = np.nan) -> NDArray[Any]:
        """Per-row `values` on the rows of other spans of the same series."""
        return self.spans.at(values, spans.series, spans.periods, outside)

    def take(self, series: Ints) -> Self:
        spans, rows = self.spans.take(series)
        names = [self.names[at] for at in series.tolist()]
        regressors = self.regressors.take(series) if self.regressors else None
        is_total = None if self.is_total is None else self.is_total[series]
        return replace(
            self,
            names=names,
            spans=spans,
            actuals=self.actuals[rows],
            regressors=regressors,
            is_total=is_total,
        )

    def _mean_changes(self, size: np.ufunc) -> Floats:
        lag, changes = self.scale_lag, np.full(self.spans.size, np.nan)
        changes[lag:] = size(self.targets[lag:] - self.targets[:-lag])
        known = ~np.isnan(changes) & (self.spans.places >= lag)
        totals = self.spans.accumulate(np.add, np.where(known, changes, 0.0))
        return np.where(totals > 0, totals / np.maximum(self.count(known), 1), np.nan)
