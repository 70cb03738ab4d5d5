"""The NN3 study's direct form of `ses` and `theta`: each step has its own smoothing weight."""

from collections.abc import Callable

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Unsuitable, in_units, unit_of

ALPHAS = np.arange(1, 21) / 20
SHORTEST = 3
MULTISTEP = "Estimate alpha once on one-step errors, or search it for each step on that step's errors."


@np.errstate(all="ignore")
def forecast_directly(
    y: Floats, horizon: int, forecast_with: Callable[[float], Forecast], drift: float = 0.0
) -> Forecast:
    """Each step comes from `forecast_with` at the α that has smoothed `y` best for that step."""
    if len(y) < SHORTEST:
        raise Unsuitable(f"needs {SHORTEST} observations")
    alphas = best_alphas(y, horizon, drift)
    mean, spread = np.empty(horizon), np.empty(horizon)
    for alpha in np.unique(alphas).tolist():
        forecast, steps = forecast_with(alpha), alphas == alpha
        mean[steps], spread[steps] = forecast.mean[steps], forecast.spread[steps]
    return Forecast(mean, spread**2)


def best_alphas(y: Floats, horizon: int, drift: float) -> Floats:
    """For each step, the α with the least squared error, smoothing from the first observation."""
    # Smoothing with a drift is plain smoothing of the series less that drift.
    level = in_units(y - drift * np.arange(len(y)), unit_of(y))
    smoothed = np.full((len(y), len(ALPHAS)), level[0])
    for t in range(1, len(y)):
        smoothed[t] = smoothed[t - 1] + ALPHAS * (level[t] - smoothed[t - 1])
    best = np.empty(horizon)
    for step in range(1, min(horizon, len(y) - 2) + 1):
        errors = level[step:, None] - smoothed[:-step]
        # Steps beyond the reach of the history keep the last choice.
        best[step - 1 :] = ALPHAS[(errors**2).sum(axis=0).argmin()]
    return best
