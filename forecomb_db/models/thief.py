"""Temporal hierarchies: forecast every aggregation of the season, and reconcile by structural scaling."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from pydantic import Field

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable
from forecomb_db.models.composition import BaseChoice, base_model, restored, stored


class _Hierarchy(Model):
    def _base(self) -> Model:
        raise NotImplementedError

    def forecast(self, task: Task) -> Forecast:
        base, season = self._base(), task.season
        widths = [width for width in range(1, season + 1) if season % width == 0]
        parts = restored(base, task.state)
        estimated_at, *states = parts if len(parts) == len(widths) + 1 else [None] * (len(widths) + 1)
        moved = 0 if estimated_at is None else len(task.y) - int(estimated_at[0])
        forecasts: dict[int, Forecast] = {}
        for width, state in zip(widths, states, strict=True):
            level = _aggregated(task, width)
            # Buckets end at the origin. Once they have shifted, a seasonal pattern fitted to them is stale.
            refit = task.refit or state is None or (moved % width != 0 and bool(level.seasons))
            try:
                if len(level.y):
                    forecasts[width] = base.forecast(replace(level, state=state, refit=refit))
            except Unsuitable:
                if width == 1:
                    raise
        mean = reconcile({width: forecast.mean for width, forecast in forecasts.items()}, season)
        variance = forecasts[1].variance
        states = [forecasts[width].state if width in forecasts else None for width in widths]
        return Forecast(
            mean[: task.horizon],
            None if variance is None else variance[: task.horizon],
            stored(base, [np.array([float(len(task.y))]), *states]),
        )

    def objection(self, frequency: str, seasons: tuple[float, ...]) -> str | None:
        if not seasons:
            return "a temporal hierarchy needs a season to aggregate over"
        return self._base().objection(frequency, seasons)


class Thief(_Hierarchy):
    """A temporal hierarchy over any base model."""

    base: BaseChoice = Field("ets", description="The model of every level: a name, or a table with options.")

    def _base(self) -> Model:
        return base_model(self.base)


class ThiefEts(_Hierarchy):
    """A temporal hierarchy over `ets`."""

    def _base(self) -> Model:
        return base_model("ets")


class ThiefArima(_Hierarchy):
    """A temporal hierarchy over `arima`."""

    def _base(self) -> Model:
        return base_model("arima")


class ThiefTheta(_Hierarchy):
    """A temporal hierarchy over `theta`."""

    def _base(self) -> Model:
        return base_model("theta")


class ThiefEs(_Hierarchy):
    """A temporal hierarchy over `es`."""

    def _base(self) -> Model:
        return base_model("es")


class ThiefNaive(_Hierarchy):
    """A temporal hierarchy over `snaive`."""

    def _base(self) -> Model:
        return base_model("snaive")


def _aggregated(task: Task, width: int) -> Task:
    """The task for the means of `width` periods, whose horizon is a whole number of seasons."""
    horizon = -(-task.horizon // task.season) * task.season // width
    if width == 1:
        return replace(task, horizon=horizon)
    seasons = (task.season, *task.seasons[1:])
    return replace(
        task,
        y=task.y[len(task.y) % width :].reshape(-1, width).mean(axis=1),
        horizon=horizon,
        seasons=tuple(season / width for season in seasons if season >= 2 * width),
        seed=task.seed ^ width,
        origin=task.origin // width,
    )


def reconcile(means: dict[int, Floats], season: int) -> Floats:
    """The coherent forecast nearest to the forecasts of each width's means.

    Structural scaling weighs a sum of k periods by 1/k. In terms of means, its normal equations say that
    the levels of the answer add up to the same as the levels forecast.
    """
    total = np.sum([np.repeat(mean, width) for width, mean in means.items()], axis=0)
    return (total.reshape(-1, season) @ _inverse_of_levels(tuple(means), season)).ravel()


@lru_cache(maxsize=32)
def _inverse_of_levels(widths: tuple[int, ...], season: int) -> Floats:
    buckets = [np.arange(season) // width for width in widths]
    averaging = [
        np.equal.outer(bucket, bucket) / width for bucket, width in zip(buckets, widths, strict=True)
    ]
    return np.linalg.inv(np.sum(averaging, axis=0))
