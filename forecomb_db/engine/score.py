"""The running sums behind the `accuracy` and `leaderboard` views."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.engine.pending import Due
from forecomb_db.engine.shard import DECILES, Shard

MISS_PENALTY = 2 / 0.05
LARGEST_RANKED = 10.0
"""In ranking methods, a scaled error counts as at most this times the root of its step."""


class Sum(IntEnum):
    """Stored in this order. The views count from 1."""

    N = 0
    N_SCALED = 1
    SCALED = 2
    SMAPE = 3
    SHARED_SCALED = 4
    """The scaled error where the published method has one too, and then the published method's."""
    SHARED_PUBLISHED = 5
    ABSOLUTE = 6
    SQUARED = 7
    ERROR = 8
    ACTUAL = 9
    SQUARED_SCALED = 10
    CAPPED = 11
    """As the shared sums, with each error capped."""
    CAPPED_PUBLISHED = 12


class IntervalSum(IntEnum):
    """The same, at the origins where a method was published."""

    N_80 = 0
    INSIDE_80 = 1
    N_95 = 2
    INSIDE_95 = 3
    N_MSIS = 4
    MSIS = 5
    N_QUANTILE = 6
    QUANTILE_LOSS = 7


PERIOD_SUMS = (Sum.N, Sum.N_SCALED, Sum.SCALED, Sum.ABSOLUTE, Sum.ERROR, Sum.ACTUAL)
"""Those that are also kept by period, in this order."""
TOTALS = len(Sum) + 2
"""The leaderboard totals each `Sum`, and then the two for quantiles."""


@dataclass(frozen=True)
class Sums:
    """Both are sum × series × method × backfilled × step."""

    points: Floats
    intervals: Floats

    @classmethod
    def zeros(cls, shard: Shard) -> Self:
        _, steps, methods = shard.values.shape
        cells = (len(shard.panel), methods, 2, steps)
        return cls(np.zeros((len(Sum), *cells)), np.zeros((len(IntervalSum), *cells)))

    def totals(self, series: Ints, methods: Ints, flags: Ints) -> Floats:
        """Cell × total, over all steps."""
        cells = slice(None), series, methods, flags
        sums = np.concatenate([self.points[cells], self.intervals[IntervalSum.N_QUANTILE :][cells]])
        # Unlike `sum`, this adds in one order whatever the horizon.
        return sums.cumsum(axis=-1)[..., -1].T


class PeriodSums(NamedTuple):
    """A row for each method, group of series and period that has a new error."""

    methods: Ints
    groups: Ints
    periods: Ints
    sums: Floats
    """Row × step × `PERIOD_SUMS`."""


def _new_cases(shard: Shard, due: Due) -> Iterator[tuple[int, Ints, Ints, Floats]]:
    """For each method, the rows, steps and actuals of its forecasts after each series' last scored period."""
    spans, (_, horizon, methods) = shard.spans, shard.values.shape
    through, kept = due.scored_through[spans.series], spans.periods >= due.kept_from[spans.series]
    open_rows = np.flatnonzero((spans.periods + horizon > through) & kept)
    ahead = spans.ahead(np.where(spans.periods > through, shard.targets, np.nan), open_rows, horizon)
    for method in range(methods):
        places, steps = np.nonzero(~np.isnan(ahead + shard.values[open_rows, :, method]))
        yield method, open_rows[places], steps, ahead[places, steps]


def sums_by_period(shard: Shard, due: Due, groups: Ints) -> PeriodSums:
    """The errors that `add_errors` adds. `groups` is by series, and leaves one out with -1."""
    spans, (_, horizon, methods) = shard.spans, shard.values.shape
    first = spans.periods.min()
    width = spans.periods.max() - first + 1
    keys, slots = np.unique(groups[spans.series] * width + spans.periods - first, return_inverse=True)
    sums = np.zeros((methods, len(keys) * horizon, len(PERIOD_SUMS)))
    with np.errstate(all="ignore"):
        for method, rows, steps, actuals in _new_cases(shard, due):
            errors, cells = (
                actuals - shard.values[rows, steps, method],
                slots[rows + steps + 1] * horizon + steps,
            )
            scaled = np.abs(errors) / shard.scales[rows]
            known = ~np.isnan(scaled)
            terms = (None, known, np.where(known, scaled, 0), np.abs(errors), errors, np.abs(actuals))
            for at, term in enumerate(terms):
                sums[method, :, at] = np.bincount(cells, term, sums.shape[1])
    by_step = sums.reshape(methods, len(keys), horizon, -1)
    columns, places = np.nonzero(by_step[..., 0].any(axis=-1) & (keys >= 0))
    return PeriodSums(columns, keys[places] // width, keys[places] % width + first, by_step[columns, places])


def add_errors(shard: Shard, sums: Sums, due: Due, published: int) -> Bools:
    """Add the errors after each series' last scored period, and say which series, method and flag got any.

    `published` is the method that the others are compared with. Cases are added one by one in order of
    origin, so the sums do not depend on how runs split them.
    """
    spans, squared_scales = shard.spans, shard.aligned(shard.panel.squared_scales)
    touched = np.zeros(sums.points.shape[1:4], bool)
    for method, rows, steps, actuals in _new_cases(shard, due):
        key = spans.series[rows], method, shard.backfilled[rows, method].astype(np.int64)
        touched[key] = True
        cells = np.ravel_multi_index((*key, steps), sums.points.shape[1:])
        ours, theirs = shard.values[rows, steps, method], shard.values[rows, steps, published]
        terms = _point_terms(actuals, ours, theirs, steps, shard.scales[rows])
        terms[Sum.SQUARED_SCALED] = terms[Sum.SQUARED] / squared_scales[rows]
        _add(sums.points, cells, terms)
        if (own := shard.publishers[rows] == method).any():
            numbers = shard.published[rows[own], steps[own]]
            _add(sums.intervals, cells[own], _interval_terms(actuals[own], numbers, shard.scales[rows[own]]))
    return touched


def _add(sums: Floats, cells: Ints, terms: Mapping[Any, Floats | Bools]) -> None:
    for name, term in terms.items():
        np.add.at(sums[name].reshape(-1), cells, np.where(np.isnan(term), 0.0, term))


def _point_terms(
    actuals: Floats, forecasts: Floats, published: Floats, steps: Ints, scales: Floats
) -> dict[Sum, Floats | Bools]:
    errors = actuals - forecasts
    absolute = np.abs(errors)
    scaled, theirs = absolute / scales, np.abs(actuals - published) / scales
    shared, cap = np.where(np.isnan(theirs), 0, scaled), LARGEST_RANKED * np.sqrt(steps + 1)
    return {
        Sum.N: np.ones(len(errors)),
        Sum.N_SCALED: ~np.isnan(scaled),
        Sum.SCALED: scaled,
        Sum.SMAPE: 200 * absolute / (np.abs(actuals) + np.abs(forecasts)),
        Sum.SHARED_SCALED: shared,
        Sum.SHARED_PUBLISHED: theirs,
        Sum.ABSOLUTE: absolute,
        Sum.SQUARED: errors**2,
        Sum.ERROR: errors,
        Sum.ACTUAL: np.abs(actuals),
        Sum.CAPPED: np.minimum(shared, cap),
        Sum.CAPPED_PUBLISHED: np.minimum(theirs, cap),
    }


def _interval_terms(actuals: Floats, published: Floats, scales: Floats) -> dict[IntervalSum, Floats | Bools]:
    lo_80, hi_80, lo_95, hi_95 = published[:, 1:5].T
    missed = np.maximum(lo_95 - actuals, 0) + np.maximum(actuals - hi_95, 0)
    msis = (hi_95 - lo_95 + MISS_PENALTY * missed) / scales
    misses = actuals[:, None] - published[:, 5:]
    loss = 2 * np.maximum(DECILES * misses, (DECILES - 1) * misses).mean(axis=1) / scales
    return {
        IntervalSum.N_80: ~np.isnan(lo_80),
        IntervalSum.INSIDE_80: (lo_80 <= actuals) & (actuals <= hi_80),
        IntervalSum.N_95: ~np.isnan(lo_95),
        IntervalSum.INSIDE_95: missed == 0,
        IntervalSum.N_MSIS: ~np.isnan(msis),
        IntervalSum.MSIS: msis,
        IntervalSum.N_QUANTILE: ~np.isnan(loss),
        IntervalSum.QUANTILE_LOSS: loss,
    }
