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
from forecomb_db.numerics.lanes import LANES, get, put, spread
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
    blocks, row, one = lanes.shape[1] // LANES, SEASONS, spread(1.0)
    for t in range(len(y)):
        actual = spread(y[t])
        for block in range(blocks):
            alpha, gamma_share = get(lanes, ALPHA * blocks + block), get(lanes, GAMMA_SHARE * blocks + block)
            growth = get(lanes, PHI * blocks + block) * get(lanes, SLOPE * blocks + block)
            base, index = get(lanes, LEVEL * blocks + block) + growth, get(lanes, row * blocks + block)
            if multiplicative_season:
                error = actual - base * index
                relative = error / (base * index)
                shift = alpha * base * relative
                put(lanes, row * blocks + block, index + gamma_share * (one - alpha) * index * relative)
            else:
                error = actual - base - index
                shift = alpha * error
                put(lanes, row * blocks + block, index + gamma_share * (error - shift))
            put(lanes, LEVEL * blocks + block, base + shift)
            put(lanes, SLOPE * blocks + block, growth + get(lanes, BETA_SHARE * blocks + block) * shift)
            put(errors, t * blocks + block, error)
        row = row + 1 if row + 1 < len(lanes) else SEASONS


@kernel
def _rescale_relative(y: Floats, errors: Floats) -> None:
    """Relative errors times the geometric mean of the fits: least squares on these is maximum likelihood."""
    size, blocks = len(errors), errors.shape[1] // LANES
    product, scale = np.empty(blocks * LANES), np.empty(blocks * LANES)
    for lane in range(len(scale)):
        product[lane] = scale[lane] = 1.0
    for t in range(size):
        for block in range(blocks):
            error = get(errors, t * blocks + block)
            fit = spread(y[t]) - error
            put(errors, t * blocks + block, error / fit)
            put(product, block, get(product, block) * fit)
        if t % 8 == 7 or t == size - 1:
            # Powers are slow, so take one only when the product nears the limits of a float.
            for lane in range(len(scale)):
                whole = abs(product[lane])
                if t == size - 1 or not 1e-150 < whole < 1e150:
                    scale[lane] *= whole ** (1 / size) if whole > 0 else np.nan
                    product[lane] = 1.0
    for t in range(size):
        for block in range(blocks):
            put(errors, t * blocks + block, get(errors, t * blocks + block) * get(scale, block))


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
    blocks = width // LANES
    for block in range(blocks):
        for i in range(len(parameters)):
            put(lanes, i * blocks + block, spread(parameters[i]))
        for i in range(len(free)):
            put(lanes, free[i] * blocks + block, get(trials, i * blocks + block))
    residuals(y, switches, lanes, out)


@kernel
def optimise(y: Floats, switches: Switches, parameters: Floats, free: Ints, tolerance: float) -> None:
    """Move `parameters[free]` in place towards the greatest likelihood."""
    x, lower, upper = np.empty(len(free)), np.empty(len(free)), np.empty(len(free))
    for i in range(len(free)):
        at = free[i]
        x[i] = parameters[at]
        lower[i], upper[i] = (LOWER[at], UPPER[at]) if at < LEVEL else (-np.inf, np.inf)
    data = (y, switches, parameters, free)
    minimise(_residuals_of_free, data, x, lower, upper, len(y), ITERATIONS, tolerance, HASTE)
    for i in range(len(free)):
        parameters[free[i]] = x[i]


@kernel
def advance(y: Floats, switches: Switches, parameters: Floats) -> tuple[Floats, float, float]:
    """The parameters with the last states, next season first; and the sums of squared noise and `residuals`."""
    lanes, errors = np.empty((len(parameters), LANES)), np.empty((len(y), LANES))
    for i in range(len(parameters)):
        put(lanes, i, spread(parameters[i]))
    _filter(y, switches[1], lanes, errors)
    noise = squares = 0.0
    for t in range(len(y)):
        error = errors[t, 0] / (y[t] - errors[t, 0]) if switches[0] else errors[t, 0]
        noise += error * error
    if switches[0]:
        _rescale_relative(y, errors)
    for t in range(len(y)):
        squares += errors[t, 0] * errors[t, 0]
    final, period = np.empty(len(parameters)), len(parameters) - SEASONS
    for i in range(len(parameters)):
        final[i] = lanes[i if i < SEASONS else SEASONS + (len(y) + i - SEASONS) % period, 0]
    return final, noise, squares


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
        carried = 0.0
        for j in range(h):
            carried += noise * effect[j] ** 2 * second_moment[h - 1 - j]
        second_moment[h] = base[h] ** 2 + carried
        if multiplicative_season:
            # Errors whole cycles earlier moved the seasonal state too, and in step with the level.
            for j in range(period - 1, h, period):
                shared = 2 * effect[j] * base[h - 1 - j] * base[h]
                carried += noise * gamma * (gamma * second_moment[h] + shared)
        variance[h] = scale**2 * (carried + noise * (base[h] ** 2 + carried))
    return mean, variance
