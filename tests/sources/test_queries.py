"""Queries and tables on PostgreSQL, DuckDB and SQLite."""

import socket
import sys
from dataclasses import dataclass
from datetime import datetime

import pytest
import sqlalchemy as sa

from forecomb_db.errors import ForecombError, InputError
from forecomb_db.job.source import SourceSpec
from forecomb_db.sources import warehouses
from forecomb_db.sources.reader import read
from tests.sources.reading import read_all, rows_of

SETUP = [
    "create table mart.sales (sku text, day date, units numeric(9, 3), changed timestamp)",
    """insert into mart.sales values ('0042', '2023-12-01', 1.234, '2024-03-05 10:00:00.5'),
        ('0042', '2024-01-01', null, '2024-02-01 00:00:00'),
        ('NA', '2024-02-01', 3, '2024-03-05 10:00:00.5')""",
    'create table mart."Odd ""50%"": name" as select sku, day as "the %s: day", units from mart.sales',
]
ROWS = [("0042", "2023-12-01", 1.234), ("0042", "2024-01-01", None), ("NA", "2024-02-01", 3)]


@dataclass
class Warehouse:
    url: str
    schema: str

    def sql(self, text):
        return text.replace("mart.", f"{self.schema}.")

    def run(self, *statements):
        engine = sa.create_engine(
            self.url.replace("postgresql:", "postgresql+psycopg:"), poolclass=sa.NullPool
        )
        with engine.begin() as connection:
            for statement in statements:
                connection.exec_driver_sql(self.sql(statement), execution_options={"no_parameters": True})

    def rows(self, query=None, table=None, **keys):
        place = {"query": self.sql(query)} if query else {"table": self.sql(table)}
        return read_all(url=self.url, **place, **keys)[1]


@pytest.fixture(scope="module")
def postgres(new_database):
    with new_database() as url:
        warehouse = Warehouse(url, "mart")
        warehouse.run("create schema mart", *SETUP)
        yield warehouse


@pytest.fixture(scope="module", params=["postgresql", "duckdb", "sqlite"])
def warehouse(request, tmp_path_factory):
    if request.param == "postgresql":
        return request.getfixturevalue("postgres")
    warehouse = Warehouse(f"{request.param}:///{tmp_path_factory.mktemp('a b') / 'warehouse.db'}", "main")
    warehouse.run(*SETUP)
    return warehouse


def test_a_query_and_a_table(warehouse):
    assert warehouse.rows("select sku, day, units from mart.sales") == ROWS
    assert warehouse.rows(table="mart.sales", period="day") == ROWS
    assert warehouse.rows(table='mart."Odd ""50%"": name"') == ROWS
    assert warehouse.rows(table='mart."Odd ""50%"": name"', since=datetime(2024, 1, 1)) == ROWS[1:]


def test_columns_by_contents(warehouse):
    assert warehouse.rows("select 7 as shop, 2024 as fy, 1.5 as sold") == [("7", "2024-01-01", 1.5)]
    assert warehouse.rows("select '2024Q2' as q, 2000 as sold") == [("sold", "2024-04-01", 2000)]
    assert warehouse.rows("select 'a' as series, 1 as period, 2 as value") == [("a", "0001-01-01", 2)]
    assert warehouse.rows("select sku, day, units from mart.sales where 1 = 0") == []


@pytest.mark.parametrize("since", [None, datetime(2000, 1, 1)])
@pytest.mark.parametrize("end", ["", ";", " ; ;\n", " -- it's: 100%; ?", "; -- done", "; /* a; b */"])
def test_the_users_sql_survives(warehouse, since, end):
    query = "-- first\nwith s as (select * from mart.sales) "
    query += "select sku || ' :a %s %(b)s %% ?;--' as sku, day, units"
    rows = warehouse.rows(f"{query} from s where sku like 'N%' order by day{end}", since=since)
    assert rows == [("NA :a %s %(b)s %% ?;--", "2024-02-01", 3)]


@pytest.mark.parametrize(
    "period",
    [
        "day",
        "cast(day as text)",
        "cast(day as text) || 'T00:00:00'",
        "substr(cast(day as text), 1, 7)",
        "cast(substr(cast(day as text), 1, 4) as integer)",
        "cast(replace(cast(day as text), '-', '') as integer)",
        "cast(replace(substr(cast(day as text), 1, 7), '-', '') as integer)",
        "substr(cast(day as text), 1, 4) || 'Q1'",
    ],
)
def test_the_look_back_is_pushed_down(warehouse, period):
    query = f"select sku as series, {period} as period, units as value from mart.sales"
    assert warehouse.rows(query, since=datetime(2024, 1, 1)) == warehouse.rows(query)[1:]


def test_periods_that_do_not_sort_are_all_read(warehouse):
    query = "select 'Apr 2024' as month, 1 as v union all select 'Dec 2023', 2"
    assert len(warehouse.rows(query, since=datetime(2024, 1, 1))) == 2


@pytest.mark.parametrize("changed", ["changed", "cast(changed as text)", "length(cast(changed as text))"])
def test_the_watermark_keeps_ties(warehouse, changed):
    query = warehouse.sql(f"select sku, day, units, {changed} as changed from mart.sales")
    keys = {"url": warehouse.url, "query": query, "updated_at": "changed"}
    with read(SourceSpec(**keys), store_url="") as reading:
        (batch,) = reading.batches
    assert read_all(watermark=batch.watermark, **keys)[1] == [ROWS[0], ROWS[2]]
    assert read_all(watermark=batch.watermark, since=datetime(2024, 1, 1), **keys)[1] == ROWS
    assert read_all(watermark="of another type", **keys)[1] == ROWS


def test_rows_that_were_never_updated_are_read(warehouse):
    query = "select sku, day, units, case when sku = '0042' then changed end as changed from mart.sales"
    assert warehouse.rows(query, updated_at="changed", watermark="2030-01-01 00:00:00") == ROWS[2:]


def test_results_are_streamed(warehouse, monkeypatch):
    monkeypatch.setattr(warehouses, "BATCH_ROWS", 1000)
    query = """with recursive n(i) as (select 1 union all select i + 1 from n where i < 50)
        select 'a' as series, 2024 as period, 1 as value, 5000 - a.i as changed from n a, n b order by a.i"""
    with read(SourceSpec(query=query, updated_at="changed"), store_url=warehouse.url) as reading:
        batches = [(batch.lines[-1], batch.watermark) for batch in reading.batches]
    assert (batches[0], batches[-1]) == ((1000, "4999"), (2500, "4999"))


@pytest.mark.parametrize(
    "query",
    [
        "delete from mart.sales returning sku, day, units",
        "select 1; commit; delete from mart.sales; commit",
        "with gone as (delete from mart.sales returning *) select sku, day, units from gone",
        "with one as (select 1) delete from mart.sales",
    ],
)
@pytest.mark.parametrize("checked", [True, False])
def test_a_query_cannot_write(warehouse, query, checked, monkeypatch):
    if not checked:  # the database must refuse it too
        monkeypatch.setattr("forecomb_db.sources.queries.single_query", lambda sql, dialect: sql)
    with pytest.raises(ForecombError, match="Reading the source query failed"):
        warehouse.rows(query)
    assert warehouse.rows(table="mart.sales", period="day") == ROWS


@pytest.mark.parametrize("query", ["select nothing from mart.sales", "selct 1", "select * from mart.absent"])
def test_a_failing_query_gets_one_line(warehouse, query):
    with pytest.raises(
        ForecombError, match=r"^Reading the source query failed: .*(nothing|selct|absent).*$"
    ) as caught:
        warehouse.rows(query)
    assert caught.value.exit_status == 1


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            "'a' as series, '2024-01' as period, 'abc' as value",
            r"row 1 \(series 'a', period '2024-01'\): 'abc'",
        ),
        ("null as series, '2024-01' as period, 1 as value", "row 1 .*'series' is empty"),
        ("'a' as series, cast(null as date) as period, 1 as value", "row 1 .*'period' is empty"),
        ("'a' as series, 1 as value", "no column holds periods"),
    ],
)
def test_bad_rows(warehouse, columns, message):
    with pytest.raises(InputError, match=message):
        warehouse.rows(f"select {columns}")


def test_postgresql_types(postgres):
    query = """select '00000000-0000-0000-0000-000000000001'::uuid as id,
        t as period, 1.234 as value, t as changed
        from generate_series(timestamptz '2024-10-27 00:00Z', '2024-10-27 01:00Z', '1 hour') t
        where $$;$$ <> E'\\';'"""
    url = sa.make_url(postgres.url).set(drivername="postgres")
    url = url.update_query_dict({"options": "-c timezone=Europe/London -c datestyle=German"})
    spec = SourceSpec(query=query, url=url.render_as_string(False), updated_at="changed", decimal=",")
    with read(spec, store_url="") as reading:
        (batch,) = reading.batches
    assert set(batch.periods.clock.astype(str)) == {"2024-10-27T01:00:00"}
    assert (batch.periods.offset.tolist(), batch.values.tolist()) == ([3600, 0], [1.234, 1.234])
    with read(spec, store_url="", watermark=batch.watermark) as reading:
        assert rows_of(reading) == [("00000000-0000-0000-0000-000000000001", "2024-10-27T01:00:00", 1.234)]
    with pytest.raises(InputError, match="'infinity' is not a period"):
        postgres.rows("select 'infinity'::date as period, 1 as value")
    with pytest.raises(InputError, match="'Infinity' is not a finite number"):
        postgres.rows("select 2024 as period, 'infinity'::numeric as value")


def test_rows_before_the_look_back_are_not_even_computed(postgres):
    query = "select sku as series, day as period, 1 / (day - '2023-12-01') as value from mart.sales"
    assert len(postgres.rows(query, since=datetime(2024, 1, 1))) == 2


def test_a_connection_lost_halfway(postgres):
    query = """select 2024 as period, case when i = 150000 then pg_terminate_backend(pg_backend_pid())::int
        else 1 end as value from generate_series(1, 200000) i"""
    with read(SourceSpec(query=query), store_url=postgres.url) as reading:
        next(reading.batches)
        with pytest.raises(ForecombError, match=r"failed: .*connection"):
            next(reading.batches)


@pytest.mark.parametrize("engine", ["sqlite", "duckdb"])
def test_a_missing_database_file_is_not_created(tmp_path, engine):
    with pytest.raises(ForecombError, match="does not exist"):
        read_all(url=f"{engine}:///{tmp_path / 'absent.db'}", table="t")
    assert not list(tmp_path.iterdir())


def test_an_unreachable_database():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(ForecombError, match="Cannot connect to the source database") as caught:
            read_all(url=f"postgresql://me:hunter2@127.0.0.1:{unheard.getsockname()[1]}/db", table="t")
    assert caught.value.exit_status == 1
    assert "hunter2" not in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("mssql+pymssql://", "pip install pymssql"),
        ("snowflake://", "pip install snowflake-sqlalchemy"),
        ("hunter2", "not a database URL"),
        ("postgresql://me:hunter@2@/db", "Write it as %40"),
    ],
)
def test_a_bad_url(url, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "pymssql", None)
    monkeypatch.setattr("forecomb_db.core.redaction._secrets", set())
    with pytest.raises(InputError, match=message) as caught:
        read_all(url=url, table="t")
    assert "hunter" not in str(caught.value)
