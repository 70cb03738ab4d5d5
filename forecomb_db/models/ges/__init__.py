"""Generalised exponential smoothing (Svetunkov), with one state of lag 1 and one of the season's lag."""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of
from forecomb_db.models.seasonal import seasonal_indices

# F by rows, then g: a slow level with a quick season, the reverse, and both in between.
STARTS = ((1, 0, 0, 1, 0.05, 0.5), (1, 0, 0, 1, 0.9, 0.05), (0.9, 0, 0.1, 1, 0.4, 0.3))
SHORTEST = 12
SEARCH_ITERATIONS = 40
REFIT_ITERATIONS = 4


class GeneralisedSmoothing(Model):
    """Exponential smoothing of a level and a season whose transition matrix is estimated too."""

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.ges import kernels

        if len(task.y) < SHORTEST:
            raise Unsuitable(f"needs at least {SHORTEST} observations")
        if task.state is not None:
            # The stored seed states are in the unit of the last search.
            unit, x = task.state[0], task.state[1:].copy()
            y = in_units(task.y, unit)
            if task.refit:
                kernels.estimate(y, x, REFIT_ITERATIONS)
        else:
            unit = unit_of(task.y)
            y = in_units(task.y, unit)
            seeds = _seed_states(y, task.season if len(y) >= 2 * task.season + SHORTEST else 1)
            starts = (np.concatenate([start, seeds]) for start in STARTS)
            x = min(starts, key=lambda start: kernels.estimate(y, start, SEARCH_ITERATIONS))
        mean, variance = kernels.predict(y, x, task.horizon)
        return Forecast(mean * unit, variance * unit**2, np.concatenate([[unit], x]))


def _seed_states(y: Floats, season: int) -> Floats:
    indices = seasonal_indices(y[: 3 * season], season, multiplicative=False) if season > 1 else [0.0]
    return np.concatenate([[y[:season].mean()], indices])
