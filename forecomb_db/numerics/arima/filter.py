"""The exact likelihood and forecasts of a stationary ARMA process, by Chandrasekhar recursions.

The state holds the predictions of the next max(p, q) values. For a stationary start the Riccati equation
then reduces to two vectors, the covariances of those values with the newest forward and backward
prediction errors, so a step costs the size of the state and not its square (Morf, Sidhu and Kailath 1974).
"""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.arima.polynomials import (
    CONSTANT,
    autocovariances,
    continued,
    expanded,
    in_every_lane,
    lags_of,
)
from forecomb_db.numerics.jit import kernel
from forecomb_db.numerics.lanes import exp, get, log, put, spread, sqrt, total
from forecomb_db.numerics.least_squares import LANES

SETTLED = 1e-10
"""Once the prediction variance is this close to the innovations', the gain no longer changes."""
CHECK_EVERY = 4
VARIANCE, SCALE = range(2)


@kernel
def whiten(values: Floats, ar: Floats, ma: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Replace each lane of `values` by its standardised one-step prediction errors.

    Returns the predictions and the forward and backward covariances after the last value, and a summary:
    the next error's VARIANCE, and the SCALE, the geometric mean of the errors' standard deviations. The
    likelihood is highest where the errors times that scale have the least sum of squares.
    """
    size, lags = max(len(ar), len(ma), 2) - 1, lags_of(ar)
    covariances = autocovariances(ar, ma, lags, size)
    ahead = np.empty((size + 1, LANES))
    forward, backward = np.empty((size + 1, LANES)), np.empty((size + 1, LANES))
    for i in range(size):
        put(ahead, i, spread(0.0))
        put(forward, i, get(covariances, i + 1))
        put(backward, i, get(covariances, i + 1))
    variance, determinant, log_determinant = get(covariances, 0), spread(1.0), spread(0.0)
    settled_at = len(values)
    for t in range(len(values)):
        if t % CHECK_EVERY == 0:
            if abs(total(variance) - LANES) < SETTLED:
                settled_at = t
                break
            if total(determinant) > 1e150:
                log_determinant, determinant = log_determinant + log(determinant), spread(1.0)
        precision, error = spread(1.0) / variance, get(values, t) - get(ahead, 0)
        put(values, t, error * sqrt(precision))
        news, partial = error * precision, get(backward, 0) * precision
        determinant, variance = determinant * variance, variance - partial * get(backward, 0)
        put(ahead, size, continued(ahead, size, ar, lags))
        put(backward, size, continued(backward, size, ar, lags))
        for i in range(size):
            gain, shifted = get(forward, i), get(backward, i + 1)
            put(ahead, i, get(ahead, i + 1) + news * gain)
            put(forward, i, gain - partial * shifted)
            put(backward, i, shifted - partial * gain)
    for t in range(settled_at, len(values)):
        error = get(values, t) - get(ahead, 0)
        put(values, t, error)
        put(ahead, size, continued(ahead, size, ar, lags))
        for i in range(size):
            put(ahead, i, get(ahead, i + 1) + error * get(forward, i))
    summary = np.empty((2, LANES))
    put(summary, VARIANCE, variance)
    put(summary, SCALE, exp((log_determinant + log(determinant)) * spread(0.5 / len(values))))
    return ahead, forward, backward, summary


@kernel
def _whiten_conditionally(values: Floats, ar: Floats, ma: Floats) -> float:
    """As `whiten`, taking the first values as given and their errors as zero. Returns the scale."""
    ar_lags, ma_lags, given = lags_of(ar), lags_of(ma), len(ar) - 1
    for t in range(len(values) - 1, -1, -1):
        put(values, t, get(values, t) - continued(values, t, ar, ar_lags) if t >= given else spread(0.0))
    for t in range(given, len(values)):
        error = get(values, t)
        for lag in ma_lags:
            if lag <= t:
                error = error - get(ma, lag) * get(values, t - lag)
        put(values, t, error)
    return np.sqrt(len(values) / (len(values) - given))


@kernel
def residuals(data: tuple[Floats, Ints, int, float, bool], parameters: Floats, out: Floats) -> None:
    """Residuals for `minimise`, with the constant measured from `centre`."""
    w, orders, season, centre, exact = data
    count, blocks = len(parameters), out.shape[1] // LANES
    own, values = np.empty((count, LANES)), np.empty((len(w), LANES))
    for block in range(blocks):
        for i in range(count):
            put(own, i, get(parameters, i * blocks + block))
        constant = get(own, count - 1) if orders[CONSTANT] else spread(0.0)
        for t in range(len(w)):
            put(values, t, spread(w[t] - centre) - constant)
        ar, ma = expanded(own, orders, season)
        scale = (
            get(whiten(values, ar, ma)[3], SCALE) if exact else spread(_whiten_conditionally(values, ar, ma))
        )
        for t in range(len(w)):
            put(out, t * blocks + block, get(values, t) * scale)


@kernel
def _undo_differences(values: Floats, start: int, lags: Ints) -> None:
    """`values` holds a series up to `start` and its differences after it: turn those into the series."""
    for lag in lags:
        for t in range(start - 1, lag - 1, -1):
            values[t] -= values[t - lag]
    for lag in lags:
        for t in range(lag, len(values)):
            values[t] += values[t - lag]


@kernel
def predict(
    y: Floats, w: Floats, differences: Ints, orders: Ints, season: int, x: Floats, horizon: int
) -> tuple[Floats, Floats, float]:
    """Forecast `y`, whose differences `w` at the lags `differences` follow the ARMA model.

    Returns the means, the variances per unit of innovation variance, and the sum of squared innovations.
    """
    ar, ma = expanded(in_every_lane(x), orders, season)
    constant = x[len(x) - 1] if orders[CONSTANT] else 0.0
    values, lags = in_every_lane(w), lags_of(ar)
    for t in range(len(w)):
        put(values, t, spread(w[t] - constant))
    final = whiten(values, ar, ma)
    squares = 0.0
    for t in range(len(w)):
        squares += values[t, 0] * values[t, 0]

    # Beyond the state, predictions and covariances all follow the autoregression.
    size = len(final[0]) - 1
    future, extended = np.empty((3, horizon)), np.empty((size + horizon, LANES))
    for part in range(3):
        for i in range(horizon):
            put(extended, i, get(final[part], i) if i < size else continued(extended, i, ar, lags))
            future[part, i] = extended[i, 0]
    ahead, forward, backward, variance = future[0], future[1], future[2], final[3][VARIANCE, 0]

    lost = len(y) - len(w)
    path = np.empty(lost + horizon)
    for t in range(len(path)):
        path[t] = y[len(w) + t] if t < lost else constant + ahead[t - lost]
    _undo_differences(path, lost, differences)

    # Each future innovation adds its effect on every later step.
    variances, effect = np.zeros(horizon), np.empty(horizon)
    for step in range(horizon):
        remaining, partial = horizon - step, backward[0] / variance
        effect[0] = variance
        for i in range(remaining - 1):
            effect[i + 1] = forward[i]
        for lag in differences:
            for i in range(lag, remaining):
                effect[i] += effect[i - lag]
        for i in range(remaining):
            variances[step + i] += effect[i] * effect[i] / variance
        variance -= partial * backward[0]
        for i in range(remaining - 1):
            gain, shifted = forward[i], backward[i + 1]
            forward[i], backward[i] = gain - partial * shifted, shifted - partial * gain
    return path[lost:], variances, squares
