"""`vanished = "withdraw"`."""

import pandas as pd
import pytest

from forecomb_db.runner.pull.staging import staging_tables
from forecomb_db.store.connection import parse_url, transaction
from forecomb_db.store.health import read_health
from tests.support import file_job, monthly, sql

DATA = monthly(2, 20)


@pytest.fixture
def run(store, tmp_path):
    def on(data, source=None, **keys):
        options = {"full_pull": keys.pop("full_pull", False)}
        job = file_job(tmp_path, data, source={"vanished": "withdraw", **(source or {})}, **keys)
        return store.run(job, **options)

    return on


def test_a_withdrawn_row_is_a_vintage_and_may_come_back(store, run):
    run(DATA)
    done = run(DATA.assign(value=DATA.value.where(DATA.index != 17)))
    assert (done["actuals_revised"], done["published_forecasts"]) == (1, 1)
    assert store.read("errors", series="s0", period=DATA.period[17]).empty
    assert run(DATA)["actuals_new"] == 1
    vintages = store.read("actual_history", series="s0", period=DATA.period[17])
    assert list(zip(vintages.superseded, vintages.withdrawn_at.notna(), strict=True)) == [
        (True, True),
        (False, False),
    ]


def test_a_series_that_ends_earlier_is_forecast_from_there_and_goes_on_as_before(store, run):
    run(DATA)
    first = store.read("published_forecasts", series="s0")
    run(DATA.drop(index=[17, 18, 19]))
    assert list(store.read("published_forecasts", series="s0").value) == list(first.value[:-3])
    assert len(store.read("intervals", series="s0", level=80, superseded=True)) == 4
    run(DATA)
    assert list(store.read("published_forecasts", series="s0").value) == list(first.value)


def test_a_series_that_loses_every_row_keeps_only_its_history(store, run):
    run(DATA)
    issued = len(store.read("forecast_history", series="s1"))
    run(DATA[:20])
    assert list(store.read("series").n) == [20, 0]
    for view in ("forecasts", "latest_forecasts", "accuracy", "alerts"):
        assert store.read(view, series="s1").empty, view
    assert len(store.read("forecast_history", series="s1", superseded=True)) == issued
    assert set(store.read("leaderboard").n) == {6}
    assert read_health(store.url)[0].pending_series == 0
    assert run(DATA)["published_forecasts"] == 7


def test_most_rows_are_withdrawn_only_with_a_full_pull(store, run):
    run(DATA)
    for _ in range(2):
        assert "lacks 30 of the 40 stored rows" in run(DATA[10:20])["warning"]
    assert len(store.read("actuals")) == 40
    assert run(DATA[10:20], full_pull=True)["actuals_revised"] == 30


def test_rows_that_vanished_before_the_key_was_set_are_withdrawn_too(store, run):
    run(DATA.drop(index=19), source={"vanished": "keep"})
    run(DATA.drop(index=3), source={"vanished": "keep"})
    assert run(DATA.drop(index=3))["actuals_revised"] == 1


def test_withdrawing_a_mistyped_date_takes_back_the_zeros_that_it_implied(store, run):
    mistyped = DATA.assign(period=DATA.period.where(DATA.index != 19, pd.Timestamp("2024-08-01")))
    run(mistyped, source={"missing": "zero"})
    assert store.read("latest_forecasts", series="s1").value[0] < 1
    run(DATA, source={"missing": "zero"})
    latest = store.read("latest_forecasts")
    assert set(latest.origin) == {DATA.period.max()}
    assert latest.value.min() > 100


def test_a_removed_combiners_forecast_is_superseded_with_its_members(store, run):
    run(DATA)
    run(DATA.assign(value=DATA.value.where(DATA.index != 19, 300)), combine={"combiners": ["mean"]})
    newest = store.read("forecast_history", method="var_12", origin=DATA.period.max())
    assert list(newest.superseded) == [True, False]


def test_a_role_that_may_have_temporary_tables_stages_its_pulls_in_them(store, run, admin_url):
    def staged_in():
        with transaction(store.url) as connection, staging_tables(connection, 0):
            return connection.execute(
                "select relpersistence from pg_class where relname = 'pulled_0'"
            ).fetchall()

    run(DATA)
    assert staged_in() == [("u",)]
    sql(admin_url, f"grant temporary on database {parse_url(store.url).database} to public")
    assert staged_in() == [("t",)]
    assert run(DATA.drop(index=17))["actuals_revised"] == 1
