"""The TBATS filter, its estimation and its forecasts.

With z the Box-Cox transform of the series, and a pair (s, s*) for each harmonic of angle λ:

    d  = z - l - φ b - Σ s                      an ARMA process with innovations e
    l  ← l + φ b + α d
    b  ← φ b + β d
    s  ←  (s + γ d) cos λ + s* sin λ
    s* ← -(s + γ d) sin λ + s* cos λ

The paper adds one pair (γ₁ d, γ₂ d) to all harmonics of a season after they rotate. That corrects high
harmonics out of phase, so with many of them little but γ ≈ 0 is forecastable. Correcting before the
rotation gives each harmonic the pair γ (cos λ, -sin λ), and lets a detailed season evolve.
"""

import math

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.models.tbats.form import (
    ALPHA,
    BETA,
    COSINE,
    GAMMAS,
    LEVEL,
    OMEGA,
    PHI,
    SEASON,
    SHARE,
    SINE,
    SLOPE,
)
from forecomb_db.numerics.jit import kernel
from forecomb_db.numerics.lanes import LANES, get, put, spread
from forecomb_db.numerics.least_squares import minimise

Data = tuple[Floats, Floats, Floats, tuple[int, int, int]]
"""The series, its logarithms (zeros unless it is positive), the harmonics and the orders."""

SQUARINGS = 14
LARGEST_POWER = 1e7
"""A bound on the entries of D^(2^SQUARINGS). It admits a spectral radius up to about 1.001."""


@kernel
def _transform(values: Floats, logs: Floats, parameters: Floats, out: Floats) -> None:
    """Most lanes share the last one's ω, so that transform is written to all of them first."""
    blocks, last = out.shape[1] // LANES, parameters[OMEGA, out.shape[1] - 1]
    for t in range(len(values)):
        z = spread(_box_cox(values[t], logs[t], last))
        for block in range(blocks):
            put(out, t * blocks + block, z)
    for lane in range(out.shape[1]):
        if parameters[OMEGA, lane] != last:
            for t in range(len(values)):
                out[t, lane] = _box_cox(values[t], logs[t], parameters[OMEGA, lane])


@kernel
def _box_cox(value: float, log: float, omega: float) -> float:
    return value - 1.0 if omega == 1.0 else log if omega == 0.0 else math.expm1(omega * log) / omega


@kernel
def _smooth(data: Data, parameters: Floats, out: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Write the disturbances d to `out`. Returns the last l, b, s and s*."""
    values, logs, harmonics, _ = data
    count, lanes = len(harmonics), out.shape[1]
    first_seed, blocks = len(parameters) - 2 * count, lanes // LANES
    level, slope, seasonal = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    wave, conjugate, gain = np.empty((count, lanes)), np.empty((count, lanes)), np.empty((count, lanes))
    for block in range(blocks):
        put(level, block, get(parameters, LEVEL * blocks + block))
        put(slope, block, get(parameters, SLOPE * blocks + block))
        put(seasonal, block, spread(0.0))
        for j in range(count):
            at, gamma = (
                j * blocks + block,
                get(parameters, (GAMMAS + int(harmonics[j, SEASON])) * blocks + block),
            )
            put(wave, at, get(parameters, (first_seed + 2 * j) * blocks + block))
            put(conjugate, at, get(parameters, (first_seed + 2 * j + 1) * blocks + block))
            put(gain, at, gamma * spread(harmonics[j, SHARE]))
            put(seasonal, block, get(seasonal, block) + get(wave, at))
    _transform(values, logs, parameters, out)
    for t in range(len(values)):
        for block in range(blocks):
            damped = get(parameters, PHI * blocks + block) * get(slope, block)
            error = get(out, t * blocks + block) - get(level, block) - damped - get(seasonal, block)
            put(level, block, get(level, block) + (damped + get(parameters, ALPHA * blocks + block) * error))
            put(slope, block, damped + get(parameters, BETA * blocks + block) * error)
            put(out, t * blocks + block, error)
            waves = spread(0.0)
            for j in range(count):
                at, cosine, sine = (
                    j * blocks + block,
                    spread(harmonics[j, COSINE]),
                    spread(harmonics[j, SINE]),
                )
                corrected, other = get(wave, at) + get(gain, at) * error, get(conjugate, at)
                rotated = corrected * cosine + other * sine
                put(wave, at, rotated)
                put(conjugate, at, other * cosine - corrected * sine)
                waves = waves + rotated
            put(seasonal, block, waves)
    return level, slope, wave, conjugate


@kernel
def _lag_weights(parameters: Floats, first: int, order: int) -> Floats:
    """The c of a stable 1 - Σ cᵢ Bⁱ in each lane, from its partial autocorrelations (Durbin-Levinson)."""
    weights = np.empty((order, parameters.shape[1]))
    for lane in range(parameters.shape[1]):
        for k in range(order):
            partial = weights[k, lane] = parameters[first + k, lane]
            for i in range((k + 1) // 2):
                near, far = weights[i, lane], weights[k - 1 - i, lane]
                weights[i, lane], weights[k - 1 - i, lane] = near - partial * far, far - partial * near
    return weights


@kernel
def _whiten(data: Data, parameters: Floats, out: Floats) -> tuple[Floats, Floats]:
    """Turn d into e in place, where (1 - Σ arᵢ Bⁱ) d = (1 - Σ maᵢ Bⁱ) e. Returns ar and ma."""
    seasons, p, q = data[3]
    ar, ma = _lag_weights(parameters, GAMMAS + seasons, p), _lag_weights(parameters, GAMMAS + seasons + p, q)
    blocks = out.shape[1] // LANES
    for t in range(len(out) - 1 if p else 0, 0, -1):
        for block in range(blocks):
            value = get(out, t * blocks + block)
            for i in range(p if p < t else t):
                value = value - get(ar, i * blocks + block) * get(out, (t - 1 - i) * blocks + block)
            put(out, t * blocks + block, value)
    for t in range(len(out) if q else 0):
        for block in range(blocks):
            value = get(out, t * blocks + block)
            for i in range(q if q < t else t):
                value = value + get(ma, i * blocks + block) * get(out, (t - 1 - i) * blocks + block)
            put(out, t * blocks + block, value)
    return ar, ma


@kernel
def residuals(data: Data, parameters: Floats, out: Floats) -> None:
    """The innovations, scaled by the transform's Jacobian so that least squares is maximum likelihood."""
    _smooth(data, parameters, out)
    _whiten(data, parameters, out)
    logs = data[1]
    mean_log = 0.0
    for t in range(len(logs)):
        mean_log += logs[t] / len(logs)
    scale = np.empty(out.shape[1])
    for lane in range(len(scale)):
        scale[lane] = math.exp((1.0 - parameters[OMEGA, lane]) * mean_log)
    blocks = len(scale) // LANES
    for t in range(len(out)):
        for block in range(blocks):
            put(out, t * blocks + block, get(out, t * blocks + block) * get(scale, block))


@kernel
def estimate(data: Data, x: Floats, lower: Floats, upper: Floats, iterations: int, tolerance: float) -> float:
    """Improve `x` in place, and return the sum of its squared residuals."""
    return minimise(residuals, data, x, lower, upper, len(data[0]), iterations, tolerance)


@kernel
def forecastable(harmonics: Floats, x: Floats) -> bool:
    """Whether the distant past fades from the states: the powers of D = F - g w' must not explode."""
    size = 2 + 2 * len(harmonics)
    power, square = np.zeros((size, size)), np.empty((size, size))
    gain, reading = np.empty(size), np.empty(size)
    power[0, 0], power[0, 1], power[1, 1] = 1.0, x[PHI], x[PHI]
    gain[0], gain[1], reading[0], reading[1] = x[ALPHA], x[BETA], 1.0, x[PHI]
    seasonal_gain = 0.0
    for j in range(len(harmonics)):
        at, cosine, sine = 2 + 2 * j, harmonics[j, COSINE], harmonics[j, SINE]
        gamma = x[GAMMAS + int(harmonics[j, SEASON])] * harmonics[j, SHARE]
        power[at, at], power[at, at + 1] = cosine, sine
        power[at + 1, at], power[at + 1, at + 1] = -sine, cosine
        gain[at], gain[at + 1], reading[at], reading[at + 1] = gamma * cosine, -gamma * sine, 1.0, 0.0
        seasonal_gain += gamma
    # Two sufficient conditions spare most of the work: the stability triangle of damped Holt when the
    # seasons are fixed, and a positive real part of the transfer function when the slope is.
    if seasonal_gain == 0.0 and x[ALPHA] + x[BETA] * x[PHI] / (1.0 + x[PHI]) < 2.0:
        return True
    if x[BETA] == 0.0 and x[ALPHA] + seasonal_gain < 2.0:
        return True
    for i in range(size):
        for j in range(size):
            power[i, j] -= gain[i] * reading[j]
    for _ in range(SQUARINGS):
        for i in range(size):
            for j in range(size):
                square[i, j] = 0.0
            for k in range(size):
                entry = power[i, k]
                for j in range(size):
                    square[i, j] += entry * power[k, j]
            for j in range(size):
                if not abs(square[i, j]) < LARGEST_POWER:
                    return False
        power, square = square, power
    return True


@kernel
def predict(data: Data, x: Floats, estimated: int, horizon: int) -> tuple[Floats, float]:
    """Two rows, the median at each step and its variance by the delta method; and the sum of squared errors."""
    harmonics, size = data[2], len(data[0])
    parameters, errors = np.empty((len(x), LANES)), np.empty((size, LANES))
    for at in range(len(x)):
        put(parameters, at, spread(x[at]))
    level, slope, wave, conjugate = _smooth(data, parameters, errors)
    # Column 0 carries the series on. Column 1 starts from rest and follows one unit innovation.
    d, e = np.zeros((size + horizon, 2)), np.zeros((size + horizon, 2))
    for t in range(size):
        d[t, 0] = errors[t, 0]
    ar, ma = _whiten(data, parameters, errors)
    squares = 0.0
    for t in range(size):
        e[t, 0] = errors[t, 0]
        squares += errors[t, 0] * errors[t, 0]
    noise = squares / max(size - estimated, 1)
    e[size, 1] = 1.0

    paths = np.empty((2, horizon))
    for column in range(2):
        for t in range(size, size + horizon):
            error = e[t, column]
            for i in range(min(len(ar), t)):
                error += ar[i, 0] * d[t - 1 - i, column]
            for i in range(min(len(ma), t)):
                error -= ma[i, 0] * e[t - 1 - i, column]
            d[t, column] = error
            damped = x[PHI] * slope[0]
            z = level[0] + damped + error
            level[0] += damped + x[ALPHA] * error
            slope[0] = damped + x[BETA] * error
            for j in range(len(harmonics)):
                z += wave[j, 0]
                gamma = x[GAMMAS + int(harmonics[j, SEASON])] * harmonics[j, SHARE]
                corrected, other = wave[j, 0] + gamma * error, conjugate[j, 0]
                wave[j, 0] = corrected * harmonics[j, COSINE] + other * harmonics[j, SINE]
                conjugate[j, 0] = other * harmonics[j, COSINE] - corrected * harmonics[j, SINE]
            paths[column, t - size] = z
        level[0] = slope[0] = 0.0
        for j in range(len(harmonics)):
            wave[j, 0] = conjugate[j, 0] = 0.0

    omega, variance = x[OMEGA], 0.0
    for step in range(horizon):
        z = paths[0, step]
        variance += noise * paths[1, step] ** 2
        if omega == 1.0:
            paths[0, step], paths[1, step] = z + 1.0, variance
        else:
            median = math.exp(z if omega == 0.0 else math.log1p(max(omega * z, -1.0)) / omega)
            paths[0, step], paths[1, step] = median, variance * median ** (2.0 - 2.0 * omega)
    return paths, squares


@kernel
def smoothing_errors(columns: Floats, alpha: float) -> Floats:
    """The one-step errors of simple exponential smoothing down each column, from a level of 0."""
    errors, level = np.empty(columns.shape), np.zeros(columns.shape[1])
    for t in range(len(columns)):
        for j in range(len(level)):
            errors[t, j] = columns[t, j] - level[j]
            level[j] += alpha * errors[t, j]
    return errors
