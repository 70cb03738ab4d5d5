"""Forecasts that repeat the latest observations."""

from typing import Literal

import numpy as np
from pydantic import Field

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable
from forecomb_db.models.seasonal import is_seasonal, seasonal_indices


class Naive(Model):
    """The last observation."""

    def forecast(self, task: Task) -> Forecast:
        return _random_walk(task.y, 1, task.horizon)


class SeasonalNaive(Model):
    """The last observation of the same season."""

    season: Literal["shortest", "longest"] = Field("shortest", description="Which of the job's seasons.")

    def forecast(self, task: Task) -> Forecast:
        lag = round(task.seasons[-1]) if task.seasons and self.season == "longest" else task.season
        if len(task.y) < lag:
            raise Unsuitable(f"needs a full season of {lag} observations")
        return _random_walk(task.y, lag, task.horizon)


class NaiveTrend(Model):
    """The last observation, plus the last change at every step."""

    def forecast(self, task: Task) -> Forecast:
        y, steps = task.y, np.arange(1.0, task.horizon + 1)
        if len(y) < 2:
            raise Unsuitable("needs 2 observations")
        return Forecast(y[-1] + steps * (y[-1] - y[-2]), _variance(np.diff(y, 2), np.cumsum(steps**2)))


class Naive2(Model):
    """M4's benchmark: the last observation, seasonally adjusted if the series tests as seasonal."""

    def forecast(self, task: Task) -> Forecast:
        y, season = task.y, task.season
        if len(y) < 3 * season or not is_seasonal(y, season):
            return _random_walk(y, 1, task.horizon)
        if y.min() <= 0:
            raise Unsuitable("its multiplicative season needs positive values")
        indices = np.resize(seasonal_indices(y, season), len(y) + task.horizon)
        adjusted, ahead = y / indices[: len(y)], indices[len(y) :]
        growth = np.arange(1, task.horizon + 1) * ahead**2
        return Forecast(adjusted[-1] * ahead, _variance(np.diff(adjusted), growth))


def _random_walk(y: Floats, lag: int, horizon: int) -> Forecast:
    cycles, position = np.divmod(np.arange(horizon), lag)
    return Forecast(y[position - lag], _variance(y[lag:] - y[:-lag], cycles + 1.0))


def _variance(errors: Floats, growth: Floats) -> Floats | None:
    """The mean squared one-step error times its growth by step; None before the first error."""
    return errors @ errors / len(errors) * growth if len(errors) else None
