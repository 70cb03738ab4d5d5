"""Bounded Levenberg–Marquardt for filters that run many parameter vectors at once.

A model is a kernel `residuals(data, parameters, out)`. Column j of `parameters` (parameters × lanes) is
one parameter vector, and the kernel writes its residuals to column j of `out` (residuals × lanes). With
the lanes innermost the filter vectorises, so one pass gives a whole finite-difference Jacobian and one
more tries several dampings. A lane with a non-finite residual counts as inadmissible.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.numerics.jit import dot, kernel
from forecomb_db.numerics.lanes import LANES, get, put, spread

DIFFERENCE_STEP = 1e-7
STRETCH = 64


@kernel
def minimise(
    residuals: Callable[[Any, Floats, Floats], None],
    data: Any,
    x: Floats,
    lower: Floats,
    upper: Floats,
    size: int,
    iterations: int,
    tolerance: float,
    haste: float = 1.0,
) -> float:
    """Move `x` in place towards the least sum of `size` squared residuals, and return that sum.

    Parameters should be of order 1. Stops when the sum falls, or is predicted to fall, by less than the
    share `tolerance`; a `haste` above 1 makes a step that gains up to so many times that the last one.
    Returns infinity if the start is inadmissible.
    """
    count = len(x)
    width = (count + LANES) // LANES * LANES
    probes, probed = np.empty((count, width)), np.empty((size, width))
    trials, tried = np.empty((count, LANES)), np.empty((size, LANES))
    curvature, gradient = np.empty((count, count)), np.empty(count)
    damping, best = 1e-2, np.inf
    for _ in range(max(iterations, 1)):
        _lay_probes(x, upper, probes)
        residuals(data, probes, probed)
        best = _normal_equations(probes, probed, curvature, gradient)
        if not np.isfinite(best):
            return np.inf
        if iterations == 0 or count == 0:
            break
        if _lay_trials(x, lower, upper, curvature, gradient, damping, trials) <= tolerance * best:
            break
        residuals(data, trials, tried)
        lane, found = _best_lane(tried)
        if found < best:
            for i in range(count):
                x[i] = trials[i, lane]
            damping = max(_damping_of(damping, lane), 1e-6)
            gain, best = best - found, found
            if gain <= haste * tolerance * best:
                break
        elif damping > 10.0:
            break
        else:
            damping = _damping_of(damping, LANES + 2)
    return best


@kernel
def _damping_of(damping: float, lane: int) -> float:
    return damping * 4.0 ** (lane - 3.0)


@kernel
def _lay_probes(x: Floats, upper: Floats, probes: Floats) -> None:
    """Lane i nudges parameter i; the remaining lanes hold `x` itself."""
    for i in range(len(x)):
        for lane in range(probes.shape[1]):
            probes[i, lane] = x[i]
        probes[i, i] += DIFFERENCE_STEP if x[i] + DIFFERENCE_STEP <= upper[i] else -DIFFERENCE_STEP


@kernel
def _normal_equations(probes: Floats, probed: Floats, curvature: Floats, gradient: Floats) -> float:
    """Fill J'J and J'r, and return r'r."""
    count, size = len(gradient), len(probed)
    columns = np.empty((count + 1, size))
    for t in range(size):
        columns[count, t] = probed[t, count]
    # In stretches that stay in the processor's first cache.
    for first in range(0, size, STRETCH):
        for i in range(count):
            inverse_step = 1.0 / (probes[i, i] - probes[i, count])
            for t in range(np.uint64(first), np.uint64(first + STRETCH if first + STRETCH < size else size)):
                columns[i, t] = (probed[t, i] - columns[count, t]) * inverse_step
    for i in range(count):
        slope = dot(columns[i], columns[count])
        if not np.isfinite(slope):
            # The nudge left the admissible region: hold this parameter still.
            slope = 0.0
            for t in range(size):
                columns[i, t] = 0.0
        gradient[i] = slope
        for j in range(i + 1):
            curvature[i, j] = curvature[j, i] = dot(columns[i], columns[j])
    return dot(columns[count], columns[count])


@kernel
def _lay_trials(
    x: Floats,
    lower: Floats,
    upper: Floats,
    curvature: Floats,
    gradient: Floats,
    damping: float,
    trials: Floats,
) -> float:
    """One damped step in each lane, clipped to the bounds. Returns the fall that the boldest predicts."""
    free = np.empty(len(x), np.int64)
    count = 0
    for i in range(len(x)):
        for lane in range(LANES):
            trials[i, lane] = x[i]
        held = (x[i] <= lower[i] and gradient[i] > 0) or (x[i] >= upper[i] and gradient[i] < 0)
        if not held and curvature[i, i] > 1e-30 and lower[i] < upper[i]:
            free[count] = i
            count += 1
    # An LDL' factorisation for each lane at once.
    factor, pivot, step = np.empty((count * count, LANES)), np.empty((count, LANES)), np.empty((count, LANES))
    boost, row = np.empty(LANES), np.empty((count, LANES))
    for lane in range(LANES):
        boost[lane] = 1.0 + _damping_of(damping, lane)
    for i in range(count):
        for j in range(i + 1):
            entry = spread(curvature[free[i], free[j]])
            put(row, j, entry * get(boost, 0) if i == j else entry)
            entry = get(row, j)
            for k in range(j):
                entry = entry - get(row, k) * get(factor, j * count + k)
            put(row, j, entry)
            if j < i:
                put(factor, i * count + j, entry * get(pivot, j))
        put(pivot, i, spread(1.0) / get(row, i))
        entry = spread(-gradient[free[i]])
        for k in range(i):
            entry = entry - get(factor, i * count + k) * get(step, k)
        put(step, i, entry)
    predicted = 0.0
    for i in range(count - 1, -1, -1):
        predicted += step[i, 0] ** 2 * pivot[i, 0]
        put(step, i, get(step, i) * get(pivot, i))
        for k in range(i + 1, count):
            put(step, i, get(step, i) - get(factor, k * count + i) * get(step, k))
        at = free[i]
        for lane in range(LANES):
            trials[at, lane] = min(max(x[at] + step[i, lane], lower[at]), upper[at])
    return predicted


@kernel
def _best_lane(tried: Floats) -> tuple[int, float]:
    totals, squares = np.empty(LANES), spread(0.0)
    for t in range(len(tried)):
        squares = squares + get(tried, t) * get(tried, t)
    put(totals, 0, squares)
    best, least = 0, np.inf
    for lane in range(LANES):
        if totals[lane] < least:
            best, least = lane, totals[lane]
    return best, least
