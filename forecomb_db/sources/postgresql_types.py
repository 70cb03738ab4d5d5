"""PostgreSQL's CSV, as typed columns."""

from contextlib import suppress
from typing import Any

import psycopg
import pyarrow as pa
from psycopg.adapt import Transformer
from pyarrow import csv

from forecomb_db.sources.arrow import to_floats
from forecomb_db.sources.table import Column

_PARSED = {
    **dict.fromkeys(("int2", "int4", "int8"), pa.int64()),
    **dict.fromkeys(("float4", "float8"), pa.float64()),
    "bool": pa.bool_(),
}
_TIMES = {"date": pa.date32(), "timestamp": pa.timestamp("us")}
_TEXT = ("text", "varchar", "bpchar", "name", "uuid", "timestamptz", "unknown")


def parse_copy(
    data: bytearray, columns: list[tuple[str, int]], connection: psycopg.Connection[Any]
) -> list[Column]:
    """`data` holds whole rows, and `columns` each one's name and type."""
    kinds = [_type_name(oid) for _, oid in columns]
    schema = pa.schema([(str(at), _PARSED.get(kind, pa.string())) for at, kind in enumerate(kinds)])
    table = _table(data, schema, connection.info.encoding) if data and columns else schema.empty_table()
    return [
        _typed(Column.of_arrow(name, cells), kind, oid, connection)
        for (name, oid), kind, cells in zip(columns, kinds, table.columns, strict=True)
    ]


def _type_name(oid: int) -> str:
    known = psycopg.postgres.types.get(oid)
    return "unknown" if known is None else known.name if known.oid == oid else "array"


def _table(data: bytearray, schema: pa.Schema, encoding: str) -> pa.Table:
    # A line goes first, or a name that starts with a byte order mark would lose it.
    text = b"-\n" + (data if encoding in ("utf-8", "ascii") else data.decode(encoding).encode())
    return csv.read_csv(
        pa.BufferReader(text),
        csv.ReadOptions(column_names=schema.names, skip_rows=1, block_size=len(text) + 1, use_threads=False),
        csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        csv.ConvertOptions(
            column_types=schema,
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
            true_values=["t"],
            false_values=["f"],
        ),
    )


def _typed(column: Column, kind: str, oid: int, connection: psycopg.Connection[Any]) -> Column:
    if kind in _PARSED or kind in _TEXT:
        return column
    if kind == "numeric":
        return Column(column.name, column.cells, to_floats(column.cells))
    if kind in _TIMES:
        with suppress(pa.ArrowInvalid):  # such as 'infinity', which is then reported with its row
            return Column(column.name, column.cells.cast(_TIMES[kind]))
        return column
    # A series may be named by an interval or an array, as Python spells it.
    load = Transformer(connection).get_loader(oid, psycopg.pq.Format.TEXT).load
    encoding = connection.info.encoding
    cells = [None if cell is None else load(cell.encode(encoding)) for cell in column.cells.to_pylist()]
    return Column.of_objects(column.name, cells)
