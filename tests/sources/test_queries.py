"""Queries and tables on PostgreSQL, MariaDB, DuckDB and SQLite."""

import secrets
import socket
import sys
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import pytest
import sqlalchemy as sa

from forecomb_db import Job
from forecomb_db.core.urls import Url
from forecomb_db.errors import ForecombError, InputError
from forecomb_db.job.source import SourceSpec
from forecomb_db.sources import drivers, warehouses
from forecomb_db.sources.notes import QueryNotes, SourceUnchanged
from forecomb_db.sources.reader import read
from forecomb_db.sources.statements import QueryShape
from tests.conftest import administer
from tests.sources.reading import read_all, rows_of
from tests.warehouses import DATABASES, empty_warehouse

SETUP = [
    "create table mart.sales (sku text, day date, units numeric(9, 3), changed timestamp)",
    """insert into mart.sales values ('0042', '2023-12-01', 1.234, '2024-03-05 10:00:00.5'),
        ('0042', '2024-01-01', null, '2024-02-01 00:00:00'),
        ('NA', '2024-02-01', 3, '2024-03-05 10:00:00.5')""",
    'create table mart."Odd ""50%"": name" as select sku, day as "the %s: day", units from mart.sales',
]
ROWS = [("0042", "2023-12-01", 1.234), ("0042", "2024-01-01", None), ("NA", "2024-02-01", 3)]


JANUARY = datetime(2024, 1, 1)


def rows(warehouse, query=None, table=None, **keys):
    place = {"query": warehouse.sql(query)} if query else {"table": warehouse.sql(table)}
    return read_all(url=warehouse.url, **place, **keys)[1]


@pytest.fixture(scope="module")
def postgres(request):
    with empty_warehouse("postgresql", request) as warehouse:
        warehouse.run(*SETUP)
        yield warehouse


@pytest.fixture(scope="module", params=DATABASES)
def warehouse(request):
    with empty_warehouse(request.param, request) as warehouse:
        warehouse.run(*SETUP)
        yield warehouse


def test_a_query_and_a_table(warehouse):
    assert rows(warehouse, "select sku, day, units from mart.sales") == ROWS
    assert rows(warehouse, table="mart.sales", period="day") == ROWS
    assert rows(warehouse, table='mart."Odd ""50%"": name"') == ROWS
    assert rows(warehouse, table='mart."Odd ""50%"": name"', since=JANUARY) == ROWS[1:]


def test_columns_by_contents(warehouse):
    assert rows(warehouse, "select 7 as shop, 2024 as fy, 1.5 as sold") == [("7", "2024-01-01", 1.5)]
    assert rows(warehouse, "select '2024Q2' as q, 2000 as sold") == [("sold", "2024-04-01", 2000)]
    assert rows(warehouse, "select 'a' as series, 1 as period, 2 as value") == [("a", "0001-01-01", 2)]
    assert rows(warehouse, "select sku, day, units from mart.sales where 1 = 0") == []


@pytest.mark.parametrize("since", [None, datetime(2000, 1, 1)])
@pytest.mark.parametrize("end", ["", ";", " ; ;\n", " -- it's: 100%; ?", "; -- done", "; /* a; b */"])
def test_the_users_sql_survives(warehouse, since, end):
    query = "-- first\nwith s as (select * from mart.sales) "
    query += "select sku || ' :a %s %(b)s %% ?;--' as sku, day, units"
    found = rows(warehouse, f"{query} from s where sku like 'N%' order by day{end}", since=since)
    assert found == [("NA :a %s %(b)s %% ?;--", "2024-02-01", 3)]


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
    assert rows(warehouse, query, since=JANUARY) == rows(warehouse, query)[1:]


def test_periods_that_do_not_sort_are_all_read(warehouse):
    query = "select 'Apr 2024' as month, 1 as v union all select 'Dec 2023', 2"
    assert len(rows(warehouse, query, since=JANUARY)) == 2


@pytest.mark.parametrize(
    "changed", ["changed", "cast(changed as text)", "case when units > 0 then 10 else 9 end"]
)
def test_the_watermark_keeps_ties(warehouse, changed):
    query = warehouse.sql(f"select sku, day, units, {changed} as changed from mart.sales")
    keys = {"url": warehouse.url, "query": query, "updated_at": "changed"}
    with read(SourceSpec(**keys), store_url="") as reading:
        (batch,) = reading.batches
    assert read_all(watermark=batch.watermark, **keys)[1] == [ROWS[0], ROWS[2]]
    assert read_all(watermark=batch.watermark, since=JANUARY, **keys)[1] == ROWS
    assert read_all(watermark="of another type", **keys)[1] == ROWS


def test_rows_that_were_never_updated_are_read(warehouse):
    query = "select sku, day, units, case when sku = '0042' then changed end as changed from mart.sales"
    assert rows(warehouse, query, updated_at="changed", watermark="2030-01-01 00:00:00") == ROWS[2:]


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
        monkeypatch.setattr(
            "forecomb_db.sources.sql_text.query_shape", lambda sql, _: QueryShape(0, len(sql), False, True)
        )
    with pytest.raises(ForecombError, match="Reading the source query failed"):
        rows(warehouse, query)
    assert rows(warehouse, table="mart.sales", period="day") == ROWS


def test_mysqls_own_driver_keeps_percent_signs_and_cannot_write(request, monkeypatch):
    with empty_warehouse("mariadb", request) as mariadb:
        mariadb.run(*SETUP)
        url = mariadb.url.replace("+pymysql", "+mysqlconnector") + "&collation=utf8mb4_general_ci"
        own = replace(mariadb, url=url)
        query = "select concat(sku, date_format(day, ' in %Y')) as sku, day, units from mart.sales"
        assert rows(own, query, since=datetime(2024, 2, 1)) == [("NA in 2024", "2024-02-01", 3)]
        monkeypatch.setattr(
            "forecomb_db.sources.sql_text.query_shape", lambda sql, _: QueryShape(0, len(sql), False, True)
        )
        with suppress(ForecombError):
            rows(own, "select 2024 as period, 1 as value; commit; delete from mart.sales; commit")
        assert rows(mariadb, table="mart.sales", period="day") == ROWS


@pytest.mark.parametrize("query", ["select nothing from mart.sales", "selct 1", "select * from mart.absent"])
def test_a_failing_query_gets_one_line(warehouse, query):
    with pytest.raises(
        ForecombError, match=r"^Reading the source query failed: .*(nothing|selct|absent).*$"
    ) as caught:
        rows(warehouse, query)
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
        rows(warehouse, f"select {columns}")


def test_postgresql_types(postgres):
    query = """select '00000000-0000-0000-0000-000000000001'::uuid as id,
        t as period, 1.234 as value, t as changed
        from generate_series(timestamptz '2024-10-27 00:00Z', '2024-10-27 01:00Z', '1 hour') t
        where $$;$$ <> E'\\';'"""
    url = sa.make_url(postgres.url).set(drivername="postgres")
    url = url.update_query_dict({"options": "-c timezone=Europe/London -c datestyle=German"})
    spec = SourceSpec(query=query, url=url.render_as_string(False), updated_at="changed", decimal=",")
    with read(spec, store_url="", notes=(notes := QueryNotes())) as reading:
        (batch,) = reading.batches
    assert set(batch.periods.clock.astype(str)) == {"2024-10-27T01:00:00"}
    assert (batch.periods.offset.tolist(), batch.values.tolist()) == ([3600, 0], [1.234, 1.234])
    with read(spec, store_url="", watermark=batch.watermark, notes=notes) as reading:
        assert rows_of(reading) == [("00000000-0000-0000-0000-000000000001", "2024-10-27T01:00:00", 1.234)]
    with pytest.raises(InputError, match="'infinity' is not a period"):
        rows(postgres, "select 'infinity'::date as period, 1 as value")
    with pytest.raises(InputError, match="'Infinity' is not a finite number"):
        rows(postgres, "select 2024 as period, 'infinity'::numeric as value")


def test_postgresql_text_arrives_as_it_is_and_other_types_as_python_spells_them(postgres):
    names = ["\ufeffmark", "\\.", 'a,"b"\r\nc', "NULL", " é "]
    listed = ", ".join(f"('{name}')" for name in names)
    query = f"select series, 2024 as period, 0.1::float8 + 0.2 as value from (values {listed}) v (series)"
    assert rows(postgres, query) == [(name, "2024-01-01", 0.1 + 0.2) for name in sorted(names)]
    query = "select true as a, array[1, 2] as b, interval '1 day' as c, 2024 as period, 0.1::real as value"
    assert rows(postgres, query, series=("a", "b", "c")) == [
        ("true / [1, 2] / 1 day, 0:00:00", "2024-01-01", 0.1)
    ]


def test_rows_before_the_look_back_are_not_even_computed(postgres):
    postgres.run("create table mart.ratios as select day, 1 as divisor from mart.sales")
    query, notes = "select day as period, 1 / divisor as value from mart.ratios", QueryNotes()
    rows(postgres, query, notes=notes)
    postgres.run("update mart.ratios set divisor = 0 where day < '2024-01-01'")
    assert len(rows(postgres, query, since=JANUARY, notes=notes)) == 2


def test_an_incremental_pull_is_one_statement_with_typed_bounds(warehouse, monkeypatch):
    sent, notes = [], QueryNotes()
    keys = {"table": "mart.sales", "period": "day", "updated_at": "changed"}
    rows(warehouse, notes=notes, **keys)
    with warehouses.connected(warehouse.url, {}) as connection:
        kind, execute = type(connection), type(connection).execute
    monkeypatch.setattr(
        kind, "execute", lambda self, sql, values: sent.append(values) or execute(self, sql, values)
    )
    notes = QueryNotes.load(notes.to_store())
    assert rows(warehouse, since=JANUARY, watermark="2024-04-01 00:00:00", notes=notes, **keys) == ROWS[1:]
    as_text, typed = ["2024-01-01", "2024-04-01 00:00:00"], [JANUARY.date(), datetime(2024, 4, 1)]
    assert sent == [as_text if warehouse.database == "sqlite" else typed]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("20240301", "202403"),
        ("'2024-03-01'", "'01.03.2024'"),
        ("'2024-03-01'", "202403"),
        ("202403", "'2024Q1'"),
    ],
)
def test_a_column_that_changes_its_form_loses_no_rows(warehouse, before, after):
    def replace_with(period):
        select = f"select 'a' as series, {period} as period, 1 as value"
        warehouse.run("drop table if exists mart.changing", f"create table mart.changing as {select}")

    replace_with(before)
    rows(warehouse, table="mart.changing", notes=(notes := QueryNotes()))
    replace_with(after)
    assert len(rows(warehouse, table="mart.changing", since=JANUARY, notes=notes)) == 1


def test_a_fiscal_label_may_lie_in_the_year_after_its_number(postgres):
    query = "select 'a' as series, q as period, 1 as value from (values ('2022Q4'), ('2024Q4')) v (q)"
    spec, notes = Job(name="a", year_starts="July", source={"query": query})._spec.source, QueryNotes()
    for since, periods in ((None, ["2023-04-01", "2025-04-01"]), (datetime(2025, 3, 31), ["2025-04-01"])):
        with read(spec, store_url=postgres.url, since=since, notes=notes) as reading:
            assert [period for _, period, _ in rows_of(reading)] == periods


def test_a_stray_spelling_far_down_stops_the_push_down(warehouse, monkeypatch):
    monkeypatch.setattr(warehouses, "BATCH_ROWS", 1000)
    query = """with recursive n(i) as (select 1 union all select i + 1 from n where i < 40)
        select case when a.i = 40 then '15 Mar 2024' else '2023-03-01' end as period, 1 as value
        from n a, n b order by a.i"""
    assert len(rows(warehouse, query, since=JANUARY)) == 1600


def test_the_last_duplicate_is_the_same_with_a_look_back(warehouse):
    query = """select 'a' as series, day as period, units as value from (
        select day, 2 as units from mart.sales union all select day, 1 from mart.sales) versions order by units"""
    found = rows(warehouse, query, since=JANUARY, duplicates="last", notes=None)
    assert [value for _, period, value in found if period == "2024-02-01"] == [1, 2]
    assert len(found) == (4 if warehouse.database in ("postgresql", "duckdb") else 6)


def test_a_query_that_cannot_be_a_subquery_is_read_whole_with_a_warning(request):
    with empty_warehouse("mariadb", request) as mariadb:
        mariadb.run(*SETUP, "create table mart.items as select distinct sku as item, 1 as id from mart.sales")
        mariadb.run("alter table mart.sales add column id int")
        query, notes = "select * from mart.sales s join mart.items i on i.item = s.sku", QueryNotes()
        keys = {"series": "sku", "period": "day", "value": "units", "notes": notes}
        assert (rows(mariadb, query, **keys), notes.warnings) == (ROWS, [])
        assert rows(mariadb, query, since=JANUARY, **keys) == ROWS
    (warning,) = notes.warnings
    assert warning.startswith("the source query was read whole") and "Duplicate column name 'id'" in warning


def test_a_tables_name_is_tried_as_written_and_then_as_sql_reads_it(postgres):
    postgres.run('create table mart."Sales" as select sku, day, 9 as units from mart.sales limit 1')
    assert rows(postgres, table="MART.SALES", period="day") == ROWS
    assert rows(postgres, table="MART.SALES", period="day", since=JANUARY) == ROWS[1:]
    assert (
        rows(postgres, table="mart.Sales")
        == rows(postgres, table='MART."Sales"')
        == [("0042", "2023-12-01", 9)]
    )
    with pytest.raises(ForecombError, match="does not exist"):
        rows(postgres, table='mart."SALES"')


def test_a_sql_ascii_database(admin_url):
    name = f"forecomb_test_{secrets.token_hex(6)}"
    administer(admin_url, f"create database {name} template template0 encoding 'SQL_ASCII' locale 'C'")
    keys = {"url": Url.parse(admin_url).set(database=name).render_as_string(False)}
    query = "select convert_from('{}', 'SQL_ASCII') as series, 2024 as period, 1 as value"
    try:
        assert read_all(query=query.format(r"\xc3a9"), **keys)[1] == [("é", "2024-01-01", 1)]
        with pytest.raises(ForecombError, match="client_encoding=latin1"):
            read_all(query=query.format(r"\xe9"), **keys)
        latin = {"connect_args": {"client_encoding": "latin1"}}
        assert read_all(query=query.format(r"\xe9"), **keys, **latin)[1] == [("é", "2024-01-01", 1)]
    finally:
        administer(admin_url, f"drop database {name} with (force)")


def test_connect_args_reach_the_driver_with_their_variables(postgres, request, monkeypatch):
    monkeypatch.setenv("NAME", "planning")
    query = "select current_setting('application_name') as series, 2024 as period, 1 as value"
    assert rows(postgres, query, connect_args={"application_name": "${NAME}"})[0][0] == "planning"
    with pytest.raises(InputError, match="connect_args uses the environment variable UNSET_KEY"):
        rows(postgres, query, connect_args={"sslkey": "${UNSET_KEY}"})
    with empty_warehouse("mariadb", request) as mariadb:
        query = "select @who as series, 2024 as period, 1 as value"
        assert rows(mariadb, query, connect_args={"init_command": "set @who = '${NAME}'"})[0][0] == "planning"


def test_an_unchanged_postgresql_result_is_told_by_its_digest(postgres):
    postgres.run("create table mart.small as select day, units from mart.sales")
    spec, notes = SourceSpec(table="mart.small"), QueryNotes()
    with read(spec, store_url=postgres.url, notes=notes):
        digest = notes.digest
    with pytest.raises(SourceUnchanged), read(spec, store_url=postgres.url, unless=digest):
        pass
    postgres.run("update mart.small set units = 3.001 where units = 3")
    with read(spec, store_url=postgres.url, unless=digest) as reading:
        assert rows_of(reading)[-1][2] == 3.001


def test_a_server_that_accepts_and_says_nothing_meets_a_deadline(monkeypatch):
    monkeypatch.setattr(drivers, "CONNECT_SECONDS", 0.1)
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(ForecombError, match="did not answer"),
    ):
        read_all(url=f"mysql+pymysql://me@127.0.0.1:{silent.getsockname()[1]}/db", table="t")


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
