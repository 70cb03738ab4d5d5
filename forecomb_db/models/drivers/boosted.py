"""One gradient-boosted model for all of a job's series, with their regressors, holidays and attributes."""

from typing import ClassVar

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import CrossSeriesModel, Forecast, Lesson, Task, Unsuitable


class Boosted(CrossSeriesModel):
    """Gradient-boosted trees across the job's series, on regressors, holidays, attributes and the calendar."""

    state_version: ClassVar[int] = 2
    fewest_observations: ClassVar[int] = 500
    longest_cycle: ClassVar[int | None] = 4
    reads_drivers: ClassVar[bool] = True

    def forecast(self, task: Task) -> Forecast:
        if task.learnt is None:
            raise Unsuitable(f"waits until the job has about {self.fewest_observations:,} observations")
        from forecomb_db.models.drivers.inputs import drivers_of
        from forecomb_db.models.drivers.training import predicted

        mean = predicted(task.learnt, drivers_of(task))
        if np.isnan(mean).all():
            raise Unsuitable("has no value that it can use")
        return Forecast(mean)

    def learn(self, lesson: Lesson) -> Floats:
        from forecomb_db.models.drivers.training import trained

        with np.errstate(all="ignore"):
            return trained(lesson)
