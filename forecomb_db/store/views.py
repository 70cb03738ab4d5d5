"""Reading the public views, and running users' queries without letting them write."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

import psycopg
from psycopg import sql

from forecomb_db.core.options import suggestion
from forecomb_db.errors import ForecombError, InputError
from forecomb_db.store.connection import Connection, reason, transaction
from forecomb_db.store.readers import connect_read_only
from forecomb_db.store.schemas import VIEW_SCHEMA

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = """
select c.relname, a.attname, a.atttypid::regtype::text
from pg_class c join pg_attribute a on a.attrelid = c.oid and a.attnum > 0
where c.relnamespace = %s::regnamespace order by a.attnum"""
_ORDER = (
    "job",
    "rank",
    "total",
    "series",
    "method",
    "combiner",
    "origin",
    "period",
    "step",
    "steps",
    "quantile",
    "member",
    "level",
    "run_id",
    "region",
    "day",
    "regressor",
    "attribute",
    "known_from",
)
_NOT_BY = {"runs": "job", "published_forecasts": "method", "intervals": "method"}
_DTYPES = {"timestamp without time zone": "datetime64[us]", "double precision": "float64"}


def read_view(url: str, view: str, filters: Mapping[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    with transaction(url, read_only=True) as connection:
        views: dict[str, dict[str, str]] = {}
        for name, column, kind in connection.execute(_COLUMNS, [VIEW_SCHEMA]):
            views.setdefault(name, {})[column] = kind
        if view not in views:
            raise InputError(f"there is no view {view!r}. {suggestion(view, views)}")
        columns, conditions, values = views[view], [sql.SQL("true").format()], []
        for column, value in filters.items():
            if column not in columns:
                raise InputError(f"the view {view!r} has no column {column!r}. {suggestion(column, columns)}")
            several = isinstance(value, list | tuple | set)
            test = "is null" if value is None else f"= any(%s::{columns[column]}[])" if several else "= %s"
            conditions.append(sql.SQL("{} " + test).format(sql.Identifier(column)))
            values += [] if value is None else [list(value) if several else value]
        order = [column for column in _ORDER if column in columns and column != _NOT_BY.get(view)]
        statement = sql.SQL("select * from {} where {} order by {}").format(
            sql.Identifier(VIEW_SCHEMA, view),
            sql.SQL(" and ").join(conditions),
            sql.SQL(", ").join(map(sql.Identifier, order)),
        )
        rows = connection.execute(statement, values, binary=True).fetchall()
        if filters.get("job") is not None and (not rows or isinstance(filters["job"], list | tuple | set)):
            _refuse_unknown_jobs(connection, filters["job"])
    # Through objects, since pandas would try nanoseconds, which end in 2262.
    frame = pd.DataFrame(rows, columns=list(columns), dtype=object)
    return frame.astype(
        {column: _DTYPES[kind] for column, kind in columns.items() if kind in _DTYPES}
    ).infer_objects()


def _refuse_unknown_jobs(connection: Connection, wanted: Any) -> None:
    """A mistyped name would otherwise look like a job with nothing to show."""
    known = {name for (name,) in connection.execute(f"select distinct job from {VIEW_SCHEMA}.runs")}
    for name in wanted if isinstance(wanted, list | tuple | set) else [wanted]:
        if name not in known:
            raise InputError(f"there is no job {name!r}. {suggestion(str(name), known)}")


@contextmanager
def user_query(url: str, text: str) -> Iterator[tuple[list[str], Iterator[Sequence[Any]]]]:
    """Column names and streamed rows. A cursor admits one query only, and its transaction never commits."""
    try:
        with closing(connect_read_only(url)) as connection:
            connection.execute(f"set local search_path = {VIEW_SCHEMA}, public")
            connection.execute("set local cursor_tuple_fraction = 1; set local jit = off")
            if text.split(maxsplit=1)[:1] in (["explain"], ["EXPLAIN"], ["show"], ["SHOW"]):
                cursor: Any = connection.execute(text, binary=True)  # binary, too, admits one statement only
            else:
                cursor = connection.cursor("result")
                cursor.itersize = 10_000
                cursor.execute(text)
            with cursor:
                yield [column.name for column in cursor.description or []], iter(cursor)
    except psycopg.OperationalError as error:
        raise ForecombError(f"the query failed: {reason(error)}") from error
    except psycopg.Error as error:
        writes = text.lower().split(maxsplit=1)[:1] not in (
            ["select"],
            ["with"],
            ["table"],
            ["values"],
            ["explain"],
        )
        hint = (
            "`forecomb sql` is read-only, and runs one SELECT." if writes else error.diag.message_hint or ""
        )
        raise InputError(f"the query failed: {reason(error)}. {hint}".strip()) from error
