"""The Theta method, as smoothing with drift (Hyndman and Billah 2003)."""

from typing import Literal

import numpy as np
from pydantic import Field

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task
from forecomb_db.models.direct import MULTISTEP, forecast_directly
from forecomb_db.models.ets.forms import ALPHA, only
from forecomb_db.models.seasonal import is_seasonal, seasonal_indices

SMALLEST_INDEX = 1e-4


class Theta(Model):
    """The Theta method: simple exponential smoothing plus half the linear trend, seasonally adjusted."""

    seasonal: bool = Field(True, description="Adjust for the season where a test finds one.")
    alpha: float | None = Field(None, gt=0, le=1, description="The smoothing weight; estimated if not given.")
    multistep: Literal["iterated", "direct"] = Field("iterated", description=MULTISTEP)

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.ets.fitting import select, slope_of

        size, steps = len(task.y), np.arange(task.horizon)
        factors, shifts = _seasonal_pattern(task.y, task.season if self.seasonal else 1, size + task.horizon)
        adjusted = (task.y - shifts[:size]) / factors[:size]
        drift = slope_of(adjusted) / 2 if size > 1 else 0.0

        def forecast_with(given_alpha: float | None, state: Floats | None = None) -> Forecast:
            selection = select(adjusted, only(alpha=given_alpha), state, task.refit)
            fit = selection.fits[0]
            level, variance = selection.moments(fit, task.horizon)
            alpha = fit.parameters[ALPHA]
            mean = level + drift * (steps + (1 - (1 - alpha) ** size) / alpha)
            return Forecast(
                mean * factors[size:] + shifts[size:], variance * factors[size:] ** 2, selection.state()
            )

        if self.multistep == "direct" and self.alpha is None:
            return forecast_directly(adjusted, task.horizon, forecast_with, drift)
        return forecast_with(self.alpha, task.state)


def _seasonal_pattern(y: Floats, season: int, length: int) -> tuple[Floats, Floats]:
    """A factor and a shift for each period. The season is in the factors, unless ratios make no sense."""
    factors, shifts = np.ones(length), np.zeros(length)
    if not is_seasonal(y, season):
        return factors, shifts
    positions = np.arange(length) % season
    if y.min() >= 0:
        with np.errstate(invalid="ignore"):
            ratios = seasonal_indices(y, season)
        if ratios.min() >= SMALLEST_INDEX:
            return ratios[positions], shifts
    return factors, seasonal_indices(y, season, multiplicative=False)[positions]
