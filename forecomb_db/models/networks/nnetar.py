"""Neural autoregression with the lags and size that R's `nnetar` would choose."""

import numpy as np
from pydantic import Field, PositiveInt

from forecomb_db.core.arrays import Floats
from forecomb_db.models.base import Forecast, Model, Task
from forecomb_db.models.networks.lagged import Lagged, seasonal_lags
from forecomb_db.models.networks.perceptrons import Perceptrons
from forecomb_db.models.seasonal import seasonal_indices


class Nnetar(Model):
    """The mean of small neural networks on the lags of the best autoregression and a seasonal lag."""

    repeats: PositiveInt = Field(20, description="Networks averaged.")

    def forecast(self, task: Task) -> Forecast:
        series, season = Lagged(task.y), task.season
        if task.state is None:
            adjusted = series.values
            if season > 1 and len(adjusted) > 2 * season:
                indices = seasonal_indices(adjusted, season, multiplicative=False)
                adjusted = adjusted - np.resize(indices, len(adjusted))
            order, stored = autoregressive_order(adjusted), None
        else:
            order, stored = int(task.state[0]), task.state[1:]
        lags = seasonal_lags(task, order)
        networks = Perceptrons(len(lags) + 1, round((len(lags) + 1) / 2), self.repeats, task.seed, stored)
        if not networks.is_warm:
            networks.start_linear(*series.cases(lags))
        if task.refit or not networks.is_warm:
            networks.train(*series.cases(lags))
        mean = series.iterate(networks.predict, lags, task.horizon)
        return Forecast(mean, state=np.append(float(order), networks.weights))


def autoregressive_order(y: Floats) -> int:
    """The Yule–Walker order with the least AIC, by Levinson's recursion; at least 1."""
    size, centred = len(y), y - y.mean()
    highest = min(int(10 * np.log10(size)), size // 2)
    covariances = np.correlate(np.concatenate([centred, np.zeros(highest)]), centred)
    coefficients, variance = np.empty(0), covariances[0]
    best, least = 1, np.inf
    for order in range(1, highest + 1):
        if variance <= 1e-12 * size:
            break
        partial = (covariances[order] - coefficients @ covariances[order - 1 : 0 : -1]) / variance
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        variance *= 1 - partial**2
        if (criterion := size * np.log(variance) + 2 * order) < least:
            best, least = order, criterion
    return best
