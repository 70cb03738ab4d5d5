"""Conformal prediction intervals.

An error is divided by its *width*: the size that was expected of it at its origin, from the series' recent
errors at that step and, while those are few, from the members' variances. These scores are comparable
across series, so an interval is the point plus or minus the width times a quantile of the job's scores.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.engine.shard import Shard

WIDTH_WINDOW = 24
SCORE_WINDOW = 48
PRIOR_WEIGHT = 4.0
"""The members' variances count as this many errors."""
FEWEST_SCORES = 20
SAMPLE_SERIES = 500
MEAN_OVER_SD = (2 / np.pi) ** 0.5
CASES_PER_BATCH = 10_000


@dataclass(frozen=True)
class Errors:
    """One method's errors in a shard."""

    shard: Shard
    method: int
    horizon: int

    @cached_property
    def sizes(self) -> Floats:
        """Row × step; NaN where there is no error yet."""
        spans = self.shard.spans
        actuals = spans.ahead(self.shard.targets, np.arange(spans.size), self.horizon)
        return np.abs(actuals - self.shard.values[:, : self.horizon, self.method])

    def widths(self, rows: Ints) -> Floats:
        """Row × step: the absolute error to expect, from errors whose period is at or before the origin."""
        prior = MEAN_OVER_SD * self.shard.spreads[rows, : self.horizon, self.method].astype(float)
        if (unknown := np.isnan(prior)).any():
            prior[unknown] = self._random_walk_widths(rows)[unknown]
        widths, batch = np.empty(prior.shape), max(1, CASES_PER_BATCH // self.horizon)
        for first in range(0, len(rows), batch):
            part = slice(first, first + batch)
            recent = self._recent(rows[part])
            count = np.count_nonzero(~np.isnan(recent), axis=-1)
            widths[part] = (np.nansum(recent, axis=-1) + PRIOR_WEIGHT * prior[part]) / (count + PRIOR_WEIGHT)
        return widths

    def scores(self, rows: Ints) -> Floats:
        """Row × step; NaN where there is no error yet, or no width."""
        widths = self.widths(rows)
        return self.sizes[rows] / np.where(widths > 0, widths, np.nan)

    def _recent(self, rows: Ints) -> Floats:
        """Row × step × the window of errors at that step, oldest first."""
        steps = np.arange(self.horizon)[:, None]
        back = steps + np.arange(WIDTH_WINDOW, 0, -1)
        recent = self.sizes.take(
            rows[:, None, None] * self.horizon + (steps - back * self.horizon), mode="clip"
        )
        recent[back > self.shard.spans.places[rows, None, None]] = np.nan
        return recent

    def _random_walk_widths(self, rows: Ints) -> Floats:
        y, spans = self.shard.panel.filled, self.shard.panel.spans
        later = spans.places > 0
        totals = spans.accumulate(np.add, np.where(later, np.abs(np.diff(y, prepend=0.0)), 0.0))
        # One observation shows no change, so half its size stands in.
        changes = np.where(later, totals / np.maximum(spans.places, 1), np.abs(y) / 2)
        return self.shard.aligned(changes)[rows, None] * np.sqrt(np.arange(1, self.horizon + 1))


@dataclass(frozen=True)
class Calibration:
    """The multiple of the width that each level needs, as origin × step × level."""

    origins: Ints
    multiples: Floats

    def at(self, origins: Ints) -> Floats:
        places = self.origins.searchsorted(origins)
        # A neighbouring origin's calibration would be a look-ahead.
        if not np.array_equal(self.origins.take(places, mode="clip"), origins):
            raise LookupError("an origin was not calibrated")
        return self.multiples[places]


def width_lookback(horizon: int) -> int:
    return WIDTH_WINDOW + horizon


def score_lookback(horizon: int) -> int:
    return SCORE_WINDOW + horizon + width_lookback(horizon)


def normal_quantiles(levels: Iterable[float]) -> Floats:
    return np.array([NormalDist().inv_cdf(0.5 + level / 200) for level in levels])


def calibrate(
    sample: Iterable[Errors], origins: Ints, horizon: int, levels: tuple[float, ...]
) -> Calibration:
    """Quantiles of the scores whose period lies in the window that ends at each of the rising `origins`."""
    issued, scored = [np.empty(0, np.int64)], [np.empty((0, horizon))]
    for errors in sample:
        periods = errors.shard.spans.periods
        rows = np.flatnonzero((periods > origins[0] - SCORE_WINDOW - horizon) & (periods < origins[-1]))
        issued.append(periods[rows])
        scored.append(errors.scores(rows))
    order = np.argsort(np.concatenate(issued), kind="stable")
    issued_at, scores = np.concatenate(issued)[order], np.concatenate(scored)[order]
    shares, normal = np.array(levels) / 100, normal_quantiles(levels) / MEAN_OVER_SD
    multiples = np.tile(normal, (len(origins), horizon, 1))
    for step in range(horizon):
        known = ~np.isnan(scores[:, step])
        periods, column = issued_at[known] + step + 1, scores[known, step]
        firsts, ends = (
            periods.searchsorted(edge, side="right") for edge in (origins - SCORE_WINDOW, origins)
        )
        for at in np.flatnonzero(ends - firsts >= FEWEST_SCORES):
            window = np.sort(column[firsts[at] : ends[at]])
            # Position (n + 1) · level is exceeded by a new score with probability 1 − level.
            places = (len(window) + 1) * shares
            found = np.interp(places, np.arange(1, len(window) + 1), window)
            multiples[at, step] = np.where(places > len(window), np.maximum(found, normal), found)
    return Calibration(origins, multiples)
