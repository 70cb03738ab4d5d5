"""Fiscal and uneven calendars, and transactions, through the store."""

import json
import re
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from forecomb_db import InputError, Job, Store
from forecomb_db.cli.run import summary
from forecomb_db.store.backup import back_up, restore
from tests.sources.periods import fiscal_starts, texts
from tests.support import assert_same_numbers, file_job, forecomb, frame, sql

NAIVE = {"forecast": {"models": ["naive"], "backfill": 0}, "combine": {"combiners": []}}


def job_on(folder, periods, values=None, **keys):
    values = np.arange(len(periods)) + 1.0 if values is None else values
    return file_job(folder, frame("a", values, periods), **NAIVE | keys)


def periods_of(store, view="actuals"):
    return texts(store.read(view).period)


@pytest.mark.parametrize("alias", ["2W-SUN", "10D", "6MS", "YS-APR"])
def test_the_views_continue_any_step(store, tmp_path, alias):
    periods = texts(pd.date_range("1965-04-01", periods=23, freq=alias))
    store.run(job_on(tmp_path, periods[:20], horizon=3))
    assert periods_of(store) + periods_of(store, "latest_forecasts") == periods


def test_long_periods_are_forecast_as_long_by_default(store, tmp_path):
    starts = fiscal_starts(range(2018, 2023), (4, 4, 5) * 4)
    values = np.tile([400, 400, 500], 12) + np.random.default_rng(0).normal(0, 5, 36)
    frame("a", values, starts[:36]).to_csv(tmp_path / "sales.csv", index=False)
    store.run(Job(tmp_path / "sales.csv", horizon=3, forecast={"backfill": 0}))
    assert list(store.read("latest_forecasts").value) == pytest.approx([400, 400, 500], rel=0.04)


@pytest.mark.parametrize("weeks", [(4, 5, 4) * 4, (4,) * 13], ids=["4-5-4", "13 periods"])
def test_a_53rd_week_adds_to_sales_and_not_to_a_headcount(store, tmp_path, weeks):
    starts, known = fiscal_starts(range(2016, 2026), weeks), 8 * len(weeks) - 2
    lengths, noise = (
        np.diff(starts).astype("m8[D]").astype(int),
        np.random.default_rng(0).normal(1, 0.005, known),
    )
    data = [
        frame("sales", lengths[:known] * noise, starts[:known]),
        frame("staff", 50 * noise, starts[:known]),
    ]
    forecast = {"models": ["snaive"], "backfill": 0, "calendar_effects": True}
    store.run(file_job(tmp_path, pd.concat(data), forecast=forecast, combine={"combiners": []}, horizon=3))
    assert list(store.read("latest_forecasts").value) == pytest.approx(
        [7 * weeks[-2], 35, 28, 50, 50, 50], rel=0.02
    )


def test_replay_does_not_know_of_a_53rd_week_that_was_unforeseen(new_store, tmp_path):
    starts = fiscal_starts(range(2020, 2026))
    lengths = np.diff(starts).astype("m8[D]").astype(float)
    keys = {"forecast": {"models": ["snaive"], "min_train": 46, "calendar_effects": True}, "horizon": 2}
    with new_store() as live, new_store() as replayed:
        for count in range(46, 51):
            live.run(job := file_job(tmp_path, frame("a", lengths[:count], starts[:count]), **keys))
        replayed.run(job)
        assert_same_numbers(live, replayed, ignore=["backfilled"], views=["forecasts", "published_forecasts"])


@pytest.mark.parametrize("weeks", [(4, 5, 4) * 4, (4,) * 13], ids=["4-5-4", "13 periods"])
@pytest.mark.parametrize("ending", [False, True])
def test_an_unforeseen_53rd_week_moves_only_the_future(store, tmp_path, weeks, ending):
    starts, a_year = fiscal_starts(range(2018, 2027), weeks), len(weeks)
    dates = [day - timedelta(1) for day in starts[1:]] if ending else starts
    source = {"dated_by": "end"} if ending else {}
    for first, last in ((a_year, 5 * a_year), (6 * a_year - 1, 6 * a_year + 2), (0, 7 * a_year)):
        if first > 5 * a_year:
            store.run(job_on(tmp_path, dates[a_year : first + 1], range(a_year, first + 1), source=source))
        done = store.run(job_on(tmp_path, dates[first:last], range(first, last), source=source, horizon=2))
        actuals = store.read("actuals")
        assert texts(actuals.period) == texts(starts[int(value)] for value in actuals.value)
        assert (done["actuals_revised"], actuals.value.max()) == (0, last - 1)
        assert periods_of(store, "latest_forecasts")[-1] == str(starts[last + 1])
    listed = store.read("fiscal_periods").set_index("period")
    assert listed.days[pd.Timestamp(starts[6 * a_year - 1])] == 35


def test_a_date_dimension_from_a_table_through_a_backup_and_the_report(store, database_url, tmp_path):
    starts = fiscal_starts(range(2020, 2027))
    days = pd.date_range(starts[12], starts[50] - timedelta(1))

    def job(listed):
        query = f"select unnest(array{texts(listed)})::date as period_start"
        return job_on(tmp_path, days, 1, calendar={"query": query}, source={"duplicates": "sum"}, horizon=2)

    store.run(job(starts))
    back_up(store.url, tmp_path / "store.zip")
    restore(database_url, tmp_path / "store.zip")
    with Store(database_url) as restored:
        assert list(restored.read("actuals").value) == [gap.days for gap in np.diff(starts[12:51])]
        assert periods_of(restored) + periods_of(restored, "latest_forecasts") == texts(starts[12:52])
        assert restored.run(job(starts))["actuals_revised"] == 0
        with pytest.raises(InputError, match=r"differs from the stored periods .* at 2022-01-30"):
            restored.run(job([*starts[:24], starts[24] + timedelta(7), *starts[25:]]))
        restored.run(job([*starts[:51], starts[51] + timedelta(7), *starts[52:]]))
        assert periods_of(restored, "latest_forecasts")[-1] == str(starts[51] + timedelta(7))
    assert forecomb("report", "sales", "-o", tmp_path / "page.html", "--db", store.url).returncode == 0
    page = (tmp_path / "page.html").read_text()
    data = json.loads(re.search(r'id="data"[^>]*>(.*?)</script>', page, re.DOTALL)[1])
    first_day = data["calendar"]["first_days"][data["drawn"][0]["forecast"]["first"]]
    assert (np.datetime64(first_day, "D"), "fiscal period" in page) == (starts[50], True)


def test_a_stored_job_keeps_its_calendar(store, tmp_path):
    labels = [f"FY{year} Q{quarter}" for year in range(20, 24) for quarter in range(1, 5)]
    store.run(job_on(tmp_path, labels, year_starts="April"))
    assert store.run(job_on(tmp_path, [*labels, "FY24 Q1"]))["actuals_new"] == 1
    for keys in ({"year_starts": "July"}, {"year_starts": 4, "source": {"dated_by": "start"}}):
        with pytest.raises(InputError, match=r"keeps its calendar. Run it with --rebuild"):
            store.run(job_on(tmp_path, labels, **keys))
    assert periods_of(store)[0] == "2019-04-01"
    store.run(job_on(tmp_path, labels, year_starts="July"), rebuild=True)
    assert str(store.read("actuals", job="sales").period[0]) == "2019-07-01 00:00:00"


def test_calendar_years_that_were_stored_stay(store, tmp_path):
    ends = pd.date_range("2010-03-31", periods=12, freq="YE-MAR")
    store.run(job_on(tmp_path, ends[:11], year_starts="January"))
    assert store.run(job_on(tmp_path, ends))["actuals_new"] == 1
    assert periods_of(store) == texts(pd.date_range("2010", periods=12, freq="YS"))


def test_weeks_stored_under_their_last_day_keep_it_and_count_once_it_has_passed(store, tmp_path):
    sundays = pd.date_range(end="2025-11-30", periods=20, freq="W")
    assert "dated_by" in store.run(job_on(tmp_path, sundays), as_of="2025-12-01")["warning"]
    ending = job_on(tmp_path, sundays, source={"dated_by": "end"})
    assert store.run(ending, as_of="2025-11-30")["rows_held_back"] == 1
    assert store.run(ending, as_of="2025-12-01")["actuals_new"] == 1
    assert periods_of(store) == texts(sundays)


def test_external_forecasts_share_the_jobs_fiscal_years(store, tmp_path):
    (tmp_path / "plan.csv").write_text("series,period,method,value\na,FY2024,plan,9\n")
    labels = [f"FY{year}" for year in range(2014, 2024)]
    store.run(job_on(tmp_path, labels, year_starts="Oct", external=[{"file": tmp_path / "plan.csv"}]))
    assert texts(store.read("forecasts", method="plan").period) == ["2023-10-01"]


@pytest.mark.parametrize(
    ("period", "step", "keys"),
    [
        ("to_char(day, 'IYYYIW')::integer as period", "7 days", {}),
        ("to_char(day - interval '3 months', 'YYYY\"Q\"Q') as period", "3 months", {"year_starts": 4}),
    ],
)
def test_a_lookback_misses_no_labelled_period(store, period, step, keys):
    sql(store.url, "create schema mart; create table mart.sales (day timestamp, value float8)")
    days = pd.date_range(end="2024-01-15", periods=30, freq="7D" if "days" in step else "QS")
    source = {"query": f"select {period}, value from mart.sales", "lookback": 2}
    job = Job(name="labels", source=source, **NAIVE, **keys)
    sql(store.url, "insert into mart.sales select unnest(%s::timestamp[]), 1", [texts(days)])
    store.run(job)
    sql(store.url, f"insert into mart.sales select max(day) + interval '{step}', 1 from mart.sales")
    store.run(job)
    sql(store.url, "update mart.sales set value = 2 where day >= %s", [days[-1]])
    assert store.run(job)["actuals_revised"] == 2
    assert periods_of(store)[:30] == texts(days)


def test_a_partly_covered_period_waits_and_a_rolling_window_revises_nothing(store, tmp_path):
    def run(first, last):
        days = pd.date_range(first, last)
        return store.run(job_on(tmp_path, days, 1, frequency="monthly", source={"duplicates": "sum"}))

    done = run("2025-01-01", "2025-06-08")
    assert (done["actuals_new"], done["rows_held_back"]) == (5, 8)
    assert "ends on 2025-06-08" in done["warning"]
    done = run("2025-01-04", "2025-06-30")
    assert (done["actuals_new"], done["actuals_revised"], done["warning"]) == (1, 0, None)
    assert list(store.read("actuals").value) == [31, 28, 31, 30, 31, 30]


def test_filled_periods_and_dropped_rows_are_counted_once(store, tmp_path):
    days = pd.date_range("2025-01-06", periods=140)
    days = days[days.dayofweek < 6].delete([30, 31, 110])

    def run(count, **source):
        return store.run(job_on(tmp_path, days[:count].insert(0, days[0]), 1, source=source))

    done = run(100)
    assert (done["periods_filled"], done["rows_dropped"]) == (2, 1)
    assert "2 absent periods filled as `missing` says; 1 equal row dropped as `duplicates`" in summary(done)
    [message] = store.read("problems", kind="source").message
    assert all(advice in message for advice in ('`missing = "zero"`', '`duplicates = "sum"`'))
    done = run(106)
    assert (done["periods_filled"], done["rows_dropped"], done["warning"]) == (0, 0, None)
    done = run(115, missing="interpolate")
    assert (done["periods_filled"], done["warning"]) == (1, None)
    assert run(115, missing="interpolate")["periods_filled"] == 0


def test_a_new_name_that_looks_like_a_stored_one_is_warned_of(store, tmp_path):
    data = pd.concat([frame("Blue widget", [1.0, 2, 3]), frame("other", [1.0, 2, 3])])
    store.run(file_job(tmp_path, data, **NAIVE))
    done = store.run(file_job(tmp_path, data.replace("Blue widget", "Blue\u00a0widget"), **NAIVE))
    assert "'Blue\\xa0widget' and 'Blue widget' differ only in" in done["warning"]


def test_a_query_of_order_lines_never_gives_a_series_for_each_order(store):
    def job(name, **keys):
        query = f"""select 'x' || n as {name}, date '2025-01-01' + n / 4 as day, 2 as qty
                    from generate_series(0, 359) n"""
        return Job(name="orders", source={"query": query, "duplicates": "sum"}, **NAIVE, **keys)

    with pytest.raises(InputError, match="'reference', 360 of 360 series have one period only"):
        store.run(job("reference"))
    store.run(job("order_id", frequency="month"))
    assert list(store.read("actuals").value) == [8 * 31, 8 * 28, 8 * 31]


def test_init_writes_a_job_that_runs_where_the_data_leaves_a_choice(store, tmp_path):
    days = pd.date_range("2025-01-01", periods=30).repeat(2)
    lines = pd.DataFrame({"order_no": range(60), "date": days, "sku": "a", "price": 9.5, "units": 3})
    lines.to_csv(tmp_path / "orders.csv", index=False)
    done = forecomb("init", tmp_path / "orders.csv")
    assert 'The job below has source.value = "units": check that' in done.stderr
    (tmp_path / "orders.toml").write_text(done.stdout)
    store.run(Job(tmp_path / "orders.toml", **NAIVE))
    assert list(store.read("actuals").value) == [6] * 30
