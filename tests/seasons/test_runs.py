"""Calendar effects and the local clock in a store."""

import numpy as np
import pandas as pd
import pytest

from forecomb_db import Store
from forecomb_db.engine.seasons.effects import Estimator
from tests.seasons.support import noisy
from tests.support import assert_same_numbers, file_job, frame, sql

MODELS = {"models": ["ses", "snaive"], "calendar_effects": True}


def months():
    year = [0, 0, 0, 0, 120, 400, 700, 600, 150, 0, 0, 0.0]
    return frame("ices", noisy(np.resize(year, 31)), pd.date_range("2021-01-01", periods=31, freq="MS")), {}


def days():
    times = pd.date_range("2022-01-01", periods=730)
    means = (100 + 50 * np.sin(times.dayofyear / 58.1)) * (1 + (times.day == 1))
    return frame("shop", noisy(means), times), {}


def quarter_hours():
    times = pd.date_range(end="2025-10-26 01:30", periods=400, freq="15min", tz="UTC")
    hours = times.tz_convert("Europe/London").hour
    return frame("calls", noisy(10.0 + hours), times), {"timezone": "Europe/London"}


@pytest.mark.parametrize("make", [months, days, quarter_hours])
def test_replay_equals_live_across_a_checkpoint_or_a_clock_change(make, new_store, tmp_path):
    data, keys = make()
    forecast = MODELS | {"min_train": len(data) - 4}
    with new_store() as live, new_store() as replayed:
        for size in range(len(data) - 4, len(data) + 1):
            job = file_job(tmp_path, data[:size], forecast=forecast, horizon=3, **keys)
            live.run(job, workers=1)
        replayed.run(job, workers=1)
        views = ("forecasts", "published_forecasts", "weights")
        assert_same_numbers(live, replayed, ignore=["backfilled"], views=views)


def test_effects_are_estimated_again_only_when_their_history_changes_or_they_are_damaged(
    store: Store, tmp_path, monkeypatch
):
    data, estimated, estimate = months()[0], [], Estimator.estimate
    monkeypatch.setattr(Estimator, "estimate", lambda *given: estimated.append(given[2]) or estimate(*given))

    def estimates(size):
        estimated.clear()
        store.run(file_job(tmp_path, data[:size], forecast=MODELS | {"min_train": 24}), workers=1)
        return estimated

    assert estimates(24) == [24]
    assert estimates(25) == []
    data.loc[6, "value"] += 1
    assert estimates(26) == [24]
    sql(store.url, "update forecomb_store.calendar_effects set effects = effects || 'x'")
    assert estimates(27) == [24]
    assert estimates(30) == [30]
