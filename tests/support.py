"""Small jobs, data and comparisons for the tests that use a store."""

import subprocess
import sys

import numpy as np
import pandas as pd
from pandas.testing import assert_frame_equal

from forecomb_db import Job
from forecomb_db.store.connection import connect

FORECOMB = [sys.executable, "-m", "forecomb_db"]
CHEAP_MODELS = ["naive", "snaive", "ma"]
NUMBER_VIEWS = (
    "actuals",
    "forecasts",
    "published_forecasts",
    "weights",
    "errors",
    "accuracy",
    "leaderboard",
    "alerts",
)


def monthly(series=3, months=40, seed=0, start="2018-01-01"):
    """Seasonal, trending, noisy series named s0, s1, … in a long frame."""
    random, t = np.random.default_rng(seed), np.arange(months)
    periods = pd.date_range(start, periods=months, freq="MS")
    return pd.concat(
        [
            frame(
                f"s{at}",
                (100 + 20 * at + t + 10 * np.sin(t * np.pi / 6 + at) + random.normal(0, 4, months)).round(2),
                periods,
            )
            for at in range(series)
        ],
        ignore_index=True,
    )


def frame(name, values, periods=None):
    periods = pd.date_range("2010-01-01", periods=len(values), freq="MS") if periods is None else periods
    return pd.DataFrame({"series": name, "period": periods, "value": values})


def file_job(folder, data, *, name="sales", source=None, forecast=None, combine=None, **keys):
    """Save `data` as the job's file, replacing any earlier one, and return a quick job on it."""
    data.to_csv(folder / f"{name}.csv", index=False)
    return Job(
        source={"file": folder / f"{name}.csv", **(source or {})},
        forecast={"models": CHEAP_MODELS, "min_train": 14, "backfill": "all", **(forecast or {})},
        combine={"combiners": ["var_12", "mean"], **(combine or {})},
        **keys,
    )


def sql(url, statement, parameters=None):
    """Run one statement, commit, and return its rows if it has any."""
    with connect(url) as connection:
        cursor = connection.execute(statement, parameters)
        return cursor.fetchall() if cursor.description else None


def forecomb(*arguments, **options):
    return subprocess.run(
        [*FORECOMB, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options
    )


def assert_same_numbers(one, other, *, ignore=(), views=NUMBER_VIEWS, rtol=0.0):
    """Two stores agree in everything but when, and by which run, it was written."""
    for view in views:
        left, right = (
            store.read(view).drop(columns=["run_id", "issued_at", "recorded_at", *ignore], errors="ignore")
            for store in (one, other)
        )
        assert len(left) or view == "alerts", f"{view} is empty"
        assert_frame_equal(left, right, obj=view, check_exact=not rtol, **({"rtol": rtol} if rtol else {}))
