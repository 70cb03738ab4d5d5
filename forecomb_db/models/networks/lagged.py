"""A series as the inputs and targets of an autoregression."""

from collections.abc import Callable

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.models.base import Task, Unsuitable, in_units, unit_of

SHORTEST = 8
MOST_CASES = 2000


class Lagged:
    """The standardised history. Inputs have a row for each lag, a row of ones, and a column for each case."""

    def __init__(self, y: Floats) -> None:
        if len(y) < SHORTEST:
            raise Unsuitable(f"needs {SHORTEST} observations")
        self._unit = unit_of(y)
        scaled = in_units(y, self._unit)
        self._centre, self._spread = scaled.mean(), scaled.std() or 1.0
        self.values = (scaled - self._centre) / self._spread

    def cases(self, lags: Ints, step: int = 1) -> tuple[Floats, Floats]:
        """Inputs, and the targets `step` periods after the newest of them."""
        size = len(self.values)
        periods = np.arange(max(lags[-1] + step - 1, size - MOST_CASES), size)
        inputs = np.ones((len(lags) + 1, len(periods)))
        inputs[:-1] = self.values[periods - (step - 1) - lags[:, None]]
        return inputs, self.values[periods]

    def latest(self, lags: Ints) -> Floats:
        """The inputs at the origin."""
        return np.append(self.values[-lags], 1.0)

    def iterate(self, predict: Callable[[Floats], float], lags: Ints, horizon: int) -> Floats:
        """Forecast step by step, each forecast joining the inputs of the next."""
        size = len(self.values)
        path = np.concatenate([self.values, np.empty(horizon)])
        for t in range(size, size + horizon):
            path[t] = predict(np.append(path[t - lags], 1.0))
        return self.restored(path[size:])

    def restored(self, standardised: Floats) -> Floats:
        return self._unit * (self._centre + self._spread * standardised)


def seasonal_lags(task: Task, recent: int | None = None) -> Ints:
    """The `recent` latest lags (by default a season's, from 4 to 24) and the lag of each season.

    No lag takes more than half of the history.
    """
    recent = recent or min(max(task.season, 4), 24)
    lags = np.array(sorted({*range(1, recent + 1), *map(round, task.seasons)}))
    return lags[lags <= len(task.y) // 2]
