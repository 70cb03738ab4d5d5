"""What deserves a look, judged from a series' latest one-step published forecasts.

benchmarks/alerts.py measures how often these thresholds fire, on real series and after injected shifts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Bools, Floats
from forecomb_db.core.calendar import DAY, Calendar
from forecomb_db.engine.limits import Limits, within
from forecomb_db.engine.shard import Shard
from forecomb_db.job.plan import Plan

HISTORY = 33
FEWEST_ERRORS = 12
NEGLIGIBLE = 1e-6
"""Errors under this share of the actual are rounding."""
OUTLIER_TIMES = 5
DRIFT_PERIODS, DRIFT_TIMES = 8, 2.5
BIAS_PERIODS, BIAS_SHARE = 12, 0.95
NAIVE_PERIODS, NAIVE_TIMES = 24, 1.3
NEAR_100 = 90


def fresh_periods(calendar: Calendar) -> int:
    """How long an outlier stays on show: three periods, or a day if that is more."""
    return max(3, DAY // calendar.seconds if calendar.within_day else 0)


def lookback(calendar: Calendar) -> int:
    return HISTORY + fresh_periods(calendar)


class Alert(NamedTuple):
    series: int
    age: int
    """Periods before the series' newest."""
    kind: str
    message: str


def shard_alerts(plan: Plan, shard: Shard) -> list[Alert]:
    calendar, panel, series = plan.calendar, shard.panel, np.arange(len(shard.panel))[:, None]
    periods = panel.newest[:, None] + np.arange(1 - lookback(calendar), 1)
    actuals = panel.spans.at(panel.targets, series, periods)
    forecasts = shard.spans.at(shard.published[:, 0, 0], series, periods - 1)
    naive = panel.spans.at(panel.filled, series, periods - 1)
    return [*find_alerts(actuals, forecasts, naive, fresh_periods(calendar)), *_ceiling_alerts(plan, shard)]


def _ceiling_alerts(plan: Plan, shard: Shard) -> Iterator[Alert]:
    """A series that may be a share: it was held at a ceiling that the job did not give, or it passes 100."""
    if plan.ceiling is not None or not plan.clean:
        return
    newest, panel = shard.spans.offsets[1:] - 1, shard.panel
    ceilings, lasts = Limits.of(plan, shard).ceilings[newest], panel.spans.offsets[1:] - 1
    values, highest = (np.fmax.reduce(shard.published[newest, :, :end], axis=(1, 2)) for end in (1, 5))
    for series in np.flatnonzero(highest >= ceilings).tolist():
        message = f"it was never over {ceilings[series]:g}, so it is taken for a share and held there"
        yield Alert(series, 0, "ceiling", f"{message}. `ceiling` sets another limit")
    fractional = panel.count(panel.actuals % 1 > 0)[lasts] > 0
    near = np.maximum.reduceat(panel.filled, panel.spans.offsets[:-1]) >= NEAR_100
    passes = (values > 100) | ((highest > 100) & fractional)
    for series in np.flatnonzero(within(panel, 100)[lasts] & near & passes).tolist():
        message = "it was never over 100, and its forecast or bounds are. If it is a percentage, set `ceiling = 100`"
        yield Alert(series, 0, "ceiling", message)


def find_alerts(actuals: Floats, forecasts: Floats, naive: Floats, fresh: int) -> Iterator[Alert]:
    """Arrays are series × period, oldest first, and NaN where unknown."""
    # Each series' known errors are moved to the end, so that the last columns are its last errors.
    order = np.argsort(~np.isnan(actuals - forecasts), axis=1, kind="stable")
    actuals, forecasts, naive = (np.take_along_axis(each, order, 1) for each in (actuals, forecasts, naive))
    errors, ages = actuals - forecasts, actuals.shape[1] - 1 - order
    known = ~np.isnan(errors)
    errors[np.abs(errors) < NEGLIGIBLE * np.abs(actuals)] = 0
    sizes = np.abs(errors)

    earlier = known & (ages >= fresh)
    largest = sizes.max(axis=1, where=earlier, initial=0)
    limits = np.maximum(OUTLIER_TIMES * _usual(sizes, earlier), largest)
    for series, at in np.argwhere((ages < fresh) & (sizes > limits[:, None])).tolist():
        message = (
            f"the actual was {actuals[series, at]:.6g}, far from its forecast of {forecasts[series, at]:.6g}"
        )
        yield Alert(series, int(ages[series, at]), "outlier", message)

    # Most of the recent errors must be large, or one outlier would count as drift.
    recent = np.sort(sizes[:, -DRIFT_PERIODS:], axis=1)[:, DRIFT_PERIODS // 2]
    usual = _usual(sizes[:, :-DRIFT_PERIODS], known[:, :-DRIFT_PERIODS])
    for series in np.flatnonzero(recent > DRIFT_TIMES * usual).tolist():
        message = f"the last {DRIFT_PERIODS} errors are typically {recent[series]:.4g}"
        yield Alert(series, 0, "drift", f"{message}, against {usual[series]:.4g} before")

    bias = errors[:, -BIAS_PERIODS:].mean(axis=1)
    for series in np.flatnonzero(np.abs(bias) > BIAS_SHARE * sizes[:, -BIAS_PERIODS:].mean(axis=1)).tolist():
        side, amount = "low" if bias[series] > 0 else "high", abs(bias[series])
        message = f"the last {BIAS_PERIODS} forecasts were too {side}, by {amount:.4g} on average"
        yield Alert(series, 0, "bias", message)

    # Squared errors, since on sparse sales any mean forecast loses to a naive zero in absolute error.
    ours, theirs = (
        np.sqrt((each[:, -NAIVE_PERIODS:] ** 2).mean(axis=1)) for each in (sizes, actuals - naive)
    )
    for series in np.flatnonzero(ours > NAIVE_TIMES * theirs).tolist():
        message = f"RMSE over the last {NAIVE_PERIODS} forecasts is {ours[series]:.4g}"
        yield Alert(series, 0, "worse_than_naive", f"{message}; the naive forecast's is {theirs[series]:.4g}")


def _usual(sizes: Floats, counted: Bools) -> Floats:
    """By series: the mean of the counted sizes; NaN where they are too few."""
    counts = counted.sum(axis=1)
    return sizes.sum(axis=1, where=counted) / np.where(counts >= FEWEST_ERRORS, counts, np.nan)


def shares_warning(count: int) -> str:
    return (
        f"{count:,} series may be shares or percentages, and the forecasts reach 1 or 100 (see the `alerts` view). "
        "`ceiling` under [forecast] sets the limit."
    )
