"""A real Trino as a source. FORECOMB_TEST_TRINO_URL names one with the memory connector, as trino://me@host/memory."""

import os
import secrets

import pytest

from forecomb_db import Job
from forecomb_db.errors import ForecombError
from tests.operations.helpers import until
from tests.warehouses import Warehouse

URL = os.environ.get("FORECOMB_TEST_TRINO_URL", "")
pytestmark = pytest.mark.skipif(not URL, reason="needs a Trino server: set FORECOMB_TEST_TRINO_URL")
PERIODS = [
    "day",
    "cast(day as timestamp(6))",
    "with_timezone(cast(day as timestamp), 'UTC')",
    "cast(day as varchar)",
    "year(day) * 100 + month(day)",
]


@pytest.fixture
def trino():
    warehouse = Warehouse("trino", URL, f"mart_{secrets.token_hex(4)}")
    warehouse.run(
        f"create schema {warehouse.schema}",
        "create table mart.sales as select '50% :off?' as shop, date_add('month', n, date '2020-01-01') as day, "
        "cast(n + 0.25 as decimal(9, 2)) as units, timestamp '2021-01-01 10:00:00.5' + n * interval '1' day as changed "
        "from unnest(sequence(0, 11)) t (n)",
    )
    return warehouse


def pulled(store, **source):
    job = Job(name="sales", frequency="monthly", source={"url": URL} | source)
    done = store.run(job, stage="pull")
    assert done["warning"] is None
    return done["rows_read"], done["actuals_new"], done["actuals_revised"]


@pytest.mark.parametrize("period", PERIODS)
def test_a_look_back_reads_only_its_window(store, trino, period):
    query = trino.sql(f"select shop, {period} as period, units from mart.sales where shop like '50% :%?'")
    assert pulled(store, query=query, lookback=2) == (12, 12, 0)
    trino.run("insert into mart.sales values ('50% :off?', date '2021-01-01', 12.25, null)")
    read, *changes = pulled(store, query=query, lookback=2)
    assert read < 5 and changes == [1, 0]
    assert store.read("actuals").value.tolist() == [month + 0.25 for month in range(13)]


def test_updated_at_reads_only_the_later_rows(store, trino):
    source = {"table": trino.sql("mart.sales"), "period": "day", "updated_at": "changed"}
    assert pulled(store, **source) == (12, 12, 0)
    trino.run(
        "insert into mart.sales values ('50% :off?', date '2020-06-01', 1, timestamp '2021-01-12 10:00:00.501')"
    )
    assert pulled(store, **source) == (2, 0, 1)


def test_the_time_limit_cancels_the_query(store, trino):
    mark, numbers = secrets.token_hex(4), "unnest(sequence(1, 9999))"
    tables = ", ".join(f"{numbers} {name} ({name})" for name in "abc")
    query = f"select 2024 as period, sum(a * b % c) as value from {tables} -- {mark}"
    with pytest.raises(ForecombError, match="timeout"):
        store.run(Job(name="sales", timeout="3s", source={"url": URL, "query": query}))
    states = f"select state from system.runtime.queries where query like 'select 2024%{mark}'"
    until(lambda: trino.run(states) == [("FAILED",)])
