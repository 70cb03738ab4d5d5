"""The default job's newest forecast of one series, with no store."""

import numpy as np
import pandas as pd

from forecomb_db.core.calendar import calendar_for
from forecomb_db.core.spans import Spans
from forecomb_db.core.stages import Stage
from forecomb_db.job.job import load_spec
from forecomb_db.job.planning import make_plan
from forecomb_db.runner.in_memory import first_run
from forecomb_db.runner.workers import LocalWorkers

FREQUENCIES = {"MS": "monthly", "QS": "quarterly", "W-MON": "weekly", "D": "daily", "B": "business_daily"}
FREQUENCIES |= {"h": "hourly", "15min": "15min", "30min": "30min", "2W-MON": "2w"}


def published(times, y, frequency, timezone="UTC", **forecast):
    """`times` run on beyond `y` for the horizon. Returns the forecasts by time."""
    stamps = (times.tz_convert(None) if times.tz else times).to_numpy("datetime64[s]")
    calendar = calendar_for(FREQUENCIES[frequency], stamps, timezone)
    keys = {"horizon": len(times) - len(y), "forecast": {"backfill": 0, **forecast}}
    plan = make_plan(load_spec(None, {"name": "test", "source": {"table": "none"}, **keys}), calendar)
    periods = calendar.periods(stamps)
    panel = plan.panel(["only"], Spans.between([periods[0]], [periods[len(y) - 1]]), np.asarray(y, float))
    (part,) = first_run(plan, panel, LocalWorkers(1), Stage.COMBINE)
    return pd.Series(part.shard.values[-1, :, plan.published_column], times[len(y) :])


def noisy(means, size=0.05, seed=0):
    return np.asarray(means) * np.exp(np.random.default_rng(seed).normal(0, size, len(means)))


def share_missed(forecasts, means):
    """The absolute error from the true means that end the series, as a share of their total."""
    truth = np.asarray(means)[-len(forecasts) :]
    return np.abs(forecasts.to_numpy() - truth).sum() / truth.sum()
