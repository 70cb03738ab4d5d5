"""The running sums behind the `accuracy` and `leaderboard` views."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.series import Grid


class Sum(IntEnum):
    """Stored in this order. The views count from 1."""

    N = 0
    N_SCALED = 1
    SCALED = 2
    SMAPE = 3
    SHARED_SCALED = 4
    """The scaled error where the published method has one too, and then the published method's."""
    SHARED_PUBLISHED = 5
    ABSOLUTE = 6
    SQUARED = 7
    ERROR = 8
    N_80 = 9
    INSIDE_80 = 10
    N_95 = 11
    INSIDE_95 = 12
    N_MSIS = 13
    MSIS = 14


TOTALS = Sum.ABSOLUTE
"""The leaderboard needs only the sums before this one."""
MISS_PENALTY = 2 / 0.05


@dataclass(frozen=True, slots=True)
class Bounds:
    """The published intervals, on the rows of a grid."""

    methods: Ints
    """By origin: the column of the method that was published, or -1."""
    values: Floats
    """Origin × step × (lo_80, hi_80, lo_95, hi_95)."""


def add_errors(
    sums: Floats, actuals: Floats, scales: Floats, grid: Grid, published: int, bounds: Bounds
) -> Bools:
    """Add each case to `sums` (method × backfilled × step × sum), and say which method and flag got any.

    `actuals` is origin × step, NaN for a case that does not count; `published` is the column of the method
    that the others are compared with. Cases are added one by one in order of origin, so the sums do not
    depend on how runs split them.
    """
    rows, steps, methods = np.nonzero(~np.isnan(actuals[:, :, None] + grid.values))
    actual, forecast, scale = actuals[rows, steps], grid.values[rows, steps, methods], scales[rows]
    error = actual - forecast
    absolute, size = np.abs(error), np.abs(actual) + np.abs(forecast)
    scaled, theirs = absolute / scale, np.abs(actual - grid.values[rows, steps, published]) / scale
    own_bounds = np.where(bounds.methods[rows] == methods, bounds.values[rows, steps].T, np.nan)
    lo_80, hi_80, lo_95, hi_95 = own_bounds
    missed = np.maximum(lo_95 - actual, 0) + np.maximum(actual - hi_95, 0)
    msis = (hi_95 - lo_95 + MISS_PENALTY * missed) / scale
    terms = {
        Sum.N: np.ones(len(rows)),
        Sum.N_SCALED: ~np.isnan(scaled),
        Sum.SCALED: scaled,
        Sum.SMAPE: 200 * absolute / size,
        Sum.SHARED_SCALED: np.where(np.isnan(theirs), 0, scaled),
        Sum.SHARED_PUBLISHED: theirs,
        Sum.ABSOLUTE: absolute,
        Sum.SQUARED: error**2,
        Sum.ERROR: error,
        Sum.N_80: ~np.isnan(lo_80),
        Sum.INSIDE_80: (lo_80 <= actual) & (actual <= hi_80),
        Sum.N_95: ~np.isnan(lo_95),
        Sum.INSIDE_95: missed == 0,
        Sum.N_MSIS: ~np.isnan(msis),
        Sum.MSIS: msis,
    }
    table = np.array([terms[name] for name in sorted(terms)], float).T
    table[np.isnan(table)] = 0
    flags = grid.backfilled[rows, methods].astype(np.int64)
    np.add.at(sums, (methods, flags, steps), table)
    touched = np.zeros(sums.shape[:2], bool)
    touched[methods, flags] = True
    return touched


def trimmed(sums: Floats) -> Floats:
    """Step × sum, without the last steps and the interval sums where they hold nothing."""
    while not sums.item(-1, Sum.N):
        sums = sums[:-1]
    return sums if np.count_nonzero(sums[:, Sum.N_80 :]) else sums[:, : Sum.N_80]
