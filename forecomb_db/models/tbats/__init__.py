"""TBATS (De Livera, Hyndman and Snyder, 2011).

`form` describes a candidate, `kernels` filters and estimates it, `harmonics` proposes seasonal shapes and
`search` chooses among candidates.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, pack, unit_of, unpack
from forecomb_db.models.tbats.form import waves_of

SHORTEST = 5
QUICKLY_KEPT = 6


class Tbats(Model):
    """Trigonometric seasons, Box-Cox transformation, damped trend and ARMA errors, chosen by AICc."""

    compiled: ClassVar[bool] = True

    average: bool = Field(False, description="Average the candidates by their AICc weights.")
    quick: bool = Field(
        False,
        description="Keep fewer candidates, and between re-estimations weigh them by their newest AICc.",
        exclude_if=lambda quick: not quick,
    )

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.tbats.averaging import forecast

        if len(task.y) < SHORTEST:
            raise Unsuitable(f"needs at least {SHORTEST} observations")
        state, waves = task.state, waves_of(task.seasons)
        if state is not None and not task.refit and 0 < state[1] < len(state) - 2:
            mean, variance = forecast(task.y, state, waves, task.horizon, self.average, self.quick)
            if len(mean):
                return Forecast(mean, variance, state)
        state = self._fit(task)
        return Forecast(*forecast(task.y, state, waves, task.horizon, self.average, False), state)

    @np.errstate(all="ignore")
    def _fit(self, task: Task) -> Floats:
        from forecomb_db.models.tbats.fit import Fit, Sample, resume
        from forecomb_db.models.tbats.search import search

        fits: list[Fit] = []
        if task.state is not None:
            # The stored seed states are in the unit of the last search.
            sample = Sample.of(task.y, task.state[0])
            stored = [part for part in unpack(task.state[1:]) if part is not None]
            fits = resume(sample, task.seasons, stored, task.refit)
        if not fits:
            sample = Sample.of(task.y, unit_of(task.y))
            fits = search(sample, task.seasons)[: QUICKLY_KEPT if self.quick else None]
        if not fits:
            raise Unsuitable("no candidate has a finite likelihood")
        return np.concatenate([[sample.unit], pack([fit.stored() for fit in fits])])
