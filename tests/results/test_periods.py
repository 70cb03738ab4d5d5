"""The views `accuracy_by_period` and `timeline`. tests/sequences checks the first after every kind of event."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from forecomb_db.runner import passes
from forecomb_db.store.backup import restore
from forecomb_db.store.connection import transaction
from forecomb_db.store.deletion import delete_series
from tests.stores.save import FOLDER
from tests.support import file_job, frame, monthly, sql

NAIVE = {"forecast": {"models": ["naive"], "min_train": 2}, "combine": {"combiners": []}}


def assert_agrees(url):
    measures = "count(*), sum(abs(error)) / nullif(sum(abs(actual)), 0), avg(error), avg(scaled_error)"
    keys = "job, method, period, step"
    errors = sql(url, f"select {keys}, {measures} from forecomb.errors group by {keys} order by {keys}")
    stored = sql(url, f"select {keys}, n, wape, bias, mase from forecomb.accuracy_by_period order by {keys}")
    assert [row[:4] for row in stored] == [row[:4] for row in errors] != []
    assert_allclose(*(np.array([row[4:] for row in rows], float) for rows in (stored, errors)), 1e-9, 1e-9)


def test_sums_follow_revisions_withdrawals_kills_and_deletes_across_blocks(store, tmp_path, monkeypatch):
    data = monthly(series=140, months=9).drop(index=[13, 14])

    def run(last_month, **keys):
        known = data[data.period.dt.month <= last_month]
        job = file_job(tmp_path, known, horizon=2, source={"vanished": "withdraw"}, **NAIVE, **keys)
        store.run(job, workers=1)
        assert_agrees(store.url)

    def stored_rows():
        return set(sql(store.url, "select block, period, xmin::text from forecomb_store.block_sums"))

    run(6)
    before = stored_rows()
    data.loc[(data.series == "s5") & (data.period.dt.month == 6), "value"] = 1e17
    run(7)
    # Only the revised series' block is summed again, and only from that month.
    assert {(block, period % 12 + 1) for block, period, _ in before - stored_rows()} == {(0, 6)}
    data.loc[data.value == 1e17, "value"] = 100
    data = data[(data.series != "s99") & ((data.series != "s2") | (data.period.dt.month != 4))]
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(passes, "total_period_sums", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        run(8)
    run(8)
    with transaction(store.url) as connection:
        delete_series(
            connection, *connection.execute("select job_id, id from series where name = 's3'").fetchone()
        )
    assert_agrees(store.url)
    run(9, score={"mase_lag": 2})


def test_a_released_store_has_its_sums_at_once(database_url):
    restore(database_url, FOLDER / "format_0001.zip")
    assert_agrees(database_url)


def test_timeline_has_the_newest_forecast_of_each_period(filled):
    found = filled.read("timeline", job="sales", series="north").set_index("period")
    actuals = filled.read("actuals", job="sales", series="north").set_index("period").value
    issued = filled.read("published_forecasts", job="sales", series="north").sort_values("origin")
    newest = issued.groupby("period").tail(1).set_index("period").reindex(found.index)
    assert list(found.index) == list(pd.date_range("2018-01-01", "2021-06-01", freq="MS"))
    assert_allclose(found.actual, actuals.reindex(found.index))
    assert_allclose(found.last_year, actuals.shift(12, freq="MS").reindex(found.index))
    numbers = ["lo_80", "hi_80", "lo_95", "hi_95", "step"]
    assert_allclose(found[["forecast", *numbers]], newest[["value", *numbers]])
    assert (list(found.future), set(found.key_1)) == ([False] * 40 + [True] * 2, {"north"})


@pytest.mark.parametrize(
    ("frequency", "count", "year"),
    [("YS", 4, 1), ("QS", 7, 4), ("7D", 55, 52), ("B", 263, 260), ("D", 366, 364)],
)
@pytest.mark.parametrize("missing", ["gap", "zero"])
def test_timeline_lists_gaps_and_looks_a_year_back(store, tmp_path, frequency, count, year, missing):
    values = np.arange(count) + 1.0
    data = frame("a", values, pd.date_range("2018-01-01", periods=count, freq=frequency)).drop(index=2)
    keys = NAIVE | {"forecast": {"models": ["naive"], "min_train": 1, "backfill": 1}}
    source = {"missing": "zero"} if missing == "zero" else {}
    store.run(file_job(tmp_path, data, source=source, **keys), workers=1)
    values[2] = 0 if missing == "zero" else np.nan
    found = store.read("timeline")
    assert_allclose(found.actual, [*values, np.nan])
    assert_allclose(found.last_year, [*[np.nan] * year, *values[: count + 1 - year]])
