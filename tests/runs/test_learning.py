"""The rules behind the numbers, where a model learns across series."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from forecomb_db import backtest
from forecomb_db.models.pooled import Pooled
from tests.support import assert_same_numbers, file_job, monthly, sql

FORECAST = {"models": ["pooled", "snaive"], "min_train": 46, "backfill": "all"}
JOB = {"forecast": FORECAST, "combine": {"combiners": ["auto"]}, "horizon": 2}
CHECKPOINT = pd.Timestamp("2023-01-01")


@pytest.fixture(scope="module")
def data():
    """To March 2023, with a gap that is open at the checkpoint, and a series that starts after it."""
    rows = monthly(series=44, months=63)
    gap = (rows.series == "s1") & rows.period.between("2022-11-01", "2023-02-01")
    return rows[~gap & ((rows.series != "s2") | (rows.period >= "2023-03-01"))]


@pytest.fixture(scope="module")
def replayed(new_store, tmp_path_factory, data):
    with new_store() as store:
        store.run(file_job(tmp_path_factory.mktemp("pooled"), data, **JOB))
        yield store


@pytest.fixture
def lessons(monkeypatch):
    """The checkpoints learnt at in this process."""
    seen, learn = [], Pooled.learn
    monkeypatch.setattr(
        Pooled, "learn", lambda self, lesson: seen.append(lesson.checkpoint) or learn(self, lesson)
    )
    return seen


def test_replay_equals_live_and_each_lesson_is_learnt_once(store, tmp_path, data, replayed, lessons):
    for last in ("2021-10-01", "2022-12-01", "2023-01-01", "2023-02-01", "2023-03-01"):
        store.run(file_job(tmp_path, data[data.period <= last], **JOB))
    assert lessons == [52 * 12, 53 * 12]
    views = ("forecasts", "published_forecasts", "weights")
    assert_same_numbers(store, replayed, ignore=["backfilled"], views=views)


@pytest.mark.parametrize(("gap", "years"), [("2019-01-01", [53]), ("2022-11-01", [52, 53])])
def test_a_first_run_learns_only_the_lessons_of_its_backfill(store, tmp_path, lessons, gap, years):
    rows = monthly(series=44, months=63)
    lacking = (rows.series == "s1") & rows.period.isin(pd.date_range(gap, periods=4, freq="MS"))
    store.run(file_job(tmp_path, rows[~lacking], **JOB | {"forecast": FORECAST | {"backfill": 2}}))
    assert lessons == [12 * year for year in years]
    assert store.read("forecasts", method="pooled", series="s1").origin.nunique() == 3


def test_workers_that_start_during_the_pull_change_no_number(store, tmp_path, data, replayed, monkeypatch):
    monkeypatch.setattr("forecomb_db.runner.workers.ROWS_WORTH_WORKERS", 1)
    store.run(file_job(tmp_path, data, **JOB), workers=2)
    assert_same_numbers(store, replayed, views=("forecasts", "published_forecasts", "weights"))


def test_nothing_later_from_any_series_reaches_an_origin(store, tmp_path, data, replayed):
    later = data.period > CHECKPOINT
    store.run(file_job(tmp_path, data.assign(value=data.value.mask(later, 3 * data.value)), **JOB))
    changed, plain = (
        each.read("forecasts", method="pooled")[["origin", "value"]] for each in (store, replayed)
    )
    early = plain.origin <= CHECKPOINT
    assert (plain.origin == CHECKPOINT).any()
    assert_frame_equal(changed[early], plain[early], check_exact=True)
    assert (changed.value != plain.value)[~early].all()


def test_a_series_learns_from_the_others(data, replayed):
    others = data.assign(value=data.value.where(data.series == "s0", data.value[::-1].to_numpy()))
    found = _backtest(others).query("unique_id == 's0'").pooled.dropna()
    assert not np.isin(found, replayed.read("forecasts", method="pooled", series="s0").value).any()


def _backtest(rows):
    frame = rows.set_axis(["unique_id", "ds", "y"], axis=1)
    return backtest(frame, combiners=["auto"], horizon=2, workers=1, **FORECAST)


def test_backtest_gives_the_numbers_of_a_run(data, replayed):
    found = _backtest(data).set_index(["unique_id", "cutoff", "ds"])
    for method in ("pooled", "auto"):
        stored = replayed.read("errors", method=method).set_index(["series", "origin", "period"]).forecast
        assert len(stored) > 1000
        np.testing.assert_array_equal(found[method].dropna().sort_index(), stored.sort_index())


def test_a_backfill_that_a_gap_stretches_past_a_checkpoint_is_served(store, tmp_path, data):
    store.run(file_job(tmp_path, data, **JOB | {"forecast": FORECAST | {"backfill": 2}}))
    origins = store.read("forecasts", method="pooled", series="s1").origin.unique()
    assert list(origins) == list(pd.to_datetime(["2022-09-01", "2022-10-01", "2023-03-01"]))


def test_damaged_trees_are_learnt_again(store, tmp_path, data, replayed, lessons):
    store.run(file_job(tmp_path, data[data.period <= CHECKPOINT], **JOB))
    sql(store.url, "update forecomb_store.learnt set state = substring(state for 500)")
    store.run(file_job(tmp_path, data, **JOB))
    assert lessons == [52 * 12, 53 * 12] * 2
    assert_same_numbers(store, replayed, ignore=["backfilled"], views=["forecasts"])


def test_a_small_job_says_once_for_each_series_why_the_model_sits_out(store, tmp_path, lessons):
    for months in (50, 51):
        store.run(file_job(tmp_path, monthly(series=3, months=months), **JOB))
    problems = store.read("problems")
    assert list(problems.series) == ["s0", "s1", "s2"]
    assert problems.message.str.contains("2,000 observations").all()
    assert not lessons and store.read("forecasts", method="pooled").empty
