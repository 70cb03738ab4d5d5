"""The SQL for warehouses that cannot run in the tests, checked against sqlglot's grammar of each."""

import sqlite3
from datetime import UTC, date, datetime

import pytest
import sqlalchemy as sa
import sqlglot
from sqlglot import exp

from forecomb_db import ForecombError
from forecomb_db.sources.bounds import PERIOD_FORMS, WATERMARK_FORMS, Bound
from forecomb_db.sources.sql_text import query_shape
from forecomb_db.sources.sqlalchemy_warehouses import AnyWarehouse
from forecomb_db.sources.statements import from_query, from_table, name_parts
from forecomb_db.sources.survey import ColumnSurvey
from forecomb_db.sources.table import Column

# SQLAlchemy's name, sqlglot's, and a query in that dialect.
QUERIES = [
    (
        "snowflake",
        "snowflake",
        "select v:sku::string sku, month from t qualify rank() over (order by 1) = 1 // it's",
    ),
    (
        "bigquery",
        "bigquery",
        "select * except (a) from `my-project.mart.sales` where s = 'it\\'s; so' # it's",
    ),
    ("redshift", "redshift", "select top 9 sku, dateadd(month, 1, day) as month from mart.sales"),
    ("databricks", "databricks", "select `a;b`, month from mart.sales lateral view explode(tags) t as tag"),
    ("trino", "trino", "with s as (select * from hive.mart.sales) select * from s order by month;"),
    (
        "clickhouse",
        "clickhouse",
        "select sku, toStartOfMonth(day) month from sales final settings max_threads = 2",
    ),
    ("mssql", "tsql", "select top 9 [a;b], [delete], month from dbo.sales with (nolock) order by month"),
    ("oracle", "oracle", "select sku, trunc(day, 'MM') month from mart.sales fetch first 9 rows only"),
    ("mysql", "mysql", "select insert(sku, 1, 1, 'x') as `update`, truncate(units, 1) from sales # it's"),
]


class Described(AnyWarehouse):
    """Quotes as the dialect does, and connects to nothing."""

    def __init__(self, dialect):
        self.name, self.paramstyle = dialect, "qmark"

    def quoted(self, name, always):
        return exp.to_identifier(name, quoted=always or None).sql(self.name)


@pytest.mark.parametrize(("database", "dialect", "query"), QUERIES, ids=[entry[0] for entry in QUERIES])
def test_the_statements_parse_and_hold_the_users_query_untouched(database, dialect, query):
    shape = query_shape(query, database)
    text, warehouse = query[shape.start : shape.end], Described(dialect)
    assert shape.nestable and text == query.removesuffix(";")
    bounds = [Bound("month", date(2024, 10, 1)), Bound("changed at", datetime(2024, 10, 2), or_null=True)]
    nested = sqlglot.parse_one(from_query(warehouse, text, bounds), read=dialect)
    assert nested.find(exp.Subquery).this == sqlglot.parse_one(text, read=dialect)
    table = sqlglot.parse_one(from_table(warehouse, name_parts('mart."My Sales"'), bounds), read=dialect)
    assert (table.find(exp.Table).db, table.find(exp.Table).name) == ("mart", "My Sales")
    for statement in (nested, table):
        compared = {test.this.name for test in statement.args["where"].find_all(exp.GTE)}
        assert compared == {"month", "changed at"}


@pytest.mark.parametrize(
    "query",
    [
        ";WITH s AS (select 1 a) select a from s",
        "select a from t order by a",
        "select a from t option (maxdop 1)",
    ],
)
def test_what_sql_server_refuses_in_a_subquery_is_accepted_and_not_nested(query):
    shape = query_shape(query, "mssql")
    assert (query[shape.start : shape.end], shape.nestable) == (query.lstrip(";"), False)


@pytest.mark.parametrize(
    ("database", "query", "complaint"),
    [
        ("mssql", "select 1 delete from t commit", "DELETE"),
        ("mssql", "select 1 exec('drop table t')", "EXEC"),
        ("mssql", "select * into copy from t", "INTO"),
        ("snowflake", "with s as (select 1) insert into t select * from s", "INSERT"),
        ("databricks", "from t insert into u select *", "INSERT"),
        ("trino", "with s as (select 1) delete from t", "DELETE"),
        ("mysql", "select * from t into outfile 'copy'", "INTO"),
        ("redshift", "select * into copy from t", "INTO"),
        ("unheard_of", "with s as (select ~~ 1 ~~) merge into t", "MERGE"),
        ("snowflake", "select 1 // it's\n; drop table t // it's", "several statements"),
        ("bigquery", "call refresh()", "starts with 'call'"),
        ("oracle", "; -- nothing", "is empty"),
        ("oracle", "select 'a", "never ends"),
    ],
)
def test_anything_but_one_query_is_refused(database, query, complaint):
    with pytest.raises(ForecombError, match=complaint):
        query_shape(query, database)


def test_sql_beyond_the_parser_is_left_to_the_warehouse():
    assert query_shape("select t.update, 1 as merge from t some new clause (1 2) order by 1", "trino").ordered


@pytest.mark.parametrize(
    ("cells", "bound"),
    [
        (["2024-03-01 10:00:00", "2024-03-02"], "2024-03-05 10:00:00"),
        (["2024-03-01 10:00:00", "2024-03-01T09:00:00"], "2024-03-03"),
        (["2024-03-01 10:00:00+14:00", "2024-03-01 09:00:00-11:00"], "2024-03-03"),
    ],
)
def test_a_text_watermark_steps_back_where_text_and_time_sort_differently(cells, bound):
    survey = ColumnSurvey("changed", WATERMARK_FORMS)
    survey.see(Column.of_objects("changed", cells), zoned=False)
    assert WATERMARK_FORMS[survey.finding[1]].bound("2024-03-05 10:00:00") == bound


def test_times_with_a_zone_are_bound_with_one():
    survey = ColumnSurvey("hour", PERIOD_FORMS)
    survey.see(Column.of_objects("hour", [datetime(2024, 3, 1, tzinfo=UTC)]), zoned=True)
    assert PERIOD_FORMS[survey.finding[1]].bound(datetime(2024, 1, 1)) == datetime(2024, 1, 1, tzinfo=UTC)


def test_redshift_is_asked_for_a_thousand_rows_at_a_time():
    asked = []

    class Cursor(sqlite3.Cursor):
        def fetchmany(self, size):
            asked.append(size)
            return super().fetchmany(size)

    class Connection(sqlite3.Connection):
        def cursor(self):
            return super().cursor(Cursor)

    with sa.create_engine("sqlite://", connect_args={"factory": Connection}).connect() as connection:
        warehouse = AnyWarehouse(connection)
        connection.dialect.name = "redshift"
        query = (
            "with recursive n(i) as (select 1 union all select i + 1 from n where i < 2500) select i from n"
        )
        ((column,),) = warehouse.execute(query).batches
    assert (len(column.cells), max(asked)) == (2500, 1000)
