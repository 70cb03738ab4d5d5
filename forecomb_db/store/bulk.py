"""Bulk writes by binary COPY."""

import struct
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from psycopg.postgres import types as postgres_types
from sqlalchemy import Table
from sqlalchemy.dialects import postgresql

from forecomb_db.store.connection import Connection

_HEADER, _TRAILER = b"PGCOPY\n\xff\r\n\x00" + bytes(8), b"\xff\xff"
_ARRAY_ELEMENTS = {"double precision[]": ">f8", "real[]": ">f4", "integer[]": ">i4", "smallint[]": ">i2"}


@cache
def _type_names(table: Table) -> list[str]:
    return [column.type.compile(postgresql.dialect()).lower() for column in table.columns]


@lru_cache(maxsize=256)
def _array_form(type_name: str, shape: tuple[int, ...]) -> tuple[bytes, NDArray[Any]]:
    """The head of PostgreSQL's binary form of such an array, and its elements with their sizes filled in."""
    kind, element = np.dtype(_ARRAY_ELEMENTS[type_name]), postgres_types[type_name.removesuffix("[]")].oid
    head = struct.pack(">3i", len(shape), 0, element) + b"".join(struct.pack(">2i", n, 1) for n in shape)
    elements = np.zeros(shape, [("size", ">i4"), ("number", kind)])
    elements["size"] = kind.itemsize
    return head, elements


def _packed(type_name: str, numbers: ArrayLike) -> bytes:
    """psycopg would convert the numbers one by one."""
    array = np.asarray(numbers)
    head, blank = _array_form(type_name, array.shape)
    elements = blank.copy()
    elements["number"] = array
    return head + elements.tobytes()


def copy_rows(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Append rows given by column name. A column that a row leaves out is NULL."""
    if not rows:
        return
    names, types = table.columns.keys(), _type_names(table)
    arrays = [(at, kind) for at, kind in enumerate(types) if kind in _ARRAY_ELEMENTS]
    with connection.cursor().copy(
        f"copy {table.name} ({', '.join(names)}) from stdin (format binary)"
    ) as copy:
        copy.set_types(["bytea" if kind in _ARRAY_ELEMENTS else kind for kind in types])
        for row in rows:
            cells = list(map(row.get, names))
            for at, kind in arrays:
                if (numbers := cells[at]) is not None:
                    cells[at] = _packed(kind, numbers)
            copy.write_row(cells)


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
