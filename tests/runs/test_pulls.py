"""Pulls from a second PostgreSQL database and from DuckDB: windows, watermarks, and results that shrink."""

import pandas as pd
import pytest

from forecomb_db import ForecombError, Job
from tests.support import file_job, frame, sql

TABLE = "create table sales (shop text, month date, units float8, changed timestamp)"


@pytest.fixture(params=["postgresql", "duckdb"])
def warehouse(request, new_database, tmp_path):
    """Its URL, and a function that runs a statement there. Shop a has 24 months, each entered on the next 1st."""
    with new_database() as url:
        if request.param == "postgresql":
            sql(url, "create schema authorization current_user")

            def execute(statement):
                sql(url, statement)
        else:
            duckdb = pytest.importorskip("duckdb")
            url = f"duckdb:///{tmp_path / 'warehouse.duckdb'}"

            def execute(statement):
                with duckdb.connect(tmp_path / "warehouse.duckdb") as connection:
                    connection.execute(statement)

        execute(TABLE)
        execute(history("a"))
        yield url, execute


def history(shop):
    months = pd.date_range("2020-01-01", periods=25, freq="MS")
    rows = (f"('{shop}', '{months[at]:%F}', {at}, '{months[at + 1]:%F}')" for at in range(24))
    return f"insert into sales values {', '.join(rows)}"


def job(url, **source):
    columns = {"series": "shop", "period": "month", "value": "units"}
    return Job(
        name="sales",
        source={"url": url, "table": "sales", **columns, **source},
        forecast={"models": ["naive"]},
    )


def test_a_look_back_reads_only_its_window_and_a_full_pull_brings_the_rest(store, warehouse):
    url, execute = warehouse
    assert store.run(job(url, lookback=3))["rows_read"] == 24
    execute("update sales set units = units + 100 where month in ('2020-02-01', '2021-10-01')")
    execute("insert into sales values ('a', '2022-01-01', 24, '2022-02-01')")
    done = store.run(job(url, lookback=3))
    assert (done["rows_read"], done["actuals_new"], done["actuals_revised"], done["warning"]) == (
        4,
        1,
        1,
        None,
    )
    assert store.run(job(url, lookback=3), full_pull=True)["actuals_revised"] == 1


def test_a_new_series_gets_its_history_from_before_the_window(store, warehouse):
    url, execute = warehouse
    store.run(job(url, lookback=3))
    execute(history("b"))
    assert store.run(job(url, lookback=3))["actuals_new"] == 24


def test_a_watermark_brings_a_late_revision_and_rows_that_were_held_back(store, warehouse):
    url, execute = warehouse
    execute("update sales set changed = '2021-12-10' where month = '2021-12-01'")
    execute("update sales set changed = '2021-12-12' where month = '2021-11-01'")
    assert store.run(job(url, updated_at="changed"), as_of="2021-12-15")["rows_held_back"] == 1
    execute("update sales set units = 99, changed = '2022-01-02' where month = '2020-02-01'")
    done = store.run(job(url, updated_at="changed"), as_of="2022-01-03")
    assert (done["rows_read"], done["actuals_new"], done["actuals_revised"]) == (3, 1, 1)
    done = store.run(job(url, updated_at="changed"), as_of="2022-01-04")
    assert (done["rows_read"], done["model_forecasts"], done["warning"]) == (1, 0, None)


@pytest.mark.parametrize(
    ("kept", "said"), [("false", "no rows"), ("units < 5", "5 rows where 24 are stored")]
)
def test_an_empty_or_shrunken_result_deletes_nothing_and_is_reported(store, warehouse, kept, said):
    url, execute = warehouse
    store.run(job(url))
    execute(f"delete from sales where not ({kept})")
    store.run(job(url))
    assert len(store.read("actuals")) == 24
    assert said in store.read("problems", kind="source").message[0]


def test_a_query_that_fails_part_way_stores_nothing(store):
    query = """select n % 5000 as series, date '2000-01-01' + n / 5000 as period, 1 / (n - 250000) as value
               from generate_series(1, 250000) n"""
    with pytest.raises(ForecombError, match="division by zero"):
        store.run(Job(name="long", source={"query": query}))
    assert store.read("series").empty
    assert list(store.read("runs").status) == ["failed"]


def test_every_kind_of_change_to_rows_seen_before_is_noticed(store, tmp_path):
    for values, duplicates, stored in [
        ([1, 2, 3, 3], "refuse", [1, 2, 3]),
        ([2, 1, 3, 3], "refuse", [2, 1, 3]),
        ([2, 1, 3, 3], "sum", [2, 1, 6]),
        ([2, 1, 4, 5], "last", [2, 1, 5]),
        ([2, 1, 5, 4], "last", [2, 1, 4]),
        ([1, 2, 3, 3], "refuse", [1, 2, 3]),
    ]:
        data = frame("a", values, ["2020-01-01", "2020-02-01", "2020-03-01", "2020-03-01"])
        store.run(file_job(tmp_path, data, source={"duplicates": duplicates}), stage="pull")
        assert list(store.read("actuals").value) == stored


@pytest.mark.parametrize(("behind", "caught_up"), [(6, 6), (10, 3), (20, 20)])
def test_a_series_that_catches_up_loses_no_row_to_the_look_back(store, warehouse, behind, caught_up):
    url, execute = warehouse
    execute(history("b"))
    execute(f"delete from sales where shop = 'b' and units >= {24 - behind}")
    store.run(job(url, lookback=2), stage="pull")
    execute("delete from sales where shop = 'b'")
    execute(history("b"))
    execute(f"delete from sales where shop = 'b' and units >= {24 - behind + caught_up}")
    done = store.run(job(url, lookback=2), stage="pull")
    assert (done["actuals_new"], done["warning"]) == (caught_up, None)


def test_a_series_that_stopped_long_ago_does_not_widen_the_look_back(store, warehouse):
    url, execute = warehouse
    execute("insert into sales values ('gone', '2020-03-01', 1, '2020-04-01')")
    store.run(job(url, lookback=2), stage="pull")
    assert store.run(job(url, lookback=2), stage="pull")["rows_read"] == 2


def test_a_mistyped_year_does_not_move_the_look_back(store, warehouse):
    url, execute = warehouse
    execute(history("b"))
    execute("insert into sales values ('b', '2025-01-01', 1, '2022-01-01')")
    store.run(job(url, lookback=2), stage="pull")
    execute("insert into sales values ('a', '2022-01-01', 24, '2022-02-01')")
    assert store.run(job(url, lookback=2), stage="pull")["actuals_new"] == 1


@pytest.mark.parametrize(("keys", "in_window"), [({"lookback": 3}, 1), ({"updated_at": "changed"}, 0)])
def test_only_rows_that_were_asked_for_can_vanish(store, warehouse, keys, in_window):
    url, execute = warehouse
    withdrawing = job(url, vanished="withdraw", **keys)
    store.run(withdrawing, stage="pull")
    execute("delete from sales where month in ('2020-05-01', '2021-11-01')")
    store.run(withdrawing, stage="pull")
    assert len(store.read("actuals")) == 24 - in_window
    store.run(withdrawing, stage="pull", full_pull=True)
    assert len(store.read("actuals")) == 22
