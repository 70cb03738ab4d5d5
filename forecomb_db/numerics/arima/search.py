"""Maximum likelihood for given orders, and the stepwise search of Hyndman and Khandakar (2008)."""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.numerics.arima.differencing import moments
from forecomb_db.numerics.arima.filter import residuals
from forecomb_db.numerics.arima.polynomials import CONSTANT, SEASONAL_AR, factor, in_every_lane, roots_beyond
from forecomb_db.numerics.jit import kernel
from forecomb_db.numerics.least_squares import minimise

LARGEST_REFLECTION = 0.999
MOST_MODELS = 94
MOST_ITERATIONS = 50
ROUGH, FINE = 0.05, 0.001
"""Estimation stops when an iteration lowers the deviance by less: while searching, and for the winner."""

_PAIRS = [(-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1)]
MOVES = np.array(
    [(0, 0, *pair, 0) for pair in _PAIRS]
    + [(*pair, 0, 0, 0) for pair in _PAIRS]
    + [(0, 0, 0, 0, -1), (0, 0, 0, 0, 1)]
)
STARTS = np.array([(2, 2, 1, 1, 1), (0, 0, 0, 0, 1), (1, 0, 1, 0, 1), (0, 1, 0, 1, 1), (0, 0, 0, 0, 0)])


@kernel
def estimate(w: Floats, orders: Ints, season: int, x: Floats, exact: bool, precision: float) -> float:
    """Move `x` to the maximum of the likelihood, and return the deviance less n·(1 + log 2π).

    `w` should have a standard deviation near 1. Unless `exact`, the likelihood is the conditional one.
    """
    n, count = len(w), len(x)
    lower, upper, centre = np.empty(count), np.empty(count), 0.0
    for i in range(count):
        lower[i], upper[i] = -LARGEST_REFLECTION, LARGEST_REFLECTION
    if orders[CONSTANT]:
        centre = x[count - 1]
        x[count - 1], lower[count - 1], upper[count - 1] = 0.0, -np.inf, np.inf
    data = (w, orders, season, centre, exact)
    # Capped, so that a long series takes no more iterations than a short one.
    tolerance = precision / min(n, 1000)
    squares = minimise(residuals, data, x, lower, upper, n, MOST_ITERATIONS, tolerance)
    if orders[CONSTANT]:
        x[count - 1] += centre
    return n * np.log(max(squares / n, 1e-20))


@kernel
def penalty(parameters: int, n: int) -> float:
    """What the AICc adds to the deviance, for this many parameters beside the variance."""
    if n <= 3:
        # The correction would rule out even a mean.
        return 2.0 * (parameters + 1) if parameters < 2 else np.inf
    spare = n - parameters - 2
    return 2.0 * (parameters + 1) * n / spare if spare > 0 else np.inf


@kernel
def _well_inside(x: Floats, orders: Ints, radius: float) -> bool:
    """Whether the roots of the two non-seasonal factors lie beyond `radius`.

    A seasonal root next to the unit circle is welcome: that is how a fixed seasonal pattern looks.
    """
    parameters, inside = in_every_lane(x), True
    for kind in range(SEASONAL_AR):
        inside &= roots_beyond(factor(parameters, orders, kind), radius)
    return inside


@kernel
def _resized(x: Floats, orders: Ints, new_orders: Ints, mean: float) -> Floats:
    """Starting values for other orders: each factor keeps its first parameters, and new ones are neutral."""
    count = 0
    for order in new_orders:
        count += order
    resized, source, target = np.empty(count), 0, 0
    for kind in range(len(orders)):
        for i in range(new_orders[kind]):
            neutral = mean if kind == CONSTANT else 0.0
            resized[target + i] = x[source + i] if i < orders[kind] else neutral
        source, target = source + orders[kind], target + new_orders[kind]
    return resized


@kernel
def fit(
    w: Floats, season: int, orders: Ints, x: Floats, limits: Ints, regressors: int, radius: float, exact: bool
) -> tuple[Ints, Floats, float]:
    """`stepwise` if there are `limits`, else `estimate`. With one entry, what they share is compiled once."""
    if len(limits):
        return stepwise(w, season, limits, regressors, radius, exact)
    return orders, x, estimate(w, orders, season, x, exact, FINE)


@kernel
def stepwise(
    w: Floats, season: int, limits: Ints, regressors: int, radius: float, exact: bool
) -> tuple[Ints, Floats, float]:
    """From the best of STARTS, move to the first neighbour with a lower AICc until there is none.

    The rows of `limits` are the lowest and highest orders. Models with a root within `radius` are passed
    over. `regressors` parameters have been spent on `w` already. Returns orders, parameters and AICc,
    which is infinite if no model fits.
    """
    mean, kinds = moments(w)[0], len(STARTS[0])
    tried, count, blank = np.empty((MOST_MODELS, kinds), np.int64), 0, np.zeros(kinds, np.int64)
    best, best_x, best_score = blank, np.empty(0), np.inf
    move = -len(STARTS)
    while move < len(MOVES) and count < MOST_MODELS:
        starting, orders = move < 0, tried[count]
        for kind in range(kinds):
            wanted = STARTS[move + len(STARTS), kind] if starting else best[kind] + MOVES[move, kind]
            orders[kind] = min(max(wanted, limits[0, kind]), limits[1, kind])
        move += 1
        seen = False
        for earlier in range(count):
            same = True
            for kind in range(kinds):
                same &= tried[earlier, kind] == orders[kind]
            seen |= same
        if seen:
            continue
        trial = _resized(best_x, blank if starting else best, orders, mean)
        count += 1
        score = penalty(len(trial) + regressors, len(w))
        if score < np.inf:
            score += estimate(w, orders, season, trial, exact, ROUGH)
        if score < best_score and _well_inside(trial, orders, radius):
            best, best_x, best_score = orders, trial, score
            move = min(move, 0)
    return best, best_x, best_score
