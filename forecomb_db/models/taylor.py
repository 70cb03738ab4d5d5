"""Taylor's exponential smoothing with a damped multiplicative trend."""

from itertools import product
from typing import Literal

import numpy as np
from pydantic import Field

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of

GRID = np.array(list(product(np.arange(1, 10) / 10, repeat=3))).T
FIXED = 0.5
LONGEST = 500


class Taylor(Model):
    """Exponential smoothing of a level and a damped growth rate."""

    parameters: Literal["search", "fixed"] = Field(
        "search", description="Search a grid from 0.1 to 0.9, or set all three to 0.5."
    )
    multistep: Literal["iterated", "direct"] = Field(
        "iterated", description="Search once on one-step errors, or for each step on its own errors."
    )

    def forecast(self, task: Task) -> Forecast:
        recent, horizon = task.y[-LONGEST:], task.horizon
        if len(recent) < 3:
            raise Unsuitable("needs 3 observations")
        if recent.min() <= 0:
            raise Unsuitable("its multiplicative trend needs positive values")
        unit = unit_of(recent)
        y = in_units(recent, unit)
        searched_steps = horizon if self.multistep == "direct" else 1
        if self.parameters == "fixed":
            chosen = np.full((3, 1), FIXED)
        elif task.state is not None and not task.refit and len(task.state) == 3 * searched_steps:
            chosen = task.state.reshape(3, -1)
        else:
            chosen = _search(y, searched_steps)
        levels, growths = _filter(y, *chosen)
        mean = levels[-1] * np.exp(growths[-1] * _damped_sum(chosen[2], np.arange(1, horizon + 1)))
        return Forecast(unit * mean, state=chosen.ravel())


def _search(y: Floats, steps: int) -> Floats:
    """Column h: the grid point with the least squared error at step h + 1."""
    levels, growths = _filter(y, *GRID)
    best = np.zeros(steps, int)
    for step in range(1, min(steps, len(y) - 2) + 1):
        errors = y[step:, None] - levels[:-step] * np.exp(growths[:-step] * _damped_sum(GRID[2], step))
        # Steps beyond the reach of the history keep the last choice.
        best[step - 1 :] = np.nanargmin((errors**2).sum(axis=0))
    return GRID[:, best]


def _filter(y: Floats, alpha: Floats, gamma: Floats, phi: Floats) -> tuple[Floats, Floats]:
    """The level and the logarithm of the growth rate: a row for each period, a column for each candidate."""
    levels, growths = np.full((len(y), len(alpha)), y[0]), np.zeros((len(y), len(alpha)))
    for t in range(1, len(y)):
        damped = np.exp(phi * growths[t - 1])
        expected = levels[t - 1] * damped
        levels[t] = expected + alpha * (y[t] - expected)
        growths[t] = np.log(damped + gamma * (levels[t] / levels[t - 1] - damped))
    return levels, growths


def _damped_sum(phi: Floats, steps: np.ndarray | int) -> Floats:
    return phi * (1 - phi**steps) / (1 - phi)
