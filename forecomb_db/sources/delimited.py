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
from forecomb_db.sources.kinds import PERIODS, Kind, cell_kind
from forecomb_db.sources.table import Column, Table

DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_HEAD_BYTES = 2**20


def read_delimited(data: bytes, delimiter: str | None) -> tuple[Table, str]:
    """The grid of UTF-8 text, and its delimiter."""
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if declared := re.match(rb'"?sep=([\t -~])"?[,;\t]*\n', data, re.IGNORECASE):  # Excel's own hint
        delimiter, data = delimiter or declared[1].decode(), data[declared.end() - 1 :]
    data = data.rstrip(b"\n")
    head = data[:_HEAD_BYTES].decode(errors="ignore")
    delimiter = delimiter or _sniffed(head)
    line_count = data.count(b"\n") + 1
    first_line = data[: 16 * _HEAD_BYTES].partition(b"\n")[0].decode(errors="ignore")
    width = re.sub(r'"[^"]*"', "", first_line).count(delimiter) + 1
    limits.check_shape(line_count, width)
    padded_quotes = f'{delimiter} "' in head or delimiter == " "
    # Arrow would take a quote that is never closed as closed by the end of the file.
    grid = None if padded_quotes or data.count(b'"') % 2 else _rectangular(data, delimiter, width, line_count)
    return grid or _ragged(data, delimiter, line_count), delimiter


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


def _rectangular(data: bytes, delimiter: str, width: int, line_count: int) -> Table | None:
    """The quick way, for a file with one full row on every line."""
    names = [str(at) for at in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != line_count:
        return None
    return Table([Column.of_arrow("", cells) for cells in table.columns], np.arange(1, line_count + 1))


def _rows(data: bytes, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            if row:
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {line} has a quote that is not closed, or a cell of runaway length. "
            'Inside quotes, write " as "".'
        ) from None


def _ragged(data: bytes, delimiter: str, line_count: int) -> Table:
    rows = _rows(data, delimiter)
    lines: list[int] = []
    pieces: list[list[pa.Array]] = []
    while chunk := list(islice(rows, 2000)):
        limits.check_shape(line_count, max(len(row) for _, row in chunk))
        lines += [line for line, _ in chunk]
        pieces.append([pa.array(cells, pa.string()) for cells in zip_longest(*(row for _, row in chunk))])
    columns = [
        pa.concat_arrays(
            [piece[at] if at < len(piece) else pa.nulls(len(piece[0]), pa.string()) for piece in pieces]
        )
        for at in range(max(map(len, pieces), default=0))
    ]
    return Table([Column("", cells) for cells in columns], np.array(lines, np.int64))
