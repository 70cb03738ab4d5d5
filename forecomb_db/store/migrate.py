"""Bring a store to this release's format."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import cast

import psycopg

from forecomb_db.errors import ForecombError
from forecomb_db.store.connection import Connection, connect, reason, transaction
from forecomb_db.store.queries import query, row
from forecomb_db.store.schemas import SCHEMA, VIEW_SCHEMA

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the migrations inside the package; a checkout keeps them at its top.
MIGRATIONS = _PACKAGE / "_migrations" if (_PACKAGE / "_migrations").is_dir() else _PACKAGE.parent / "alembic"
FORMAT = max(script.name[:4] for script in (MIGRATIONS / "versions").glob("[0-9]*.py"))
OLDEST_SERVER = 150000
MIGRATION_LOCK = 0x666F7265636F6D62


def stored_format(connection: Connection) -> str | None:
    """The store's format, or None for an empty database. Refuses a format from a later release."""
    if _shut_out(connection):
        raise ForecombError(
            f"the role {connection.info.user!r} may not use the store's tables. Connect as the store's owner."
        )
    if connection.execute("select to_regclass(%s)", [f"{SCHEMA}.alembic_version"]).fetchall() == [(None,)]:
        return None
    (found,) = connection.execute(f"select max(version_num) from {SCHEMA}.alembic_version").fetchall()[0]
    if found is not None:
        refuse_newer("the store", found)
    return found


def refuse_newer(what: str, found: str) -> None:
    if found > FORMAT:
        raise ForecombError(
            f"{what} has format {found}, written by a newer forecomb-db; this one knows formats up to "
            f"{FORMAT}. Upgrade forecomb-db here. Nothing was changed."
        )


def upgrade(url: str) -> None:
    """Migrate in one transaction if needed. A reader takes the views as they are."""
    with transaction(url, read_only=True) as connection:
        if _shut_out(connection) or stored_format(connection) == FORMAT:
            return
    with migration(url, "set up or upgraded") as (_, migrate_to):
        migrate_to(FORMAT)


@contextmanager
def migration(url: str, purpose: str) -> Iterator[tuple[Connection, Callable[[str], None]]]:
    """A transaction that excludes other migrations, and a function that migrates to a format within it."""
    from alembic import command
    from alembic.config import Config
    from sqlalchemy import NullPool, create_engine
    from sqlalchemy.exc import DBAPIError

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    engine = create_engine("postgresql+psycopg://", creator=lambda: connect(url), poolclass=NullPool)
    try:
        with engine.begin() as wrapped:
            config.attributes["connection"] = wrapped
            connection = cast(Connection, wrapped.connection.driver_connection)
            _prepare(connection)
            yield connection, lambda target: command.upgrade(config, target)
    except (DBAPIError, psycopg.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) and error.orig else error
        raise ForecombError(f"the store could not be {purpose}, and is unchanged: {reason(cause)}") from error


def _prepare(connection: Connection) -> None:
    if (version := connection.info.server_version) < OLDEST_SERVER:
        raise ForecombError(f"the store needs PostgreSQL 15 or later, not {version // 10000}")
    # Whoever waited for the lock must see what its holder did, whatever the server's default level.
    connection.execute("set transaction isolation level read committed; set local statement_timeout = 0")
    query(connection, "lift_timeouts")
    connection.execute(f"select pg_advisory_xact_lock({MIGRATION_LOCK})")
    stored_format(connection)
    for schema in (SCHEMA, VIEW_SCHEMA):
        # An administrator may have made the schemas for a role that cannot create any.
        if connection.execute("select to_regnamespace(%s)", [schema]).fetchall() == [(None,)]:
            connection.execute(f"create schema {schema}")


def _shut_out(connection: Connection) -> bool:
    return bool(row(connection, "shut_out", schema=SCHEMA)[0])
