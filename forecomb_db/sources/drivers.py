"""Connecting through SQLAlchemy: the driver, its arguments, and a deadline."""

import re
import threading
from collections.abc import Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from forecomb_db.errors import ForecombError, InputError
from forecomb_db.sources.sqlalchemy_warehouses import AnyWarehouse, DuckDB
from forecomb_db.sources.warehouses import CONNECT_SECONDS, Warehouse, one_line

WAKING_SECONDS = 600
"""The deadline for a service that may first have to start its machines, such as Databricks."""
_ALWAYS_AWAKE = ("postgresql", "mysql", "mariadb", "mssql", "oracle", "clickhouse", "clickhousedb", "trino")
_FILES = ("sqlite", "duckdb")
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


def connect(address: str, arguments: Mapping[str, Any]) -> Warehouse:
    try:
        url = sa.make_url(address)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("`url` is not a database URL, such as mysql+pymysql://user@host/database.") from None
    engine, backend = _engine(url, arguments), url.get_backend_name()
    # SQLite's connection belongs to the thread that made it.
    connection = engine.connect() if backend in _FILES else _connect_within(engine, _deadline(url, arguments))
    try:
        return DuckDB(connection) if backend == "duckdb" else AnyWarehouse(connection)
    except BaseException:
        connection.invalidate()
        raise


def _deadline(url: sa.URL, arguments: Mapping[str, Any]) -> float:
    for name, value in {**url.query, **arguments}.items():
        if re.fullmatch(r"((tcp_)?connect(ion)?_?|login_?)?timeout", name, re.IGNORECASE):
            with suppress(TypeError, ValueError):
                return float(value) or WAKING_SECONDS
    return CONNECT_SECONDS if url.get_backend_name() in _ALWAYS_AWAKE else WAKING_SECONDS


def _connect_within(engine: sa.Engine, seconds: float) -> sa.Connection:
    """A driver's own limit often ends with the TCP handshake, and a silent server then holds it for ever."""
    outcome: Future[sa.Connection] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(engine.connect())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, name="connecting", daemon=True).start()
    # In short waits, since the run's `timeout` cannot end a long one outside the main thread.
    for _ in range(int(seconds) + 1):
        if wait([outcome], timeout=1).done:
            return outcome.result()
    outcome.add_done_callback(_close_if_connected)
    raise TimeoutError(f"it did not answer within {seconds:g} seconds")


def _close_if_connected(outcome: Future[sa.Connection]) -> None:
    if outcome.exception() is None:
        outcome.result().close()


def _engine(url: sa.URL, chosen: Mapping[str, Any]) -> sa.Engine:
    backend = url.get_backend_name()
    arguments = dict(chosen)
    if backend in _FILES and (path := url.database) and not path.startswith((":memory:", "md:")):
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
            arguments.setdefault(_TIMEOUT_ARGUMENTS[driver], CONNECT_SECONDS)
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
