"""The Theta method, as smoothing with drift (Hyndman and Billah 2003)."""

from typing import ClassVar, Literal

from pydantic import Field

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task
from forecomb_db.models.direct import MULTISTEP, forecast_directly
from forecomb_db.models.ets.forms import ALPHA, only


class Theta(Model):
    """The Theta method: simple exponential smoothing plus half the linear trend, seasonally adjusted."""

    compiled: ClassVar[bool] = True

    seasonal: bool = Field(True, description="Adjust for the season where a test finds one.")
    alpha: float | None = Field(None, gt=0, le=1, description="The smoothing weight; estimated if not given.")
    multistep: Literal["iterated", "direct"] = Field("iterated", description=MULTISTEP)

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.ets.fitting import FINAL, select
        from forecomb_db.numerics.theta import adjust, restore

        adjusted, factors, shifts, drift = adjust(task.y, task.season if self.seasonal else 1, task.horizon)

        def forecast_with(given_alpha: float | None, state: Floats | None = None) -> Forecast:
            selection = select(adjusted, only(alpha=given_alpha), state, task.refit)
            smoothed, alpha = selection.best(task.horizon), selection.rows.item(0, FINAL + ALPHA)
            assert smoothed.variance is not None
            restore(smoothed.mean, smoothed.variance, factors, shifts, drift, alpha, len(adjusted))
            return smoothed

        if self.multistep == "direct" and self.alpha is None:
            return forecast_directly(adjusted, task.horizon, forecast_with, drift)
        return forecast_with(self.alpha, task.state)
