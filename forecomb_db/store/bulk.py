"""Bulk writes by binary COPY."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Table
from sqlalchemy.dialects import postgresql

from forecomb_db.store.connection import Connection

_HEADER, _TRAILER = b"PGCOPY\n\xff\r\n\x00" + bytes(8), b"\xff\xff"


@cache
def _type_names(table: Table) -> list[str]:
    return [column.type.compile(postgresql.dialect()).lower() for column in table.columns]


def copy_rows(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Append rows given by column name. A column that a row leaves out is NULL."""
    if not rows:
        return
    names = table.columns.keys()
    with connection.cursor().copy(
        f"copy {table.name} ({', '.join(names)}) from stdin (format binary)"
    ) as copy:
        copy.set_types(_type_names(table))
        for row in rows:
            copy.write_row([row.get(name) for name in names])


def copy_columns(connection: Connection, table: str, columns: Sequence[NDArray[Any]]) -> None:
    """Append whole numpy columns, whose types must match the table's."""
    layout: list[tuple[str, Any]] = [("count", ">i2")]
    for at, column in enumerate(columns):
        layout += [(f"size{at}", ">i4"), (f"value{at}", column.dtype.newbyteorder(">"))]
    records = np.empty(len(columns[0]), layout)
    records["count"] = len(columns)
    for at, column in enumerate(columns):
        records[f"size{at}"], records[f"value{at}"] = column.itemsize, column
    with connection.cursor().copy(f"copy {table} from stdin (format binary)") as copy:
        copy.write(_HEADER + records.tobytes() + _TRAILER)


def delete_rows(
    connection: Connection, table: Table, keys: Sequence[Mapping[str, Any]], *, supersede: bool = False
) -> None:
    """Remove the rows with these primary keys, or move them to the table's `superseded_` twin."""
    if not keys:
        return
    names = table.primary_key.columns.keys()
    types = dict(zip(table.columns.keys(), _type_names(table), strict=True))
    arrays, listed = ", ".join(f"%s::{types[name]}[]" for name in names), ", ".join(names)
    statement = f"delete from {table.name} where ({listed}) in (select * from unnest({arrays}))"
    if supersede:
        statement = (
            f"with old as ({statement} returning *) insert into superseded_{table.name} select * from old"
        )
    connection.execute(statement, [[key[name] for key in keys] for name in names])


def replace_rows(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    delete_rows(connection, table, rows)
    copy_rows(connection, table, rows)
