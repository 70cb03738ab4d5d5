import numpy as np
import pandas as pd
import pytest

from forecomb_db.core.panel import Panel
from forecomb_db.core.spans import Spans
from forecomb_db.engine.intervals import Errors, calibrate
from forecomb_db.engine.shard import Shard
from tests.support import file_job, frame, monthly


@pytest.mark.parametrize("claimed_spread", [0.1, 10.0, np.nan])
def test_intervals_cover_heavy_tailed_errors_of_any_size_whatever_the_members_claim(claimed_spread):
    random, spans = np.random.default_rng(1), Spans.between([0] * 60, [159] * 60)
    sizes = 10.0 ** random.uniform(-3, 6, (60, 1))
    actuals = (sizes * random.standard_t(3, (60, 160)).cumsum(axis=1)).ravel()
    shard = Shard.empty(Panel(list(map(str, range(60))), spans, actuals), spans.starts, 3, 1)
    shard.values[:], shard.spreads[:] = actuals[:, None, None], claimed_spread * sizes[spans.series, None]
    errors, rows = Errors(shard, 0, 3), np.flatnonzero((spans.periods >= 80) & (spans.periods < 157))
    multiples = calibrate([errors], np.arange(80, 157), 3, (80, 95)).at(spans.periods[rows])
    inside = errors.sizes[rows, :, None] <= errors.widths(rows)[..., None] * multiples
    np.testing.assert_allclose(inside.mean(axis=0), [[0.8, 0.95]] * 3, atol=0.015)


def test_with_no_errors_yet_the_interval_is_the_members_own(store, tmp_path):
    walk = 100 + np.random.default_rng(0).normal(size=30).cumsum()
    store.run(file_job(tmp_path, frame("a", walk), horizon=4, forecast={"models": ["naive"], "backfill": 0}))
    latest = store.read("latest_forecasts")
    spread = np.sqrt(np.mean(np.diff(walk) ** 2) * np.arange(1, 5))
    np.testing.assert_allclose(latest.hi_95 - latest.value, 1.959964 * spread, rtol=1e-6)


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
