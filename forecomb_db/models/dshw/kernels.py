"""The double seasonal Holt-Winters filter. With D and W the indices of one short and one long season ago:

u = y - (l + b) D W                  the forecast adds φʰ times the last u
l' = α y / (D W) + (1 - α) (l + b)
b' = β (l' - l) + (1 - β) b
D' = δ y / (l' W) + (1 - δ) D
W' = ω y / (l' D) + (1 - ω) W
"""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.numerics.jit import kernel
from forecomb_db.numerics.least_squares import minimise

ALPHA, BETA, DELTA, OMEGA, PHI = range(5)
LARGEST_PHI = 0.99
TOLERANCE = 1e-5

Data = tuple[Floats, float, Floats, int]
"""The series, the first level, the first short indices and the length of the long season."""


@kernel
def _smooth(data: Data, parameters: Floats, out: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Write the adjusted one-step errors to `out`. Returns the last l, b, D, W and u."""
    y, first_level, first_short, long_season = data
    lanes = out.shape[1]
    level, slope, error = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    short, long = np.empty((len(first_short), lanes)), np.empty((long_season, lanes))
    for lane in range(lanes):
        level[lane], slope[lane], error[lane] = first_level, 0.0, 0.0
        for i in range(len(short)):
            short[i, lane] = first_short[i]
        for j in range(len(long)):
            long[j, lane] = 1.0
    for t in range(len(y)):
        i, j = t % len(short), t % len(long)
        for lane in range(lanes):
            d, w, expected = short[i, lane], long[j, lane], level[lane] + slope[lane]
            u = y[t] - expected * d * w
            out[t, lane] = u - parameters[PHI, lane] * error[lane]
            error[lane] = u
            updated = expected + parameters[ALPHA, lane] * u / (d * w)
            slope[lane] += parameters[BETA, lane] * (updated - expected)
            level[lane] = updated
            short[i, lane] = d + parameters[DELTA, lane] * (y[t] / (updated * w) - d)
            long[j, lane] = w + parameters[OMEGA, lane] * (y[t] / (updated * d) - w)
    return level, slope, short, long, error


@kernel
def residuals(data: Data, parameters: Floats, out: Floats) -> None:
    _smooth(data, parameters, out)


@kernel
def estimate(data: Data, x: Floats, iterations: int) -> float:
    """Improve `x` in place, and return the sum of squared one-step errors."""
    lower, upper = np.zeros(len(x)), np.ones(len(x))
    upper[PHI] = LARGEST_PHI
    return minimise(residuals, data, x, lower, upper, len(data[0]), iterations, TOLERANCE)


@kernel
def predict(data: Data, x: Floats, horizon: int) -> tuple[Floats, float]:
    """The forecasts, and the mean squared one-step error."""
    size = len(data[0])
    errors = np.empty((size, 1))
    level, slope, short, long, error = _smooth(data, x.reshape((len(x), 1)), errors)
    mean, carried = np.empty(horizon), error[0]
    for step in range(horizon):
        carried *= x[PHI]
        index = short[(size + step) % len(short), 0] * long[(size + step) % len(long), 0]
        mean[step] = (level[0] + (step + 1) * slope[0]) * index + carried
    noise = 0.0
    for t in range(size):
        noise += errors[t, 0] ** 2 / size
    return mean, noise
