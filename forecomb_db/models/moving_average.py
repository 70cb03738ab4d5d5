"""The mean of the latest observations."""

from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of

WIDEST_SEARCHED = 24


class MovingAverage(Model):
    """The mean of the last `window` observations."""

    window: PositiveInt | Literal["search"] = Field(
        3, description='Observations averaged; "search" takes the best of 1 to 24 in sample.'
    )
    multistep: Literal["direct", "iterated"] = Field(
        "direct", description="Average actuals only, searching for each step, or feed forecasts back."
    )

    def forecast(self, task: Task) -> Forecast:
        y, horizon = task.y, task.horizon
        if self.window != "search":
            if len(y) < self.window:
                raise Unsuitable(f"needs {self.window} observations")
            windows = np.full(horizon, self.window)
        elif task.state is not None and not task.refit and len(task.state) == horizon:
            windows = np.minimum(task.state.astype(int), len(y))
        else:
            windows = _best_windows(in_units(y, unit_of(y)), horizon)
        state = windows.astype(float) if self.window == "search" else np.empty(0)
        if self.multistep == "direct":
            return Forecast(np.cumsum(y[::-1][: windows.max()])[windows - 1] / windows, state=state)
        window = windows[0]
        path = np.concatenate([y[-window:], np.empty(horizon)])
        for step in range(horizon):
            path[window + step] = path[step : window + step].mean()
        return Forecast(path[window:], state=state)


def _best_windows(y: Floats, horizon: int) -> np.ndarray:
    """For each step, the window with the least squared error on the origins that all windows share."""
    windows = np.arange(1, max(1, min(WIDEST_SEARCHED, len(y) // 2)) + 1)
    totals = np.concatenate([[0.0], np.cumsum(y)])
    ends = np.arange(windows[-1], len(y))[:, None]
    means = (totals[ends] - totals[ends - windows]) / windows
    best = np.ones(horizon, int)
    for step in range(min(horizon, len(means))):
        errors = y[windows[-1] + step :, None] - means[: len(means) - step]
        # Steps beyond the reach of the history keep the last choice.
        best[step:] = windows[(errors**2).sum(axis=0).argmin()]
    return best
