"""The running sums behind the `accuracy` and `leaderboard` views."""

from enum import IntEnum

import numpy as np

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.engine.pending import Due
from forecomb_db.engine.shard import Shard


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


def no_sums(shard: Shard) -> Floats:
    """Sum × series × method × backfilled × step."""
    _, steps, methods = shard.values.shape
    return np.zeros((len(Sum), len(shard.panel), methods, 2, steps))


def add_errors(shard: Shard, sums: Floats, due: Due, published: int) -> Bools:
    """Add the errors after each series' last scored period, and say which series, method and flag got any.

    `published` is the method that the others are compared with. Cases are added one by one in order of
    origin, so the sums do not depend on how runs split them.
    """
    spans, horizon = shard.spans, shard.values.shape[1]
    through = due.scored_through[spans.series]
    unscored = np.where(spans.periods > through, shard.aligned(shard.panel.actuals), np.nan)
    open_rows = np.flatnonzero(
        (spans.periods + horizon > through) & (spans.periods >= due.kept_from[spans.series])
    )
    ahead = spans.ahead(unscored, open_rows, horizon)
    touched, flat = np.zeros(sums.shape[1:4], bool), sums.reshape(len(Sum), -1)
    for method in range(shard.values.shape[2]):
        places, steps = np.nonzero(~np.isnan(ahead + shard.values[open_rows, :, method]))
        rows = open_rows[places]
        key = spans.series[rows], method, shard.backfilled[rows, method].astype(np.int64)
        touched[key] = True
        cells = np.ravel_multi_index((*key, steps), sums.shape[1:])
        for name, term in _terms(shard, rows, steps, ahead[places, steps], method, published).items():
            np.add.at(flat[name], cells, np.where(np.isnan(term), 0.0, term))
    return touched


def _terms(
    shard: Shard, rows: Ints, steps: Ints, actual: Floats, method: int, published: int
) -> dict[Sum, Floats | Bools]:
    forecast, scale = shard.values[rows, steps, method], shard.scales[rows]
    error = actual - forecast
    absolute = np.abs(error)
    scaled, theirs = absolute / scale, np.abs(actual - shard.values[rows, steps, published]) / scale
    terms = {
        Sum.N: np.ones(len(rows)),
        Sum.N_SCALED: ~np.isnan(scaled),
        Sum.SCALED: scaled,
        Sum.SMAPE: 200 * absolute / (np.abs(actual) + np.abs(forecast)),
        Sum.SHARED_SCALED: np.where(np.isnan(theirs), 0, scaled),
        Sum.SHARED_PUBLISHED: theirs,
        Sum.ABSOLUTE: absolute,
        Sum.SQUARED: error**2,
        Sum.ERROR: error,
    }
    was_published = shard.publishers[rows] == method
    if not was_published.any():
        return terms
    lo_80, hi_80, lo_95, hi_95 = np.where(was_published, shard.published[rows, steps, 1:].T, np.nan)
    missed = np.maximum(lo_95 - actual, 0) + np.maximum(actual - hi_95, 0)
    msis = (hi_95 - lo_95 + MISS_PENALTY * missed) / scale
    return terms | {
        Sum.N_80: ~np.isnan(lo_80),
        Sum.INSIDE_80: (lo_80 <= actual) & (actual <= hi_80),
        Sum.N_95: ~np.isnan(lo_95),
        Sum.INSIDE_95: missed == 0,
        Sum.N_MSIS: ~np.isnan(msis),
        Sum.MSIS: msis,
    }
