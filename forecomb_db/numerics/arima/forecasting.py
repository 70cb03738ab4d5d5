"""Forecast from a stored ARIMA model in one call."""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.numerics.arima.filter import predict
from forecomb_db.numerics.arima.polynomials import CONSTANT
from forecomb_db.numerics.jit import kernel
from forecomb_db.numerics.units import in_units, unit_of

ORDERS, PARAMETERS = 2, 7


@kernel
def forecast(y: Floats, state: Floats, season: int, horizon: int) -> tuple[Floats, Floats]:
    """Means and variances. The state is d, D, the five orders, then the parameters in the units of `y`.

    `y` must be longer than its differences take.
    """
    unit, seasonal = unit_of(y), int(state[1])
    scaled, w, left = in_units(y, unit), in_units(y, unit), len(y)
    numbers = np.empty(PARAMETERS + seasonal + int(state[0]), np.int64)
    orders, lags, x = numbers[ORDERS:PARAMETERS], numbers[PARAMETERS:], np.empty(len(state) - PARAMETERS)
    for at in range(len(lags)):
        lags[at] = season if at < seasonal else 1
        left -= lags[at]
        for t in range(left):
            w[t] = w[t + lags[at]] - w[t]
    for at in range(len(orders)):
        orders[at] = state[ORDERS + at]
    for at in range(len(x)):
        x[at] = state[PARAMETERS + at] / (unit if orders[CONSTANT] and at == len(x) - 1 else 1.0)
    means, variances, squares = predict(scaled, w[:left], lags, orders, season, x, horizon)
    noise = squares / (left - len(x) if left > len(x) else 1) * unit * unit
    for h in range(horizon):
        means[h], variances[h] = means[h] * unit, variances[h] * noise
    return means, variances
