"""CSV and its kin to a grid of text cells, with every row's line number."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.csv

from forecomb_db.errors import InputError
from forecomb_db.sources import limits
from forecomb_db.sources.arrow import from_texts
from forecomb_db.sources.kinds import PERIODS, Kind, cell_kind
from forecomb_db.sources.table import Column, Table

DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_HEAD_BYTES = 2**20
_EDGE_LINES = 100


def read_delimited(data: bytes, delimiter: str | None) -> tuple[Table, str]:
    """The grid of UTF-8 text, and its delimiter."""
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if declared := re.match(rb'"?sep=([\t -~])"?[,;\t]*\n', data, re.IGNORECASE):  # Excel's own hint
        delimiter, data = delimiter or declared[1].decode(), data[declared.end() - 1 :]
    data = data.rstrip(b"\n")
    delimiter = delimiter or _sniffed(data[:_HEAD_BYTES].decode(errors="ignore"))
    line_count = data.count(b"\n") + 1
    limits.check_shape(line_count, _width(data, delimiter))
    parts = _quick_parts(data, delimiter, line_count) or list(_parts(data, delimiter, 1, line_count))
    columns = []
    for at in range(max((len(part.columns) for part in parts), default=0)):
        cells = [p.columns[at].cells if at < len(p.columns) else pa.nulls(len(p), pa.string()) for p in parts]
        columns.append(Column("", pa.concat_arrays(cells)))
    return Table(columns, np.concatenate([np.empty(0, np.int64), *(part.lines for part in parts)])), delimiter


def _width(data: bytes, delimiter: str) -> int:
    """The number of cells on the first line."""
    line = data[: 16 * _HEAD_BYTES].partition(b"\n")[0]
    return re.sub(rb'"[^"]*"', b"", line).count(delimiter.encode()) + 1


def _sniffed(head: str) -> str:
    """The delimiter that splits the most lines alike, into cells that mean something."""
    lines = [line[:2000] for line in head.split("\n", 300)[:300] if line.strip()]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines]
        split = [row for row in rows if len(row) > 1]
        # A wrong delimiter leaves the right one inside the cells: "2024-01;1" and "5" for "2024-01;1,5".
        clean = [row for row in split if not any(re.search(r"\d[;\t|]|[;\t|]\d", cell) for cell in row[:5])]
        meaningful = sum(any(cell_kind(cell) is not Kind.TEXT for cell in row[:10]) for row in clean)
        dated = any(cell_kind(cell) in PERIODS for row in clean for cell in row[:10])
        alike = max(Counter(map(len, split)).values(), default=0)
        return dated, meaningful + alike

    merits = {delimiter: merit(delimiter) for delimiter in "\t;|,"}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best][1] else ","


def _quick_parts(data: bytes, delimiter: str, line_count: int) -> list[Table] | None:
    """Arrow reads the middle of a long file, if each line there is one full row; titles and notes are not."""
    if line_count < 4 * _EDGE_LINES or delimiter == " " or f'{delimiter} "'.encode() in data:
        return None
    start, end = 0, len(data)
    for _ in range(_EDGE_LINES):
        start, end = data.index(b"\n", start) + 1, data.rindex(b"\n", 0, end)
    if data.count(b'"', 0, start) % 2 or data.count(b'"', start, end) % 2:
        return None
    names = [str(at) for at in range(_width(data[start : start + _HEAD_BYTES], delimiter))]
    limits.check_shape(line_count, len(names))
    try:
        middle = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start : end + 1]),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    lines = np.arange(_EDGE_LINES + 1, line_count - _EDGE_LINES + 1)
    if middle.num_rows != len(lines):
        return None
    return [
        *_parts(data[:start], delimiter, 1, line_count),
        Table([Column.of_arrow("", cells) for cells in middle.columns], lines),
        *_parts(data[end + 1 :], delimiter, int(lines[-1]) + 1, line_count),
    ]


def _parts(data: bytes, delimiter: str, first_line: int, line_count: int) -> Iterator[Table]:
    """Rows of any lengths, a few thousand at a time."""
    rows = _rows(data, delimiter, first_line)
    while chunk := list(islice(rows, 2000)):
        lines, cells = zip(*chunk, strict=True)
        limits.check_shape(line_count, max(map(len, cells)))
        yield Table(
            [Column("", from_texts(one)) for one in zip_longest(*cells, fillvalue="")], np.array(lines)
        )


def _rows(data: bytes, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for row in reader:
            if row:
                yield line, row
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(
            f"line {line} has a quote that is not closed, or a cell of runaway length. "
            'Inside quotes, write " as "".'
        ) from None
