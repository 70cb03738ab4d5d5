"""Double seasonal Holt-Winters (Taylor, 2003)."""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task, Unsuitable, in_units, unit_of
from forecomb_db.models.seasonal import seasonal_indices

# The gains of level, slope, short season and long season, then the errors' autocorrelation.
STARTS = ((0.02, 0.0, 0.2, 0.2, 0.7), (0.5, 0.01, 0.2, 0.2, 0.2))
SEARCH_ITERATIONS = 40
REFIT_ITERATIONS = 5


class DoubleSeasonalHoltWinters(Model):
    """Multiplicative Holt-Winters with two nested seasons and an AR(1) adjustment of its errors."""

    def objection(self, frequency: str, seasons: tuple[float, ...]) -> str | None:
        if len(seasons) == 2 and seasons[0] % 1 == 0 and seasons[1] % seasons[0] == 0:
            return None
        return "needs two whole seasons, the longer a multiple of the shorter, such as season = [24, 168]"

    def forecast(self, task: Task) -> Forecast:
        from forecomb_db.models.dshw import kernels

        if objection := self.objection(task.frequency, task.seasons):
            raise Unsuitable(objection)
        short, long = map(int, task.seasons)
        if len(task.y) < 2 * long:
            raise Unsuitable(f"needs at least {2 * long} observations: two of the longer season")
        if task.y.min() <= 0:
            raise Unsuitable("needs positive values")
        unit = unit_of(task.y)
        y = in_units(task.y, unit)
        # The long season starts flat: indices taken from the sample would flatter its errors, and keep
        # the gains too low.
        data = (y, float(y[:short].mean()), seasonal_indices(y[: 2 * short], short), long)

        if task.state is None:
            x = min(map(np.array, STARTS), key=lambda start: kernels.estimate(data, start, SEARCH_ITERATIONS))
        else:
            x = task.state.copy()
            if task.refit:
                kernels.estimate(data, x, REFIT_ITERATIONS)
        mean, noise = kernels.predict(data, x, task.horizon)
        return Forecast(mean * unit, noise * unit**2 * _variance_ratios(x, short, long, task.horizon), x)


def _variance_ratios(x: Floats, short: int, long: int, horizon: int) -> Floats:
    """Each step's variance over the first's, as in the additive model with the same gains."""
    alpha, beta, delta, omega, phi = x
    lags = np.arange(horizon)
    response = alpha * (1 + beta * lags) + (1 - alpha) * (
        delta * (lags % short == 0) + omega * (lags % long == 0)
    )
    response[0] = 1.0
    return np.cumsum(np.convolve(response, phi**lags)[:horizon] ** 2)
