"""Exponential smoothing in innovations state space form."""

from typing import ClassVar, Literal

from pydantic import Field

from forecomb_db.models.base import Forecast, Model, Task
from forecomb_db.models.direct import MULTISTEP, forecast_directly
from forecomb_db.models.ets.forms import Trend, family, only


class Ets(Model):
    """Exponential smoothing, with error, trend and season chosen by AICc."""

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.ets.fitting import select

        return select(task.y, family(task.seasons), task.state, task.refit).best(task.horizon)


class DampedEts(Model):
    """Exponential smoothing with a damped trend, and error and season chosen by AICc."""

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.ets.fitting import select

        forms = family(task.seasons, (Trend.DAMPED,))
        return select(task.y, forms, task.state, task.refit).best(task.horizon)


class AveragedEts(Model):
    """The forms of exponential smoothing, averaged by their AICc weights."""

    compiled: ClassVar[bool] = True

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.ets.fitting import select

        return select(task.y, family(task.seasons), task.state, task.refit).averaged(task.horizon)


class Ses(Model):
    """Simple exponential smoothing."""

    alpha: float | None = Field(None, gt=0, le=1, description="The smoothing weight; estimated if not given.")
    multistep: Literal["iterated", "direct"] = Field("iterated", description=MULTISTEP)

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.ets.fitting import select

        if self.multistep == "direct" and self.alpha is None:
            return forecast_directly(
                task.y, task.horizon, lambda alpha: select(task.y, only(alpha=alpha)).best(task.horizon)
            )
        return select(task.y, only(alpha=self.alpha), task.state, task.refit).best(task.horizon)
