"""Additive smoothing with a damped trend, on the data or their logarithm (Segura-Heras et al. 2022)."""

from typing import ClassVar

import numpy as np

from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units
from forecomb_db.models.ets.forms import Trend, only


class Damped(Model):
    """Gardner and McKenzie's damped trend."""

    seasonal: ClassVar[bool] = False
    logarithmic: ClassVar[bool] = False

    def objection(self, frequency: str, seasons: tuple[float, ...]) -> str | None:
        return "needs a season" if self.seasonal and not seasons else None

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.ets.fitting import select

        if reason := self.objection(task.frequency, task.seasons):
            raise Unsuitable(reason)
        forms = only(Trend.DAMPED, task.season if self.seasonal else 1)
        if not self.logarithmic:
            return select(task.y, forms, task.state, task.refit).best(task.horizon)
        if task.y.min() <= 0:
            raise Unsuitable("needs positive values to take logarithms")
        # Unlike the mean, the first value stays put as the series grows, and so the stored states stay valid.
        unit = float(task.y[0])
        selection = select(np.log(in_units(task.y, unit)), forms, task.state, task.refit)
        mean, variance = selection.moments(selection.winner, task.horizon)
        median = unit * np.exp(mean)
        return Forecast(median, median**2 * np.exp(variance) * np.expm1(variance), selection.state())


class DampedLog(Damped):
    """The damped trend, fitted to logarithms."""

    logarithmic = True


class DampedHoltWinters(Damped):
    """Additive Holt–Winters with a damped trend."""

    seasonal = True


class DampedHoltWintersLog(DampedHoltWinters):
    """Additive Holt–Winters with a damped trend, fitted to logarithms."""

    logarithmic = True
