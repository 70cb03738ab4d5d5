"""Periods by the local clock."""

from zoneinfo import ZoneInfo

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.calendar import Calendar


def local_periods(calendar: Calendar, periods: Ints) -> Ints:
    """Period numbers by the wall clock, such that days begin at multiples of the periods in a day."""
    if not calendar.within_day:
        return periods
    times = calendar.starts(periods)
    if calendar.timezone != "UTC":
        import pandas as pd

        local = pd.DatetimeIndex(times, tz="UTC").tz_convert(ZoneInfo(calendar.timezone))
        times = local.tz_localize(None).to_numpy().astype("datetime64[s]")
    return times.astype(np.int64) // calendar.seconds
