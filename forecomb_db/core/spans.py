"""Ragged series in flat arrays: the rows of each series are consecutive periods, and series lie end to end."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from forecomb_db.core.arrays import Bools, Floats, Ints

BEFORE_ALL = -(2**31)
"""A period before all others."""
AFTER_ALL = 2**31 - 1


@dataclass(frozen=True)
class Spans:
    """Series i has the rows `offsets[i]` to `offsets[i + 1]`, at least one, from period `starts[i]` on."""

    starts: Ints
    offsets: Ints

    @classmethod
    def between(cls, firsts: ArrayLike, lasts: ArrayLike) -> Self:
        starts = np.asarray(firsts, np.int64)
        return cls(starts, np.append(0, np.cumsum(np.asarray(lasts, np.int64) - starts + 1)))

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def lasts(self) -> Ints:
        """By series: its last period."""
        return self.starts + np.diff(self.offsets) - 1

    @cached_property
    def series(self) -> Ints:
        """By row: its series."""
        return np.arange(len(self.starts)).repeat(np.diff(self.offsets))

    @cached_property
    def places(self) -> Ints:
        """By row: how many rows of its series come before it."""
        return np.arange(self.size) - self.offsets[self.series]

    @cached_property
    def periods(self) -> Ints:
        """By row."""
        return self.starts[self.series] + self.places

    def rows(self, series: Ints, periods: Ints) -> Ints:
        return self.offsets[series] + periods - self.starts[series]

    def holds(self, series: Ints, periods: Ints) -> Bools:
        return (self.starts[series] <= periods) & (periods <= self.lasts[series])

    def at(self, values: NDArray[Any], series: Ints, periods: Ints, outside: Any = np.nan) -> NDArray[Any]:
        """Per-row `values` at these series and periods, which broadcast."""
        found = values.take(self.rows(series, periods), mode="clip")
        return np.where(self.holds(series, periods), found, outside)

    def ahead(self, values: Floats, rows: Ints, horizon: int) -> Floats:
        """Row × step: the values of the next periods, NaN past the end of the series."""
        periods = self.periods[rows, None] + np.arange(1, horizon + 1)
        return self.at(values, self.series[rows, None], periods)

    def accumulate(self, operation: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
        """A running sum, maximum or the like, which starts again with each series."""
        running = np.empty_like(values)
        for first, end in pairwise(self.offsets.tolist()):
            operation.accumulate(values[first:end], out=running[first:end])
        return running

    def take(self, series: Ints) -> tuple["Spans", Ints]:
        """The spans of some series, and the rows that they have here."""
        spans = Spans.between(self.starts[series], self.lasts[series])
        return spans, self.offsets[series][spans.series] + spans.places
