"""Conformal prediction intervals.

An error is divided by its *width*: the size that was expected of it at its origin, from the series' recent
errors at that step and, while those are few, from the members' variances. These scores are comparable
across series, so an interval is the point plus or minus the width times a quantile of the job's scores.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.series import Grid, Series, by_step

WIDTH_WINDOW = 24
SCORE_WINDOW = 48
PRIOR_WEIGHT = 4.0
"""The members' variances count as this many errors."""
FEWEST_SCORES = 20
SAMPLE_SERIES = 500
MEAN_OVER_SD = (2 / np.pi) ** 0.5


@dataclass(frozen=True)
class Track:
    """One method's forecasts of a series, origin × step, from origin `start` to the newest."""

    series: Series
    start: int
    values: Floats
    spreads: Floats

    @classmethod
    def of(cls, series: Series, grid: Grid) -> "Track":
        return cls(series, grid.start, grid.values[..., 0], grid.spreads[..., 0])

    def absolute_errors(self) -> Floats:
        actuals = by_step(self.series.since(self.series.targets, self.start), self.values.shape[1])
        return np.abs(actuals - self.values)

    def widths(self, rows: Ints) -> Floats:
        """The absolute error to expect at these rows, from errors whose period is at or before each."""
        horizon = self.values.shape[1]
        steps = np.arange(horizon)
        padding = np.full((WIDTH_WINDOW + horizon, horizon), np.nan)
        padded = np.concatenate([padding, self.absolute_errors()])
        past = (rows[:, None] + horizon - steps)[:, :, None] + np.arange(WIDTH_WINDOW)
        recent = padded[past, steps[:, None]]
        prior = MEAN_OVER_SD * self.spreads[rows]
        if (unknown := np.isnan(prior)).any():
            prior[unknown] = self._random_walk_widths(rows)[unknown]
        count = np.count_nonzero(recent == recent, axis=-1)
        return (np.nansum(recent, axis=-1) + PRIOR_WEIGHT * prior) / (count + PRIOR_WEIGHT)

    def scores(self) -> Floats:
        """Origin × step; NaN where there is no error yet, or no width."""
        widths = self.widths(np.arange(len(self.values)))
        return self.absolute_errors() / np.where(widths > 0, widths, np.nan)

    def _random_walk_widths(self, rows: Ints) -> Floats:
        y = self.series.filled
        # One observation shows no change, so half its size stands in.
        changes = np.concatenate([[abs(y[0]) / 2], np.cumsum(np.abs(np.diff(y))) / np.arange(1, len(y))])
        return self.series.since(changes, self.start)[rows, None] * np.sqrt(
            np.arange(1, self.values.shape[1] + 1)
        )


@dataclass(frozen=True)
class Calibration:
    """The multiple of the width that each level needs, as origin × step × level."""

    origins: Ints
    multiples: Floats

    def at(self, origins: Ints) -> Floats:
        return self.multiples[np.searchsorted(self.origins, origins)]


def width_lookback(horizon: int) -> int:
    return WIDTH_WINDOW + horizon


def score_lookback(horizon: int) -> int:
    return SCORE_WINDOW + horizon + width_lookback(horizon)


def normal_quantiles(levels: Iterable[float]) -> Floats:
    return np.array([NormalDist().inv_cdf(0.5 + level / 200) for level in levels])


def calibrate(tracks: Iterable[Track], origins: Ints, horizon: int, levels: tuple[float, ...]) -> Calibration:
    """Quantiles of the scores whose period lies in the window that ends at each of the rising `origins`."""
    issued, scored = [np.empty(0, np.int64)], [np.empty((0, horizon))]
    for track in tracks:
        issued.append(track.start + np.arange(len(track.values)))
        scored.append(track.scores())
    order = np.argsort(np.concatenate(issued), kind="stable")
    issued_at, scores = np.concatenate(issued)[order], np.concatenate(scored)[order]
    shares, normal = np.array(levels) / 100, normal_quantiles(levels) / MEAN_OVER_SD
    multiples = np.tile(normal, (len(origins), horizon, 1))
    for step in range(horizon):
        known = ~np.isnan(scores[:, step])
        periods, column = issued_at[known] + step + 1, scores[known, step]
        firsts, ends = (
            np.searchsorted(periods, edge, side="right") for edge in (origins - SCORE_WINDOW, origins)
        )
        for at in np.flatnonzero(ends - firsts >= FEWEST_SCORES):
            window = np.sort(column[firsts[at] : ends[at]])
            # Position (n + 1) · level is exceeded by a new score with probability 1 − level.
            places = (len(window) + 1) * shares
            found = np.interp(places, np.arange(1, len(window) + 1), window)
            multiples[at, step] = np.where(places > len(window), np.maximum(found, normal), found)
    return Calibration(origins, multiples)
