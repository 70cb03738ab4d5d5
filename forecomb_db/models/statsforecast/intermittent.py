"""Models for demand that is zero in many periods. None has a variance or keeps a state."""

from typing import Any

from pydantic import Field

from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of


class Croston(Model):
    """Croston's method: smoothed demand size over smoothed time between demands."""

    def forecast(self, task: Task) -> Forecast:
        from statsforecast.models import CrostonClassic

        return _demand_rate(CrostonClassic(), task)


class Tsb(Model):
    """Teunter, Syntetos and Babai: smoothed demand size times smoothed probability of demand."""

    alpha_size: float = Field(0.1, gt=0, le=1, description="Smoothing of the demand size.")
    alpha_probability: float = Field(0.1, gt=0, le=1, description="Smoothing of the probability.")

    def forecast(self, task: Task) -> Forecast:
        from statsforecast.models import TSB

        return _demand_rate(TSB(alpha_d=self.alpha_size, alpha_p=self.alpha_probability), task)


class Adida(Model):
    """Exponential smoothing of intermittent demand, summed over the mean time between demands."""

    def forecast(self, task: Task) -> Forecast:
        from statsforecast.models import ADIDA

        return _demand_rate(ADIDA(), task)


class Imapa(Model):
    """ADIDA averaged over every aggregation up to the mean time between demands."""

    def forecast(self, task: Task) -> Forecast:
        from statsforecast.models import IMAPA

        return _demand_rate(IMAPA(), task)


def _demand_rate(model: Any, task: Task) -> Forecast:
    if task.y.min() < 0:
        raise Unsuitable("a model of demand needs values of zero or more")
    unit = unit_of(task.y)
    return Forecast(unit * model.forecast(in_units(task.y, unit), task.horizon)["mean"].astype(float))
