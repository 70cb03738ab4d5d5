"""What deserves a look, judged from a series' latest one-step published forecasts.

benchmarks/alerts.py measures how often these thresholds fire, on real series and after injected shifts.
"""

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.core.calendar import DAY, Calendar

HISTORY = 33
FEWEST_ERRORS = 12
NEGLIGIBLE = 1e-6
"""Errors under this share of the actual are rounding."""
OUTLIER_TIMES = 5
DRIFT_PERIODS, DRIFT_TIMES = 8, 2.5
BIAS_PERIODS, BIAS_SHARE = 12, 0.95
NAIVE_PERIODS, NAIVE_TIMES = 24, 1.3


def fresh_periods(calendar: Calendar) -> int:
    """How long an outlier stays on show: three periods, or a day if that is more."""
    return max(3, DAY // calendar.seconds if calendar.within_day else 0)


def lookback(calendar: Calendar) -> int:
    return HISTORY + fresh_periods(calendar)


def find_alerts(actuals: Floats, forecasts: Floats, naive: Floats, fresh: int) -> list[tuple[int, str, str]]:
    """Each alert as (periods before the last, kind, message). Arrays run oldest first, NaN where unknown."""
    (known,) = np.nonzero(~np.isnan(actuals - forecasts))
    if len(known) < FEWEST_ERRORS:
        return []
    errors = (actuals - forecasts)[known]
    errors[np.abs(errors) < NEGLIGIBLE * np.abs(actuals[known])] = 0
    sizes, ages, found = np.abs(errors), len(actuals) - 1 - known, []
    if len(earlier := sizes[ages >= fresh]) >= FEWEST_ERRORS:
        limit = max(OUTLIER_TIMES * earlier.mean(), earlier.max())
        for at in known[(ages < fresh) & (sizes > limit)].tolist():
            message = f"the actual was {actuals[at]:.6g}, far from its forecast of {forecasts[at]:.6g}"
            found.append((len(actuals) - 1 - at, "outlier", message))
    # Most of the recent errors must be large, or one outlier would count as drift.
    if len(earlier := sizes[:-DRIFT_PERIODS]) >= FEWEST_ERRORS:
        recent, usual = np.sort(sizes[-DRIFT_PERIODS:])[DRIFT_PERIODS // 2], earlier.mean()
        if recent > DRIFT_TIMES * usual:
            message = (
                f"the last {DRIFT_PERIODS} errors are typically {recent:.4g}, against {usual:.4g} before"
            )
            found.append((0, "drift", message))
    bias = errors[-BIAS_PERIODS:].mean()
    if abs(bias) > BIAS_SHARE * sizes[-BIAS_PERIODS:].mean():
        side = "low" if bias > 0 else "high"
        found.append(
            (0, "bias", f"the last {BIAS_PERIODS} forecasts were too {side}, by {abs(bias):.4g} on average")
        )
    if len(known) >= NAIVE_PERIODS:
        # Squared errors, since on sparse sales any mean forecast loses to a naive zero in absolute error.
        last = known[-NAIVE_PERIODS:]
        ours, theirs = (
            np.sqrt(each @ each / NAIVE_PERIODS) for each in (sizes[-NAIVE_PERIODS:], (actuals - naive)[last])
        )
        if ours > NAIVE_TIMES * theirs:
            message = (
                f"RMSE over the last {NAIVE_PERIODS} forecasts is {ours:.4g}; "
                f"the naive forecast's is {theirs:.4g}"
            )
            found.append((0, "worse_than_naive", message))
    return found
