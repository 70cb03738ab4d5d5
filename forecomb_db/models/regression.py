"""Least-squares regressions on time. They are solved exactly at every origin and keep no state."""

from typing import Annotated, Literal

import numpy as np
from numpy.polynomial import Legendre
from pydantic import Field

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of

HIGHEST_DEGREE = 6
VALIDATION_PERIODS = 12


class Tslm(Model):
    """Regression on a linear trend and one dummy for each position in the season."""

    def forecast(self, task: Task) -> Forecast:
        y, size = task.y, len(task.y)
        if size < 3:
            raise Unsuitable("needs 3 observations")
        # The dummies of the longest season span those of the seasons that divide it.
        season = max((season for season in task.seasons if size >= 2 * season + 1), default=1)
        count = int(season)
        time = np.arange(size + task.horizon)
        positions = (time % season * count / season + 1e-9).astype(int) % count
        past, ahead = positions[:size], positions[size:]
        # Taking out each position's means leaves a regression on time alone.
        cases = np.bincount(past)
        levels = np.bincount(past, y) / cases
        centred = time - (np.bincount(past, time[:size]) / cases)[positions]
        spread = centred[:size] @ centred[:size]
        slope = centred[:size] @ (y - levels[past]) / spread
        fitted = levels[positions] + slope * centred
        residuals = y - fitted[:size]
        leverage = 1 / cases[ahead] + centred[size:] ** 2 / spread
        return Forecast(fitted[size:], residuals @ residuals / (size - count - 1) * (1 + leverage))


class Polynomial(Model):
    """Regression on a polynomial in time."""

    degree: Annotated[int, Field(ge=1, le=HIGHEST_DEGREE)] | Literal["search"] = Field(
        "search", description='1 to 6; "search" takes the best on the latest observations, held out.'
    )

    def forecast(self, task: Task) -> Forecast:
        shortest = 4 if self.degree == "search" else self.degree + 2
        if len(task.y) < shortest:
            raise Unsuitable(f"needs {shortest} observations")
        degree = _best_degree(in_units(task.y, unit_of(task.y))) if self.degree == "search" else self.degree
        return Forecast(_extrapolate(task.y, degree, task.horizon))


def _best_degree(y: Floats) -> int:
    held_out = min(VALIDATION_PERIODS, len(y) // 4)
    training, validation = y[:-held_out], y[-held_out:]
    return min(
        range(1, min(HIGHEST_DEGREE, len(training) - 2) + 1),
        key=lambda degree: np.sum((validation - _extrapolate(training, degree, held_out)) ** 2),
    )


def _extrapolate(y: Floats, degree: int, horizon: int) -> Floats:
    time = np.arange(len(y) + horizon, dtype=float)
    return np.asarray(Legendre.fit(time[: len(y)], y, degree)(time[len(y) :]))
