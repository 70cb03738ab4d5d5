"""Forecasts of a series without its STL seasons, to which the seasons' last cycles are added."""

from dataclasses import replace
from math import ceil

import numpy as np
from pydantic import Field

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of
from forecomb_db.models.composition import BaseChoice, base_model, restored, stored


class _Decomposed(Model):
    def _base(self) -> Model:
        raise NotImplementedError

    def _periods(self, task: Task) -> list[int]:
        return [task.season]

    def forecast(self, task: Task) -> Forecast:
        base, size = self._base(), len(task.y)
        periods = [period for period in self._periods(task) if 2 <= period < size / 2]
        if not periods:
            raise Unsuitable(f"needs more than two seasons of {max(task.season, 2)} observations")
        unit = unit_of(task.y)
        y = in_units(task.y, unit)
        base_state, *parts = restored(base, task.state) or [None]
        cycles = [part for part in parts if part is not None]
        refit = task.refit or [len(cycle) for cycle in cycles] != periods
        if refit:
            components = seasonal_components(y, periods)
            # Rolled so that period t has the value at t % period, however the history grows.
            cycles = [np.roll(part[-period:], size) for part, period in zip(components, periods, strict=True)]
            cycles = [unit * cycle for cycle in cycles]
        repeated = np.sum([np.resize(cycle, size + task.horizon) for cycle in cycles], axis=0)
        adjusted = unit * (y - (components.sum(axis=0) if refit else in_units(repeated[:size], unit)))
        forecast = base.forecast(replace(task, y=adjusted, seasons=(), state=base_state, refit=refit))
        state = stored(base, [forecast.state, *cycles])
        return Forecast(forecast.mean + repeated[size:], forecast.variance, state)

    def objection(self, frequency: str, seasons: tuple[float, ...]) -> str | None:
        return self._base().objection(frequency, ()) if seasons else "STL needs a season"


class StlEts(_Decomposed):
    """`ets` on the series without its STL season."""

    def _base(self) -> Model:
        return base_model("ets")


class StlArima(_Decomposed):
    """`arima` on the series without its STL season."""

    def _base(self) -> Model:
        return base_model("arima")


class StlTheta(_Decomposed):
    """`theta` on the series without its STL season."""

    def _base(self) -> Model:
        return base_model("theta")


class Mstl(_Decomposed):
    """Any base model on the series without all of its STL seasons."""

    base: BaseChoice = Field("ets", description="The model of the rest: a name, or a table with options.")

    def _base(self) -> Model:
        return base_model(self.base)

    def _periods(self, task: Task) -> list[int]:
        return sorted({round(season) for season in task.seasons})


def seasonal_components(y: Floats, periods: list[int]) -> Floats:
    """A row for each period, with R's settings: windows of 11, 15, … cycles, locally constant."""
    from statsmodels.tsa.seasonal import MSTL

    # The smoothers are evaluated about ten times a window, and interpolated in between.
    jumps = {"trend_jump": ceil(0.15 * periods[0]), "low_pass_jump": ceil(0.1 * periods[0])}
    settings = {"seasonal_deg": 0, "inner_iter": 2, "outer_iter": 0, **jumps}
    return MSTL(y, periods=periods, stl_kwargs=settings).fit().seasonal.reshape(len(y), -1).T
