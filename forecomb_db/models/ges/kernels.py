"""The filter of generalised exponential smoothing. With v = (a one period ago, s one season ago):

    y = a + s + e
    (a, s) ← F v + g e

A parameter vector is F by rows, g, the first a, and the first season of s.
"""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.numerics.jit import kernel
from forecomb_db.numerics.least_squares import minimise

F11, F12, F21, F22, G1, G2, FIRST_A, FIRST_S = range(8)
LARGEST_GAIN = 2.0
LARGEST_RADIUS = 1.001
"""Just above 1, since a level beside a season leaves a harmless unit root."""
TOLERANCE = 1e-4


@kernel
def _smooth(y: Floats, parameters: Floats, out: Floats) -> tuple[Floats, Floats]:
    """Write the one-step errors to `out`. Returns the last a, and s by position in the season."""
    season, lanes = len(parameters) - FIRST_S, out.shape[1]
    a, s = np.empty(lanes), np.empty((season, lanes))
    for lane in range(lanes):
        a[lane] = parameters[FIRST_A, lane]
        for i in range(season):
            s[i, lane] = parameters[FIRST_S + i, lane]
    for t in range(len(y)):
        i = t % season
        for lane in range(lanes):
            near, far = a[lane], s[i, lane]
            e = out[t, lane] = y[t] - near - far
            a[lane] = parameters[F11, lane] * near + parameters[F12, lane] * far + parameters[G1, lane] * e
            s[i, lane] = parameters[F21, lane] * near + parameters[F22, lane] * far + parameters[G2, lane] * e
    return a, s


@kernel
def forecastable(parameters: Floats, lane: int, radius: float) -> bool:
    """Whether no mode of the error filter grows faster than `radius`, by the Schur-Cohn test.

    With D = F - g (1, 1), the filter's polynomial is 1 - D₁₁ B - D₂₂ Bᵐ + det(D) Bᵐ⁺¹.
    """
    season = len(parameters) - FIRST_S
    d11, d12 = parameters[F11, lane] - parameters[G1, lane], parameters[F12, lane] - parameters[G1, lane]
    d21, d22 = parameters[F21, lane] - parameters[G2, lane], parameters[F22, lane] - parameters[G2, lane]
    c = np.zeros(season + 2)
    c[1] -= d11 / radius
    c[season] -= d22 / radius ** float(season)
    c[season + 1] = (d11 * d22 - d12 * d21) / radius ** (season + 1.0)
    for degree in range(season + 1, 0, -1):
        reflection = c[degree]
        if not abs(reflection) < 1.0:
            return False
        scale = 1.0 / (1.0 - reflection**2)
        for i in range(1, degree // 2 + 1):
            near, far = c[i], c[degree - i]
            c[i], c[degree - i] = (near - reflection * far) * scale, (far - reflection * near) * scale
    return True


@kernel
def residuals(y: Floats, parameters: Floats, out: Floats) -> None:
    _smooth(y, parameters, out)
    # Most lanes of a Jacobian differ in a seed state alone, and share the verdict.
    admitted = True
    for lane in range(out.shape[1]):
        changed = lane == 0
        for i in range(FIRST_A):
            changed |= parameters[i, lane] != parameters[i, max(lane - 1, 0)]
        if changed:
            admitted = forecastable(parameters, lane, LARGEST_RADIUS)
        if not admitted:
            out[0, lane] = np.nan


@kernel
def estimate(y: Floats, x: Floats, iterations: int) -> float:
    """Improve `x` in place, and return the sum of squared one-step errors."""
    lower, upper = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        lower[i] = 0.0 if i < FIRST_A else -np.inf
        upper[i] = 1.0 if i < G1 else LARGEST_GAIN if i < FIRST_A else np.inf
    return minimise(residuals, y, x, lower, upper, len(y), iterations, TOLERANCE)


@kernel
def predict(y: Floats, x: Floats, horizon: int) -> tuple[Floats, Floats]:
    """The forecasts and their variances."""
    size, season = len(y), len(x) - FIRST_S
    errors = np.empty((size, 1))
    last_a, s = _smooth(y, x.reshape((len(x), 1)), errors)
    noise = 0.0
    for t in range(size):
        noise += errors[t, 0] ** 2 / (size - len(x))
    mean, variance = np.empty(horizon), np.empty(horizon)
    # Beside the states runs their response to one unit error at the first step.
    a, response_a, response_s, total = last_a[0], 0.0, np.zeros(season), 0.0
    for step in range(horizon):
        i, e = (size + step) % season, 1.0 if step == 0 else 0.0
        mean[step] = a + s[i, 0]
        total += noise * (response_a + response_s[i] + e) ** 2
        variance[step] = total
        a, s[i, 0] = x[F11] * a + x[F12] * s[i, 0], x[F21] * a + x[F22] * s[i, 0]
        response_a, response_s[i] = (
            x[F11] * response_a + x[F12] * response_s[i] + x[G1] * e,
            x[F21] * response_a + x[F22] * response_s[i] + x[G2] * e,
        )
    return mean, variance
