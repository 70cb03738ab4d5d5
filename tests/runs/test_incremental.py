"""Any sequence of incremental pulls stores what one whole pull would, on each kind of warehouse."""

import random
import subprocess
import sys

import pandas as pd
import pytest

from forecomb_db import Job
from tests.support import sql
from tests.warehouses import empty_warehouse

MONTHS = pd.date_range("2020-01-01", periods=60, freq="MS")
LOOKBACK, DELIVERIES = 2, 5
COLUMNS = "select shop as series, {} as period, units as value"
DATE, NUMBER = "day", "cast(replace(substr(cast(day as text), 1, 7), '-', '') as integer)"
SOURCES = {
    "lookback": {"query": COLUMNS.format(NUMBER) + " from mart.sales", "lookback": LOOKBACK},
    "sum": {"query": COLUMNS.format(DATE) + " from mart.sales", "lookback": LOOKBACK, "duplicates": "sum"},
    "last": {
        "query": COLUMNS.format(DATE) + " from mart.sales order by changed, units",
        "lookback": LOOKBACK,
        "duplicates": "last",
    },
    "watermark": {"query": COLUMNS.format(DATE) + ", changed from mart.sales", "updated_at": "changed"},
}


class Shops:
    """A feed in which series lag, catch up, start late with a history, and are revised within the limits."""

    def __init__(self, seed, kind):
        self.random, self.kind = random.Random(seed), kind
        self.rows, self.ends, self.month, self.deliveries = [], {}, 8, 0

    def deliver(self):
        """Changes the rows, and returns the time at which to pull them."""
        draw = self.random
        oldest = 0 if self.kind == "watermark" else self.month - LOOKBACK
        self.month += draw.choice([0, 1, 1, 3])
        self.deliveries += 1
        for shop, end in self.ends.items():
            if oldest < end and draw.random() < 0.6:
                self._enter(shop, draw.randrange(oldest, end))
        if not self.ends or draw.random() < 0.4:
            self.ends[f"shop {len(self.ends)}"] = draw.randrange(4)
        for at, (shop, end) in enumerate(self.ends.items()):
            if at == 0 or end < 4 or draw.random() < 0.4:
                # The month that has not ended is delivered too, and held back.
                for month in range(end, self.month + 1):
                    self._enter(shop, month)
                self.ends[shop] = self.month + 1
        return f"{MONTHS[self.month]:%F} 23:00"

    def _enter(self, shop, month):
        if self.kind in ("lookback", "watermark"):
            self.rows = [row for row in self.rows if row[:2] != (shop, month)]
        day = self.random.choice([1, 15, MONTHS[month].days_in_month]) if self.kind == "sum" else 1
        # A first period that is only partly covered is left out, whichever way it is pulled.
        day = 1 if month < 4 else day
        changed = f"{MONTHS[self.month]:%F} 00:{self.deliveries:02}:00"
        self.rows.append((shop, month, day, self.random.randrange(1000), changed))

    def statements(self):
        rows = self.random.sample(self.rows, len(self.rows))
        listed = (f"('{s}', '{MONTHS[m]:%Y-%m}-{d:02}', {units}, '{at}')" for s, m, d, units, at in rows)
        return "delete from mart.sales", f"insert into mart.sales values {', '.join(listed)}"

    def expected(self):
        found = {}
        for shop, month, _, units, _ in sorted(self.rows, key=lambda row: (row[4], row[3])):
            if month < self.month:
                key = shop, MONTHS[month]
                found[key] = units + (found.get(key, 0) if self.kind == "sum" else 0)
        return found


def actuals(store, job):
    rows = sql(store.url, "select series, period, value from forecomb.actuals where job = %s", [job])
    return {(series, pd.Timestamp(period)): value for series, period, value in rows}


@pytest.mark.parametrize(
    ("database", "kind"),
    [
        *(("mariadb", kind) for kind in SOURCES),
        *(("postgresql", kind) for kind in ("last", "watermark")),
        ("duckdb", "lookback"),
        ("sqlite", "sum"),
    ],
)
def test_incremental_pulls_store_what_one_full_pull_would(store, request, database, kind):
    shops = Shops(f"{database} {kind}", kind)
    with empty_warehouse(database, request) as warehouse:
        warehouse.run("create table mart.sales (shop text, day date, units integer, changed timestamp)")
        source = SOURCES[kind] | {"url": warehouse.url, "query": warehouse.sql(SOURCES[kind]["query"])}
        keys = {"source": source, "frequency": "monthly", "forecast": {"models": ["naive"]}}
        for _ in range(DELIVERIES):
            now = shops.deliver()
            warehouse.run(*shops.statements())
            store.run(Job(name="steps", **keys), stage="pull", as_of=now)
            assert actuals(store, "steps") == shops.expected()
        again = store.run(Job(name="steps", **keys), stage="pull", as_of=now)
        full = store.run(Job(name="steps", **keys), stage="pull", as_of=now, full_pull=True)
        assert (full["actuals_new"], full["actuals_revised"]) == (0, 0)
        store.run(Job(name="whole", **keys), stage="pull", as_of=now)
    assert actuals(store, "whole") == actuals(store, "steps")
    read_whole = kind == "last" and database == "mariadb"
    assert (again["rows_read"] == len(shops.rows)) == read_whole == ("read whole" in str(again["warning"]))


@pytest.mark.parametrize(
    "source", [{"table": "mart.sales"}, {"query": "select * from mart.sales;", "lookback": 2}]
)
def test_an_unchanged_postgresql_source_is_not_parsed_again(store, request, source):
    with empty_warehouse("postgresql", request) as warehouse:
        warehouse.run(
            "create table mart.sales as select 'a' as series, n as value, "
            "date '2020-01-01' + n as period from generate_series(0, 20) n"
        )
        keys = {"name": "sales", "source": source | {"url": warehouse.url}, "forecast": {"models": ["naive"]}}

        def pull(as_of):
            done = store.run(Job(**keys), stage="pull", as_of=as_of)
            return done["actuals_new"], done["actuals_revised"], done["rows_held_back"]

        assert [pull("2020-01-20"), pull("2020-01-20")] == [(19, 0, 2), (0, 0, 2)]
        code = (
            "import sys; from forecomb_db import Job, Store; "
            f"done = Store({store.url!r}).run(Job(**{keys!r}), stage='pull', as_of='2020-01-20'); "
            "print(done['rows_held_back'], *sys.modules)"
        )
        idle = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
        held_back, *modules = idle.stdout.split()
        assert (held_back, {"pandas", "pyarrow", "sqlalchemy", "sqlglot"} & set(modules)) == ("2", set())
        warehouse.run("update mart.sales set value = 0 where value = 18")
        assert [pull("2020-01-20"), pull("2020-01-21")] == [(0, 1, 2), (1, 0, 1)]
