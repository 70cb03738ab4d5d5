"""Read-only, streaming connections to the databases that a source may name."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from operator import itemgetter
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from forecomb_db.core.redaction import redact, remember_secret
from forecomb_db.errors import ForecombError, InputError
from forecomb_db.sources.sql_text import name_parts
from forecomb_db.sources.table import Column

BATCH_ROWS = 100_000
CONNECT_SECONDS = 15

Batches = Generator[list[Column], None, None]

_PACKAGES = {
    "duckdb": "duckdb-engine",
    "snowflake": "snowflake-sqlalchemy",
    "bigquery": "sqlalchemy-bigquery",
    "redshift": "sqlalchemy-redshift",
    "databricks": "databricks-sqlalchemy",
    "clickhouse": "clickhouse-sqlalchemy",
    "trino": "trino",
    "MySQLdb": "mysqlclient",
    "psycopg2": "psycopg2-binary",
    "mysql": "mysql-connector-python",
}
_TIMEOUT_ARGUMENTS = {
    "psycopg": "connect_timeout",
    "psycopg2": "connect_timeout",
    "pymysql": "connect_timeout",
    "mysqldb": "connect_timeout",
    "mariadbconnector": "connect_timeout",
    "mysqlconnector": "connection_timeout",
    "pyodbc": "timeout",
    "pymssql": "login_timeout",
    "oracledb": "tcp_connect_timeout",
    "snowflake": "login_timeout",
}
_READ_ONLY = {
    "postgresql": "SET TRANSACTION READ ONLY",
    "redshift": "SET TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
    "mysql": "START TRANSACTION READ ONLY",
    "mariadb": "START TRANSACTION READ ONLY",
    "sqlite": "PRAGMA query_only = ON",
}


def one_line(error: BaseException) -> str:
    """The driver's own first line, without passwords."""
    cause = getattr(error, "orig", None) or error
    lines = redact(str(cause)).strip().splitlines()
    return " ".join(lines[0].split()).rstrip(".") if lines else type(cause).__name__


class Warehouse:
    """Any SQLAlchemy connection, inside a transaction that is never committed."""

    types_without_rows = False
    """Whether a result with no rows still tells dates from text."""

    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection
        self.dialect = connection.dialect.name
        self.paramstyle = connection.dialect.paramstyle
        if self.dialect in _READ_ONLY:
            connection.exec_driver_sql(_READ_ONLY[self.dialect])

    def quoted(self, name: str, always: bool = True) -> str:
        preparer = self.connection.dialect.identifier_preparer
        text = preparer.quote_identifier(name) if always else preparer.quote(name)
        # SQLAlchemy doubles percent signs for some drivers; `escaped` does that here, when it is needed.
        return text.replace("%%", "%") if text.count("%") > name.count("%") else text

    def table(self, name: str) -> str:
        return ".".join(self.quoted(part, always) for part, always in name_parts(name))

    def escaped(self, sql: str) -> str:
        """SQL as it must be written in a statement that has parameters."""
        return sql.replace("%", "%%") if "format" in self.paramstyle else sql

    def placeholder(self, number: int) -> str:
        styles = {
            "qmark": "?",
            "numeric": ":{}",
            "numeric_dollar": "${}",
            "named": ":p{}",
            "pyformat": "%(p{})s",
        }
        return styles.get(self.paramstyle, "%s").format(number)

    def bound(self, values: Sequence[object]) -> Any:
        if values and self.paramstyle in ("named", "pyformat"):
            return {f"p{number}": value for number, value in enumerate(values, 1)}
        return tuple(values) or None

    def batches(self, sql: str, values: Sequence[object] = ()) -> Batches:
        """The result's columns, a batch at a time; one empty batch if there are no rows."""
        options = {"stream_results": True, "max_row_buffer": BATCH_ROWS, "no_parameters": not values}
        with self.connection.exec_driver_sql(sql, self.bound(values), options) as result:
            yield from _fetched(result, list(result.keys()))


class _PostgreSQL(Warehouse):
    types_without_rows = True

    def __init__(self, connection: sa.Connection) -> None:
        super().__init__(connection)
        # SET LOCAL ends with the transaction, so nothing stays behind on a pooled connection.
        connection.exec_driver_sql("SET LOCAL DateStyle = ISO")
        connection.exec_driver_sql("SET LOCAL cursor_tuple_fraction = 1")

    def batches(self, sql: str, values: Sequence[object] = ()) -> Batches:
        from psycopg.types.string import TextLoader

        driver: Any = self.connection.connection.driver_connection
        # DECLARE takes exactly one statement, whatever the text holds.
        with driver.cursor(name="forecomb_source") as cursor:
            for name in ("date", "timestamp", "timestamptz", "numeric", "uuid"):
                # Arrow parses these in bulk, many times faster than Python objects are made.
                cursor.adapters.register_loader(name, TextLoader)
            cursor.execute(sql, self.bound(values))
            types = [column.type_display.split("(")[0] for column in cursor.description]
            for columns in _fetched(cursor, [column.name for column in cursor.description]):
                yield [self._typed(column, kind) for column, kind in zip(columns, types, strict=True)]

    @staticmethod
    def _typed(column: Column, kind: str) -> Column:
        if kind == "numeric":
            numbers = column.cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
            return Column(column.name, column.cells, np.asarray(numbers))
        arrow = {"date": pa.date32(), "timestamp": pa.timestamp("us")}
        if not len(column.cells):
            # With rows it stays text, which keeps each row's own offset.
            arrow["timestamptz"] = pa.timestamp("us", "UTC")
        if kind in arrow:
            with suppress(pa.ArrowInvalid):  # such as 'infinity', which is then reported with its row
                return Column(column.name, column.cells.cast(arrow[kind]))
        return column


class _DuckDB(Warehouse):
    types_without_rows = True

    def __init__(self, connection: sa.Connection) -> None:
        super().__init__(connection)
        self.paramstyle = "qmark"
        self.driver = cast(Any, connection.connection.driver_connection)
        self.driver.execute("BEGIN TRANSACTION READ ONLY")

    def batches(self, sql: str, values: Sequence[object] = ()) -> Batches:
        # DuckDB would run several statements, and COPY writes files even in a read-only transaction.
        if [statement.type.name for statement in self.driver.extract_statements(sql)] != ["SELECT"]:
            raise ForecombError("a source is one read-only query, such as a SELECT")
        result = self.driver.sql(sql, params=list(values) or None)
        reader = (getattr(result, "to_arrow_reader", None) or result.fetch_arrow_reader)(BATCH_ROWS)
        empty = True
        for batch in reader:
            empty = False
            yield [Column.of_arrow(*pair) for pair in zip(batch.schema.names, batch.columns, strict=True)]
        if empty:
            yield [Column.of_arrow(field.name, pa.array([], field.type)) for field in reader.schema]


def _fetched(cursor: Any, names: list[str]) -> Batches:
    size = max(1000, min(BATCH_ROWS, 10 * BATCH_ROWS // max(len(names), 1)))
    rows = cursor.fetchmany(size)
    while True:
        yield [Column.of_objects(name, list(map(itemgetter(at), rows))) for at, name in enumerate(names)]
        if not (rows := cursor.fetchmany(size)):
            return


def _parsed(text: str) -> sa.URL:
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("`url` is not a database URL, such as postgresql://user@host/database.") from None
    if "@" in (url.host or ""):
        raise InputError("`url` has an @ in its password. Write it as %40.")
    return url.set(drivername="postgresql+psycopg") if url.drivername in ("postgres", "postgresql") else url


def _engine(url: sa.URL) -> sa.Engine:
    backend = url.get_backend_name()
    arguments: dict[str, object] = {}
    if (
        backend in ("sqlite", "duckdb")
        and (path := url.database)
        and not path.startswith((":memory:", "md:"))
    ):
        is_uri = backend == "sqlite" and path.startswith("file:")
        if not is_uri and not Path(path).is_file():
            raise ForecombError(f"The database file {path} does not exist.")
        if backend == "duckdb":
            arguments["read_only"] = True
        else:
            uri = path if is_uri else Path(path).absolute().as_uri()
            url = url.set(database=uri).update_query_dict({"mode": "ro", "uri": "true"})
    try:
        driver = url.get_dialect().driver
        if driver in _TIMEOUT_ARGUMENTS and _TIMEOUT_ARGUMENTS[driver] not in url.query:
            arguments[_TIMEOUT_ARGUMENTS[driver]] = CONNECT_SECONDS
        if driver == "psycopg":
            arguments["prepare_threshold"] = None  # PgBouncer may hand each transaction another session
        return sa.create_engine(url, poolclass=sa.NullPool, connect_args=arguments)
    except sa.exc.NoSuchModuleError:
        package = _PACKAGES.get(backend) if "+" not in url.drivername else None
        advice = (
            f"pip install {package}" if package else "check its spelling, or install its SQLAlchemy dialect"
        )
    except ImportError as error:
        module = (error.name or url.get_driver_name()).split(".")[0]
        advice = f"pip install {_PACKAGES.get(module, module)}"
    except (sa.exc.ArgumentError, ValueError) as error:
        raise InputError(f"`url` is not valid: {one_line(error)}.") from None
    raise InputError(f"there is no driver for {url.drivername}:// here: {advice}")


@contextmanager
def connected(address: str) -> Iterator[Warehouse]:
    remember_secret(address)
    url = _parsed(address)
    engine = _engine(url)
    kinds: dict[str, type[Warehouse]] = {"postgresql+psycopg": _PostgreSQL, "duckdb": _DuckDB}
    with ExitStack() as stack:
        stack.callback(engine.dispose)
        try:
            connection = engine.connect()
            stack.callback(_abandon, connection)
            warehouse = kinds.get(url.drivername, Warehouse)(connection)
        except Exception as error:  # drivers share no base class, and some raise OSError or TypeError
            where = redact(url.set(query={}).render_as_string()) if url.host else url.get_backend_name()
            raise ForecombError(
                f"Cannot connect to the source database ({where}): {one_line(error)}."
            ) from None
        yield warehouse


def _abandon(connection: sa.Connection) -> None:
    """Roll back. If the server has gone, it has rolled back already."""
    with suppress(sa.exc.DBAPIError):
        connection.rollback()
    connection.close()
