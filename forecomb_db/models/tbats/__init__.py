"""TBATS (De Livera, Hyndman and Snyder, 2011).

`form` describes a candidate, `kernels` filters and estimates it, `harmonics` proposes seasonal shapes and
`search` chooses among candidates.
"""

import numpy as np
from pydantic import Field

from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, pack, unit_of, unpack

SHORTEST = 5


class Tbats(Model):
    """Trigonometric seasons, Box-Cox transformation, damped trend and ARMA errors, chosen by AICc."""

    average: bool = Field(False, description="Average the candidates by their AICc weights.")

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.tbats.fit import Fit, Sample, resume
        from forecomb_db.models.tbats.search import search

        if len(task.y) < SHORTEST:
            raise Unsuitable(f"needs at least {SHORTEST} observations")
        fits: list[Fit] = []
        if task.state is not None:
            # The stored seed states are in the unit of the last search.
            sample = Sample.of(task.y, task.state[0])
            stored = [part for part in unpack(task.state[1:]) if part is not None]
            fits = resume(sample, task.seasons, stored, task.refit)
        if not fits:
            sample = Sample.of(task.y, unit_of(task.y))
            fits = search(sample, task.seasons)
        if not fits:
            raise Unsuitable("no candidate has a finite likelihood")

        used = fits if self.average else fits[:1]
        weights = np.exp([(fits[0].aicc - fit.aicc) / 2 for fit in used])
        weights /= weights.sum()
        paths = np.array([fit.predict(sample, task.horizon) for fit in used])
        means, variances = paths[:, 0], paths[:, 1]
        mean = weights @ means
        variance = weights @ (variances + (means - mean) ** 2)
        state = np.concatenate([[sample.unit], pack([fit.stored() for fit in fits])])
        return Forecast(mean * sample.unit, variance * sample.unit**2, state)
