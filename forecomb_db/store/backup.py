"""Backups: a zip file with a manifest and one binary COPY of each table.

Unlike pg_dump's, they need no program that matches the server, and move between PostgreSQL versions in both
directions. They hold no SQL: a restore builds the tables with the migrations, up to the backup's format.
"""

import io
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile, is_zipfile

from psycopg import sql
from psycopg.errors import DependentObjectsStillExist
from pydantic import BaseModel, Field, ValidationError

from forecomb_db.core.output import replacing, unwritable
from forecomb_db.errors import InputError
from forecomb_db.store import migrate
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.queries import query
from forecomb_db.store.schemas import SCHEMA, VIEW_SCHEMA

MANIFEST = "forecomb-backup.json"
BLOCK = 1 << 20


class Manifest(BaseModel):
    format: str = Field(pattern=r"^\d{4}$")
    taken_at: datetime
    columns: dict[str, list[str]]
    rows: dict[str, int]
    sequences: dict[str, int]


def back_up(url: str, path: Path) -> Manifest:
    """Write one snapshot of the store, in the format that it has. Runs may go on meanwhile."""
    try:
        replaceable = _replaceable(path)
    except OSError as error:
        raise unwritable(path, error) from error
    if not replaceable:
        raise InputError(f"{path} exists and is not a forecomb-db backup. Choose another name.")
    with transaction(url) as holder:
        # A migration would change tables under the snapshot, so the lock comes first.
        query(holder, "lift_timeouts")
        holder.execute(f"select pg_advisory_xact_lock_shared({migrate.MIGRATION_LOCK})")
        with transaction(url, read_only=True) as connection:
            if (found := migrate.stored_format(connection)) is None:
                raise InputError("there is no store in this database, so there is nothing to back up")
            query(connection, "lift_timeouts")
            connection.execute("set local statement_timeout = 0")
            with (
                replacing(path, private=True) as file,
                ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive,
            ):
                taken_at, tables = datetime.now(UTC), _tables(connection)
                manifest = Manifest(
                    format=found,
                    taken_at=taken_at,
                    columns=tables,
                    rows={
                        name: _save(connection, archive, name, columns) for name, columns in tables.items()
                    },
                    sequences=dict(query(connection, "used_sequences", schema=SCHEMA).fetchall()),
                )
                archive.writestr(MANIFEST, manifest.model_dump_json(indent=1))
    return manifest


def restore(url: str, path: Path) -> Manifest:
    """Fill a store that has no data, and bring it to this release's format, in one transaction."""
    with _opened(path) as archive:
        manifest = _manifest(archive, path)
        with migrate.migration(url, "restored") as (connection, migrate_to):
            if (found := migrate.stored_format(connection)) is not None:
                _refuse_data(connection)
                if found > manifest.format:
                    _empty_schemas(connection)
            migrate_to(manifest.format)
            tables = _tables(connection)
            if tables != manifest.columns:
                raise InputError(f"{path} does not have the tables of format {manifest.format}")
            for name, columns in tables.items():
                if _load(connection, archive, name, columns) != manifest.rows[name]:
                    raise BadZipFile(f"{name} has the wrong number of rows")
            for name, last in manifest.sequences.items():
                connection.execute(sql.SQL("alter sequence {} restart {}").format(_stored(name), last + 1))
            migrate_to(migrate.FORMAT)
            connection.execute(sql.SQL("analyze {}").format(_listed(_tables(connection))))
    return manifest


def _empty_schemas(connection: Connection) -> None:
    """Views and functions use each other, so each waits its turn. CASCADE would take a user's own views too."""
    left = [drop for (drop,) in query(connection, "drop_statements", schemas=[SCHEMA, VIEW_SCHEMA])]
    while left:
        refused = {}
        for drop in left:
            try:
                with connection.transaction():
                    connection.execute(drop)
            except DependentObjectsStillExist as error:
                refused[drop] = error
        if len(refused) == len(left):
            raise refused[left[0]]
        left = list(refused)


def _tables(connection: Connection) -> dict[str, list[str]]:
    """Each table's columns, with every table after those that it refers to."""
    found = query(connection, "stored_tables", schema=SCHEMA).fetchall()
    columns = {name: names for name, names, _ in found}
    order = TopologicalSorter({name: parents for name, _, parents in found}).static_order()
    return {name: columns[name] for name in order}


def _stored(name: str) -> sql.Identifier:
    return sql.Identifier(SCHEMA, name)


def _listed(tables: dict[str, Any]) -> sql.Composed:
    return sql.SQL(", ").join(map(_stored, tables))


def _copy(template: str, table: str, columns: list[str]) -> sql.Composed:
    return sql.SQL(template).format(
        table=_stored(table), columns=sql.SQL(", ").join(map(sql.Identifier, columns))
    )


def _save(connection: Connection, archive: ZipFile, table: str, columns: list[str]) -> int:
    cursor, statement = connection.cursor(), "copy (select {columns} from {table}) to stdout (format binary)"
    entry: Any = archive.open(f"{table}.copy", "w", force_zip64=True)
    with io.BufferedWriter(entry, BLOCK) as file, cursor.copy(_copy(statement, table, columns)) as copy:
        file.writelines(copy)
    return cursor.rowcount


def _load(connection: Connection, archive: ZipFile, table: str, columns: list[str]) -> int:
    cursor, statement = connection.cursor(), "copy {table} ({columns}) from stdin (format binary)"
    with archive.open(f"{table}.copy") as file, cursor.copy(_copy(statement, table, columns)) as copy:
        while block := file.read(BLOCK):
            copy.write(block)
    return cursor.rowcount


def _refuse_data(connection: Connection) -> None:
    def look() -> None:
        for name in tables:
            if connection.execute(sql.SQL("select from {} limit 1").format(_stored(name))).rowcount:
                raise InputError(
                    "this store already has data. Restore into an empty database, or a new FORECOMB_HOME."
                )

    tables = _tables(connection)
    look()  # first without the lock, which would hold up a store that is in use
    connection.execute(sql.SQL("lock table {} in exclusive mode").format(_listed(tables)))
    look()


def _manifest(archive: ZipFile, path: Path) -> Manifest:
    if MANIFEST not in archive.namelist():
        raise InputError(f"{path} is not a forecomb-db backup")
    content = json.loads(archive.read(MANIFEST))
    # Before the rest is checked, since a later release may describe its backups differently.
    if isinstance(content, dict) and str(content.get("format")).isdigit():
        migrate.refuse_newer(f"the backup {path}", str(content["format"]))
    return Manifest.model_validate(content)


@contextmanager
def _opened(path: Path) -> Iterator[ZipFile]:
    try:
        with ZipFile(path) as archive:
            yield archive
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
    except (BadZipFile, zlib.error, EOFError, KeyError, json.JSONDecodeError, ValidationError) as error:
        raise InputError(
            f"{path} is damaged, or is not a forecomb-db backup. Nothing was changed."
        ) from error


def _replaceable(path: Path) -> bool:
    if not path.is_file():
        return not path.exists()
    if not is_zipfile(path):
        return path.stat().st_size == 0
    with ZipFile(path) as archive:
        return MANIFEST in archive.namelist()
