"""Parquet files to tables."""

import numpy as np
import pandas.core.arrays.arrow.extension_types  # noqa: F401  (or pandas periods would be read as plain integers)
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from forecomb_db.errors import InputError
from forecomb_db.sources import limits
from forecomb_db.sources.frames import frame_column
from forecomb_db.sources.table import Column, Table


def read_parquet(data: bytes) -> Table:
    try:
        metadata = pq.read_metadata(pa.BufferReader(data))
        limits.check_shape(metadata.num_rows, metadata.num_columns)
        groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
        limits.check_bytes(sum(group.total_byte_size for group in groups))
        # Lists and records can have no role, and their size is not bounded by the rows.
        schema = metadata.schema.to_arrow_schema()
        flat = [field.name for field in schema if not pa.types.is_nested(field.type)]
        # Text is read as dictionaries, so that it can be measured before each row gets its own copy.
        table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=flat).read(flat, use_threads=False)
        limits.check_bytes(sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks))
        columns = [
            _column(name, cells) for name, cells in zip(table.column_names, table.columns, strict=True)
        ]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"it cannot be read as Parquet ({str(error).splitlines()[0]}).") from None
    return Table(columns, np.arange(1, table.num_rows + 1))


def _text_bytes(cells: pa.Array) -> int:
    if not pa.types.is_dictionary(cells.type) or pa.types.is_primitive(cells.type.value_type):
        return 0
    return int(pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0)


def _column(name: str, cells: pa.ChunkedArray) -> Column:
    if getattr(cells.type, "extension_name", "") == "pandas.period":
        return frame_column(name, cells.to_pandas())
    return Column.of_arrow(name, cells)
