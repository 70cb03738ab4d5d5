"""One gradient-boosted model for all of a job's series, with their regressors, holidays and attributes."""

from typing import ClassVar

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import CrossSeriesModel, Forecast, Lesson, Task, Unsuitable
from forecomb_db.models.drivers.regression import when_open


class Boosted(CrossSeriesModel):
    """Gradient-boosted trees across the job's series, on regressors, holidays, attributes and the calendar."""

    state_version: ClassVar[int] = 3
    fewest_observations: ClassVar[int] = 500
    longest_cycle: ClassVar[int | None] = 4
    reads_drivers: ClassVar[bool] = True

    def forecast(self, task: Task) -> Forecast:
        if task.learnt is None:
            raise Unsuitable(f"waits until the job has about {self.fewest_observations:,} observations")
        from forecomb_db.models.drivers.inputs import drivers_of
        from forecomb_db.models.drivers.training import predicted

        drivers = drivers_of(task)
        mean = predicted(task.learnt, drivers)
        if np.isnan(mean).all():
            raise Unsuitable("has no value that it can use")
        if (effects := drivers.effects) is not None and len(effects.fit.holidays):
            # A holiday is too rare for a leaf of its own, so the regression speaks for one that it has seen.
            ahead = slice(drivers.size, None)
            seen = (
                np.isin(drivers.holiday_on[ahead], effects.fit.holidays) & ~effects.shut[ahead] & (mean != 0)
            )
            if seen.any():
                mean = np.where(seen, when_open(drivers), mean)
        return Forecast(mean)

    def learn(self, lesson: Lesson) -> Floats:
        from forecomb_db.models.drivers.training import trained

        with np.errstate(all="ignore"):
            return trained(lesson)
