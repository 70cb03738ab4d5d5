"""Bulk writes by binary COPY."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from forecomb_db.store.binary import copy_records
from forecomb_db.store.connection import Connection

_HEADER, _TRAILER = b"PGCOPY\n\xff\r\n\x00" + bytes(8), b"\xff\xff"


def copy_columns(connection: Connection, table: str, columns: Mapping[str, NDArray[Any]]) -> None:
    """Append whole numpy columns, whose types must match the table's. The other columns are NULL."""
    if records := copy_records(columns):
        with connection.cursor().copy(_statement(table, columns)) as copy:
            copy.write(_HEADER + records + _TRAILER)


def copy_rows(
    connection: Connection, table: str, types: Mapping[str, str], rows: Sequence[Sequence[Any]]
) -> None:
    """Append rows that hold text or bytes. `types` gives each column's type, in the order of a row."""
    if rows:
        with connection.cursor().copy(_statement(table, types)) as copy:
            copy.set_types(list(types.values()))
            for row in rows:
                copy.write_row(row)


def _statement(table: str, columns: Iterable[str]) -> str:
    return f"copy {table} ({', '.join(columns)}) from stdin (format binary)"
