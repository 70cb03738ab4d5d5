"""The compiled ETS filter, its likelihood as a sum of squares, and its forecast distribution.

`switches` is `Form.switches`. A form without a trend has a slope and a β of 0; one without a season has
a single additive seasonal state and a γ of 0.
"""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.models.ets.forms import (
    ALPHA,
    BETA_SHARE,
    GAMMA_SHARE,
    LEVEL,
    LOWER,
    PHI,
    SEASONS,
    SLOPE,
    UPPER,
)
from forecomb_db.numerics.jit import kernel
from forecomb_db.numerics.least_squares import minimise

Switches = tuple[bool, bool]

ITERATIONS = 50
HASTE = 15.0
"""The step after one that gains so few times the tolerance seldom gains enough to pay for its Jacobian."""


@kernel
def _filter(y: Floats, multiplicative_season: bool, lanes: Floats, errors: Floats) -> None:
    """Carry the states in each column of `lanes` to the end of `y`, and write the one-step errors.

    In terms of these errors, the recursions are the same for additive and multiplicative noise.
    """
    alpha, beta_share, gamma_share, phi = lanes[ALPHA], lanes[BETA_SHARE], lanes[GAMMA_SHARE], lanes[PHI]
    level, slope = lanes[LEVEL], lanes[SLOPE]
    row = SEASONS
    for t in range(len(y)):
        actual = y[t]
        if multiplicative_season:
            for lane in range(len(level)):
                growth, index = phi[lane] * slope[lane], lanes[row, lane]
                base = level[lane] + growth
                error = actual - base * index
                relative = error / (base * index)
                shift = alpha[lane] * base * relative
                lanes[row, lane] = index + gamma_share[lane] * (1 - alpha[lane]) * index * relative
                level[lane], slope[lane] = base + shift, growth + beta_share[lane] * shift
                errors[t, lane] = error
        else:
            for lane in range(len(level)):
                growth, index = phi[lane] * slope[lane], lanes[row, lane]
                base = level[lane] + growth
                error = actual - base - index
                shift = alpha[lane] * error
                lanes[row, lane] = index + gamma_share[lane] * (error - shift)
                level[lane], slope[lane] = base + shift, growth + beta_share[lane] * shift
                errors[t, lane] = error
        row = row + 1 if row + 1 < len(lanes) else SEASONS


@kernel
def _rescale_relative(y: Floats, errors: Floats) -> None:
    """Relative errors times the geometric mean of the fits: least squares on these is maximum likelihood."""
    size, width = errors.shape
    product, scale = np.empty(width), np.empty(width)
    for lane in range(width):
        product[lane] = scale[lane] = 1.0
    for t in range(size):
        actual = y[t]
        for lane in range(width):
            fit = actual - errors[t, lane]
            errors[t, lane] /= fit
            product[lane] *= abs(fit)
        if t % 8 == 7 or t == size - 1:
            # Powers are slow, so take one only when the product nears the limits of a float.
            for lane in range(width):
                if t == size - 1 or not 1e-150 < product[lane] < 1e150:
                    scale[lane] *= product[lane] ** (1 / size) if product[lane] > 0 else np.nan
                    product[lane] = 1.0
    for t in range(size):
        for lane in range(width):
            errors[t, lane] *= scale[lane]


@kernel
def residuals(y: Floats, switches: Switches, lanes: Floats, out: Floats) -> None:
    """For each column of parameters, residuals whose sum of squares S gives −2 log L = n log S + constant."""
    _filter(y, switches[1], lanes, out)
    if switches[0]:
        _rescale_relative(y, out)


@kernel
def _residuals_of_free(data: tuple[Floats, Switches, Floats, Ints], trials: Floats, out: Floats) -> None:
    y, switches, parameters, free = data
    width = out.shape[1]
    lanes = np.empty((len(parameters), width))
    for i in range(len(parameters)):
        for lane in range(width):
            lanes[i, lane] = parameters[i]
    for i in range(len(free)):
        for lane in range(width):
            lanes[free[i], lane] = trials[i, lane]
    residuals(y, switches, lanes, out)


@kernel
def optimise(y: Floats, switches: Switches, parameters: Floats, free: Ints, tolerance: float) -> float:
    """Move `parameters[free]` in place towards the greatest likelihood, and return the sum of squares."""
    x, lower, upper = np.empty(len(free)), np.empty(len(free)), np.empty(len(free))
    for i in range(len(free)):
        at = free[i]
        x[i] = parameters[at]
        lower[i], upper[i] = (LOWER[at], UPPER[at]) if at < LEVEL else (-np.inf, np.inf)
    data = (y, switches, parameters, free)
    total = minimise(_residuals_of_free, data, x, lower, upper, len(y), ITERATIONS, tolerance, HASTE)
    for i in range(len(free)):
        parameters[free[i]] = x[i]
    return total


@kernel
def advance(y: Floats, switches: Switches, parameters: Floats) -> tuple[Floats, float]:
    """The parameters with the states at the end of `y`, next season first, and the sum of squared noise."""
    lanes, errors = np.empty((len(parameters), 1)), np.empty((len(y), 1))
    for i in range(len(parameters)):
        lanes[i, 0] = parameters[i]
    _filter(y, switches[1], lanes, errors)
    total = 0.0
    for t in range(len(y)):
        total += (errors[t, 0] / (y[t] - errors[t, 0]) if switches[0] else errors[t, 0]) ** 2
    final, period = np.empty(len(parameters)), len(parameters) - SEASONS
    for i in range(len(parameters)):
        final[i] = lanes[i if i < SEASONS else SEASONS + (len(y) + i - SEASONS) % period, 0]
    return final, total


@kernel
def project(
    switches: Switches, final: Floats, noise: float, unit: float, horizon: int
) -> tuple[Floats, Floats]:
    """Means and variances from the final states, where `noise` is σ² (Hyndman et al. 2008, chapter 6).

    Exact, but for a multiplicative season beyond its first cycle, which is right to first order in σ².
    """
    multiplicative_error, multiplicative_season = switches
    period = len(final) - SEASONS
    alpha, gamma = final[ALPHA], final[GAMMA_SHARE] * (1 - final[ALPHA])
    mean, variance = np.empty(horizon), np.empty(horizon)
    # `base` leaves out a multiplicative season. An error moves it by effect[j], j + 1 steps later.
    base, effect, second_moment = np.empty(horizon), np.empty(horizon), np.empty(horizon)
    damped_steps = squared_effects = 0.0
    for h in range(horizon):
        damped_steps = final[PHI] * (1 + damped_steps)
        base[h], scale = final[LEVEL] + damped_steps * final[SLOPE], unit
        effect[h] = alpha * (1 + final[BETA_SHARE] * damped_steps)
        if multiplicative_season:
            scale *= final[SEASONS + h % period]
        else:
            base[h] += final[SEASONS + h % period]
            effect[h] += gamma if (h + 1) % period == 0 else 0.0
        mean[h] = base[h] * scale
        if not multiplicative_error:
            variance[h] = scale**2 * noise * (1 + squared_effects)
            squared_effects += effect[h] ** 2
            continue
        spread = 0.0
        for j in range(h):
            spread += noise * effect[j] ** 2 * second_moment[h - 1 - j]
        second_moment[h] = base[h] ** 2 + spread
        if multiplicative_season:
            # Errors whole cycles earlier moved the seasonal state too, and in step with the level.
            for j in range(period - 1, h, period):
                shared = 2 * effect[j] * base[h - 1 - j] * base[h]
                spread += noise * gamma * (gamma * second_moment[h] + shared)
        variance[h] = scale**2 * (spread + noise * (base[h] ** 2 + spread))
    return mean, variance
