import numpy as np
import pandas as pd
import pytest

from tests.support import file_job, frame, monthly


def test_with_no_errors_yet_the_interval_follows_the_members_own(store, tmp_path):
    walk = 100 + np.random.default_rng(0).normal(size=30).cumsum()
    store.run(file_job(tmp_path, frame("a", walk), horizon=4, forecast={"models": ["naive"], "backfill": 0}))
    latest = store.read("latest_forecasts")
    spread = np.sqrt(np.mean(np.diff(walk) ** 2) * np.arange(1, 5))
    # Somewhat wider, as nothing has yet confirmed it.
    np.testing.assert_allclose(
        (latest.hi_80 - latest.lo_80) / 2, 1.205 * 1.3 * 0.798 * 1.2816 * spread, rtol=0.01
    )


def test_other_levels_are_in_the_intervals_view(store, tmp_path):
    store.run(file_job(tmp_path, monthly(), combine={"levels": [99.5, 50, 80]}))
    latest = store.read("latest_forecasts", series="s0").iloc[0]
    intervals = store.read("intervals", series="s0", origin=latest.origin)
    assert list(intervals.level) == [50, 80, 99.5]
    assert (intervals.hi.diff()[1:] > 0).all()
    assert (latest.lo_80, latest.hi_80) == (intervals.lo[1], intervals.hi[1])
    assert pd.isna(latest.lo_95)
    assert store.read("accuracy", method="var_12").coverage_80.notna().all()


def test_the_median_of_the_members_bounds(store, tmp_path):
    def upper_bound(name, models):
        combine = {"combiners": ["median"], "intervals": "median"}
        store.run(file_job(tmp_path, monthly(1), name=name, forecast={"models": models}, combine=combine))
        return store.read("latest_forecasts", job=name).hi_95[0]

    models = ["naive", "snaive", "naive_trend"]
    assert upper_bound("all", models) == pytest.approx(
        np.median([upper_bound(model, [model]) for model in models])
    )
