"""Whether a regressor or a holiday may account for a surprising actual, as far as was known when it came."""

import numpy as np

from forecomb_db.core.arrays import Bools, Ints
from forecomb_db.core.panel import Panel
from forecomb_db.models.drivers.dates import DAYS_AROUND

PERIODS_BEFORE = 8


def has_cause(panel: Panel, rows: Ints) -> Bools:
    """By row of the panel: a regressor has just changed, or a holiday is near."""
    known, series, periods = panel.regressors, panel.spans.series[rows], panel.spans.periods[rows]
    assert known is not None
    now, found = known.at(series, periods, periods), np.zeros(len(rows), bool)
    for lag in range(1, PERIODS_BEFORE + 1):
        before = known.at(series, np.maximum(periods - lag, panel.spans.starts[series]), periods)
        found |= ((now != before) & ~(np.isnan(now) & np.isnan(before))).any(axis=1)
    if known.holidays and len(rows):
        firsts, ends = known.holidays.days_of(periods)
        for at in np.flatnonzero(~found).tolist():
            days = known.holidays.known(series[at], periods[at])["day"]
            found[at] = ((firsts[at] - DAYS_AROUND <= days) & (days < ends[at] + DAYS_AROUND)).any()
    return found
