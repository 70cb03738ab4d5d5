"""A regression for each series on its regressors, its holidays and the calendar."""

from typing import ClassVar

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable
from forecomb_db.models.drivers.fit import FEWEST_VALUES, with_effects
from forecomb_db.models.drivers.inputs import Drivers, drivers_of
from forecomb_db.models.drivers.links import Link


class Regression(Model):
    """Robust ridge regression on regressors, holidays and the calendar, beside a level that wanders."""

    reads_drivers: ClassVar[bool] = True

    def forecast(self, task: Task) -> Forecast:
        drivers = task.drivers or with_effects(drivers_of(task), 0, task.state)
        if (effects := drivers.effects) is None:
            raise Unsuitable(f"needs {FEWEST_VALUES} values that are not zero")
        mean = np.where(effects.shut[drivers.size :], 0.0, when_open(drivers))
        return Forecast(mean, state=effects.fit.packed())


def when_open(drivers: Drivers) -> Floats:
    """The forecast, were the series open at every step."""
    from forecomb_db.models.drivers.remainder import forecast_remainder

    effects, size = drivers.effects, drivers.size
    assert effects is not None
    fit, remainder = effects.fit, effects.remainder(drivers.actuals)
    level = forecast_remainder(
        remainder, effects.exposures(size), drivers.dates.cycle, drivers.horizon, fit.mixtures
    )
    explained = effects.explained[size:]
    if fit.link == Link.COUNT:
        return fit.unit * level * np.exp(explained)
    return fit.unit * (np.exp(level + explained) if fit.link == Link.LOG else level + explained)
