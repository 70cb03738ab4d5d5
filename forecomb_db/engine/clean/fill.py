"""The values that stand in for doubted and absent ones, and the past brought to the present level."""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.engine.clean.reasons import BEFORE_SHIFT, CLOSED, KEPT
from forecomb_db.engine.clean.track import OFF_SEASON, SEASON, SLOPE, SMOOTHING
from forecomb_db.numerics.jit import kernel

VALUES_AFTER = 3
"""A stand-in depends on no more later values than this, so it soon stops changing."""
CLOSED_SPAN = 24
"""A closed period gets the mean of about this many values before it, which gives the models no false news."""


@kernel
def fill(
    x: Floats, y: Floats, logs: bool, track: Floats, offsets: Floats, reasons: Ints, used: Floats
) -> None:
    """Writes `used`. A stand-in is its period's season on a line between the levels before and after.

    `offsets` bring each period of `x` to the present level.
    """
    n, t, kept = len(x), 0, 0
    level, slow, share_sold, factor, offset = np.nan, 0.0, 1.0, 1.0, 0.0
    while t < n:
        if reasons[t] == KEPT:
            if offsets[t] != offset:
                offset, factor = offsets[t], np.exp(offsets[t])
            used[t] = y[t] * factor if logs else y[t] + offset
            reasons[t] = BEFORE_SHIFT if used[t] != y[t] else KEPT
            kept += 1
            rate = 1 / min(kept, CLOSED_SPAN)
            slow += rate * (used[t] - slow)
            if track[SEASON, t] > OFF_SEASON:
                share_sold += rate * ((not np.isnan(x[t])) - share_sold)
            if not np.isnan(x[t]):
                value = x[t] + offset - track[SEASON, t]
                level = (
                    value if np.isnan(level) else level + max(track[SMOOTHING, t], 1 / kept) * (value - level)
                )
            t += 1
            continue

        end = t
        while end < n and reasons[end] != KEPT:
            end += 1
        alpha, total, weights, weight, found = track[SMOOTHING, t], 0.0, 0.0, 1.0, 0
        for later in range(end, n):
            if reasons[later] == KEPT and not np.isnan(x[later]):
                total += weight * (x[later] + offsets[later] - track[SEASON, later])
                weights, weight = weights + weight, weight * (1 - alpha)
            found += reasons[later] == KEPT
            if found == VALUES_AFTER:
                break
        if np.isnan(level):
            level = total / weights if weights else track[SEASON, t]
        # A steady level is known better from its whole past than from the next few values.
        rise = min(1.0, alpha * weights * (1 + (end - t) / 2)) * (total / weights - level) if weights else 0.0
        slope, ahead = track[SLOPE, t] if end == n and alpha == 1 else 0.0, 0.0
        off_season = logs and t > 0 and used[t - 1] <= 0 and (end == n or y[end] <= 0)
        for at in range(t, end):
            ahead, slope = ahead + slope, 0.8 * slope
            value = level + rise * (at + 1 - t) / (end + 1 - t) + ahead + track[SEASON, at]
            used[at] = np.exp(value) if logs else value
            if reasons[at] == CLOSED and kept and not y[at] <= 0:
                used[at] = slow
            elif logs and np.isnan(y[at]):
                used[at] *= 0.0 if off_season else share_sold
        t = end
