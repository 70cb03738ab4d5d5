"""Slow movers: a Poisson regression across a job's intermittent series, which aims at the mean."""

from collections.abc import Iterator
from functools import lru_cache
from math import ceil
from typing import ClassVar

import numpy as np
from pydantic import Field

from forecomb_db.core.arrays import Floats, Ints, stable_hash
from forecomb_db.core.series import Series
from forecomb_db.models.base import NOT_NEEDED, CrossSeriesModel, Forecast, Lesson, Task, Unsuitable

SPARSE_SHARE, FEWEST_RECENT = 0.25, 36
GAINS = np.array([0.02, 0.07, 0.15, 0.3, 0.5])
LONGEST_READ = 400
OFFSET = 0.02
"""In sales of the usual size. It keeps the logarithm of a level finite."""
SEASON_PRIOR = 10.0
"""A slot of the season starts with this many sales at the mean rate."""
MOST_CASES, STEPS_PER_ORIGIN, LATEST_ORIGINS = 24_000, 4, 200
FEWEST_SERIES = 5
PENALTY, ITERATIONS = 20.0, 8
LARGEST_EFFECT = 2.0


class Slow(CrossSeriesModel):
    """The mean demand of a slow mover: smoothed levels, corrected by how the job's other slow movers went on."""

    intermittent_only: bool = Field(
        False,
        description="Pass over a series, without a problem, unless a quarter of its recent values are zero.",
    )
    median: bool = Field(False, description="Aim at the median, which is zero where sales are rare.")

    fewest_observations: ClassVar[int] = 500
    compiled: ClassVar[bool] = True

    def forecast(self, task: Task) -> Forecast:
        if self.intermittent_only and not is_intermittent(task.y, task.season):
            raise Unsuitable(NOT_NEEDED)
        if task.y.min() < 0 and not self.intermittent_only:
            raise Unsuitable("needs values that are not negative")
        if not (task.y > 0).any():
            return Forecast(np.zeros(task.horizon), np.zeros(task.horizon))
        features, levels, size = _describe(task.y, np.arange(1, task.horizon + 1), task.horizon, task.season)
        effects = 0.0 if task.learnt is None else (features * task.learnt).sum(axis=1)
        rates = levels * np.exp(np.clip(effects, -LARGEST_EFFECT, LARGEST_EFFECT))
        # A rate is in sales of the mean size, so under one it is the chance of a sale.
        return Forecast(size * (np.where(rates > 0.5, rates, 0.0) if self.median else rates))

    def learn(self, lesson: Lesson) -> Floats:
        season = round(lesson.seasons[0]) if lesson.seasons else 1
        origins_each = ceil(MOST_CASES / lesson.count / min(lesson.horizon, STEPS_PER_ORIGIN))
        by_series = [list(_examples(series, origins_each, lesson, season)) for series in lesson.series]
        if sum(map(bool, by_series)) < FEWEST_SERIES:
            return np.empty(0)
        features, levels, targets = map(
            np.concatenate, zip(*(part for own in by_series for part in own), strict=True)
        )
        known = ~np.isnan(targets)
        return poisson_regression(features[known], levels[known], np.clip(targets[known], 0, 20))


def may_be_slow(y: Floats) -> bool:
    """A quick test, which saves cleaning a series that the model would not learn from."""
    if len(y) < LATEST_ORIGINS:
        return bool((y == 0).any())
    zeros = (y[-LONGEST_READ:] == 0).cumsum()
    return bool((zeros[FEWEST_RECENT:] - zeros[:-FEWEST_RECENT]).max() > SPARSE_SHARE * FEWEST_RECENT)


def is_intermittent(y: Floats, season: int) -> bool:
    """Zeros are frequent, and neither a season nor one long pause explains them."""
    recent = y[-max(FEWEST_RECENT, 8 * season if season <= 7 else 3 * season) :]
    if np.count_nonzero(recent) > (1 - SPARSE_SHARE) * len(recent):
        return False
    sold = recent > 0
    if np.count_nonzero(recent < 0) > 0.1 * len(recent):
        return False
    if sold.sum() < 6:
        return True
    # Sales that come at random change from one period to the next, and from one cycle to the next, this often.
    at_random = 2 * sold.mean() * (1 - sold.mean())
    lags = [lag for lag in {1, season} if 2 * lag <= len(sold)]
    return all(np.mean(sold[lag:] != sold[:-lag]) > 0.35 * at_random for lag in lags)


def poisson_regression(features: Floats, exposures: Floats, targets: Floats) -> Floats:
    """Coefficients of a ridge-penalised log-linear model, by Newton's method."""
    coefficients, ridge = np.zeros(features.shape[1]), PENALTY * np.eye(features.shape[1])
    for _ in range(ITERATIONS):
        means = exposures * np.exp(np.clip(features @ coefficients, -5, 5))
        slope = features.T @ (targets - means) - PENALTY * coefficients
        coefficients += np.linalg.solve(features.T @ (features * means[:, None]) + ridge, slope)
    return coefficients


def _examples(
    series: Series, count: int, lesson: Lesson, season: int
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """At some origins and steps drawn at random: the features, the level, and the sales in units of their size."""
    y = series.filled
    if np.count_nonzero(y[-LATEST_ORIGINS:]) > 0.9 * len(y[-LATEST_ORIGINS:]):
        return
    random = np.random.default_rng(stable_hash(series.name, lesson.checkpoint))
    places = (series.origins[:-1] - series.start)[3:][-LATEST_ORIGINS - lesson.horizon :]
    for place in random.permutation(places)[:count].tolist():
        past = y[: place + 1]
        if (past[-LONGEST_READ:] > 0).any() and is_intermittent(past, season):
            steps = 1 + random.permutation(min(lesson.horizon, len(y) - 1 - place))[:STEPS_PER_ORIGIN]
            features, levels, size = _describe(past, steps, lesson.horizon, season)
            yield features, levels, series.targets[place + steps] / size


@lru_cache(maxsize=1)
def _decays() -> Floats:
    """Gain × age."""
    return (1 - GAINS[:, None]) ** np.arange(LONGEST_READ)


def _describe(y: Floats, steps: Ints, horizon: int, season: int) -> tuple[Floats, Floats, float]:
    """Step × feature, the level at each step in units of the mean sale, and that size."""
    by_age = np.maximum(y[: -LONGEST_READ - 1 : -1], 0)
    ages = np.flatnonzero(by_age)
    if not len(ages):
        return np.zeros((len(steps), 2 * (len(GAINS) + 7))), np.zeros(len(steps)), 1.0
    size = float(by_age.sum()) / len(ages)
    # Zeros before the first sale say nothing of the rate.
    by_age = by_age[: ages[-1] + 1] / size
    decays = _decays()[:, : len(by_age)]
    levels = (decays * by_age).sum(axis=1) / decays.sum(axis=1)
    level = levels[1:].mean()
    slots = np.arange(len(by_age)) % season
    sales, expected = np.bincount(slots, by_age, season), np.bincount(slots, None, season) * by_age.mean()
    indices = ((sales + SEASON_PRIOR) / (expected + SEASON_PRIOR))[-steps % season]
    # The mean sale in units of the smallest: a few large sales overstate what is to come.
    units = min(-np.log(by_age[ages].min()), 3.0)
    traits = [
        1.0,
        np.log(level + OFFSET),
        np.log1p(ages[0]),
        (len(by_age) + 1) ** -0.5,
        len(ages) ** -0.5,
        units,
    ]
    own = np.concatenate([traits, np.log((levels + OFFSET) / (level + OFFSET))])
    features = np.column_stack([np.tile(own, (len(steps), 1)), np.log(indices)])
    distances = np.log(steps) / np.log(max(horizon, 2)) - 0.5
    return np.hstack([features, features * distances[:, None]]), max(level, OFFSET / 2) * indices, size
