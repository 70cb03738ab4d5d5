"""Bring a store to this release's format."""

from pathlib import Path

from forecomb_db.errors import ForecombError
from forecomb_db.store.connection import Connection, connect, reason, transaction
from forecomb_db.store.tables import SCHEMA, VIEW_SCHEMA

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the migrations inside the package; a checkout keeps them at its top.
MIGRATIONS = _PACKAGE / "_migrations" if (_PACKAGE / "_migrations").is_dir() else _PACKAGE.parent / "alembic"
FORMAT = max(script.name[:4] for script in (MIGRATIONS / "versions").glob("[0-9]*.py"))
OLDEST_SERVER = 150000
_MIGRATION_LOCK = 0x666F7265636F6D62


def stored_format(connection: Connection) -> str | None:
    """The store's format, or None for an empty database. Refuses a format from a later release."""
    if connection.execute("select to_regclass(%s)", [f"{SCHEMA}.alembic_version"]).fetchall() == [(None,)]:
        return None
    (found,) = connection.execute(f"select max(version_num) from {SCHEMA}.alembic_version").fetchall()[0]
    if found is not None and found > FORMAT:
        raise ForecombError(
            f"the store has format {found}, written by a newer forecomb-db; this one knows formats up to "
            f"{FORMAT}. Upgrade forecomb-db here. Nothing was changed."
        )
    return found


def upgrade(url: str) -> str | None:
    """Migrate in one transaction if needed, and return the format that was found."""
    with transaction(url, read_only=True) as connection:
        if connection.info.server_version < OLDEST_SERVER:
            raise ForecombError(
                f"the store needs PostgreSQL 15 or later, not {connection.info.server_version // 10000}"
            )
        found = stored_format(connection)
    if found != FORMAT:
        _migrate(url)
    return found


def _migrate(url: str) -> None:
    import psycopg
    from alembic import command
    from alembic.config import Config
    from sqlalchemy import NullPool, create_engine
    from sqlalchemy.exc import DBAPIError

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    engine = create_engine("postgresql+psycopg://", creator=lambda: connect(url), poolclass=NullPool)
    try:
        with engine.begin() as connection:
            connection.exec_driver_sql(f"select pg_advisory_xact_lock({_MIGRATION_LOCK})")
            for schema in (SCHEMA, VIEW_SCHEMA):
                # An administrator may have made the schemas for a role that cannot create any.
                if connection.exec_driver_sql(f"select to_regnamespace('{schema}')").scalar() is None:
                    connection.exec_driver_sql(f"create schema {schema}")
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
    except (DBAPIError, psycopg.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) and error.orig else error
        raise ForecombError(
            f"the store could not be set up or upgraded, and is unchanged: {reason(cause)}"
        ) from error
