"""Write rows as a CSV, Excel or Parquet file, a batch at a time."""

import codecs
import csv
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, Literal

from forecomb_db.core.spreadsheet import as_text
from forecomb_db.errors import InputError

SHEET_ROWS = 1_048_576
CELL_CHARACTERS = 32_767
FIRST_EXCEL_DAY = date(1900, 3, 1)
"""Excel has no earlier years, and counts a 29 February 1900 that other spreadsheets do not."""

Kind = Literal["text", "integer", "number", "flag", "date", "time"]
Batches = Iterator[list[tuple[Any, ...]]]


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    expression: str = ""
    """The SQL that gives its values."""


def _write_csv(file: BinaryIO, columns: list[Column], batches: Batches) -> None:
    # Without the byte order mark, Excel reads UTF-8 as a Windows code page.
    writer = csv.writer(codecs.getwriter("utf-8-sig")(file))
    writer.writerow(as_text(column.name) for column in columns)
    for batch in batches:
        writer.writerows(map(as_text, row) for row in batch)


def _write_parquet(file: BinaryIO, columns: list[Column], batches: Batches) -> None:
    import pyarrow as pa
    from pyarrow.parquet import ParquetWriter

    types = {
        "text": pa.string(),
        "integer": pa.int32(),
        "number": pa.float64(),
        "flag": pa.bool_(),
        "date": pa.date32(),
        "time": pa.timestamp("us", "UTC"),
    }
    schema = pa.schema([(column.name, types[column.kind]) for column in columns])
    with ParquetWriter(file, schema) as writer:
        for batch in batches:
            writer.write_batch(pa.record_batch(list(zip(*batch, strict=True)), schema=schema))


def _write_xlsx(file: BinaryIO, columns: list[Column], batches: Batches) -> None:
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    with TemporaryDirectory(prefix="forecomb-export-") as scratch:
        book = Workbook(file, {"constant_memory": True, "tmpdir": scratch})
        sheets = _Sheets(book, columns)
        for batch in batches:
            for row in batch:
                sheets.append(row)
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None


class _Sheets:
    """Appends rows to a workbook, and starts another sheet when one is full."""

    def __init__(self, book: Any, columns: list[Column]) -> None:
        self._book, self._columns = book, columns
        self._bold, self._plain = book.add_format({"bold": True}), book.add_format()
        self._dates = {
            date: book.add_format({"num_format": "yyyy-mm-dd"}),
            datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm"}),
        }
        self._start_sheet()

    def _start_sheet(self) -> None:
        earlier = len(self._book.worksheets())
        self._sheet = self._book.add_worksheet(f"forecasts {earlier + 1}" if earlier else "forecasts")
        self._sheet.freeze_panes(1, 0)
        self._row = 0
        for at, column in enumerate(self._columns):
            self._sheet.set_column(at, at, 18 if column.kind in ("text", "time") else 12)
            self._write_text(at, column.name, self._bold)

    def append(self, cells: tuple[Any, ...]) -> None:
        if self._row + 1 == SHEET_ROWS:
            self._start_sheet()
        self._row += 1
        for at, cell in enumerate(cells):
            if isinstance(cell, date) and cell.toordinal() >= FIRST_EXCEL_DAY.toordinal():
                self._sheet.write_datetime(self._row, at, cell, self._dates[type(cell)])
            elif isinstance(cell, bool):
                self._sheet.write_boolean(self._row, at, cell)
            elif isinstance(cell, int | float) and math.isfinite(cell):
                self._sheet.write_number(self._row, at, cell)
            elif cell is not None:
                self._write_text(at, str(cell), self._plain)

    def _write_text(self, at: int, text: str, style: Any) -> None:
        if len(text) > CELL_CHARACTERS:
            raise InputError(f"{text[:40]!r}… is too long for an Excel cell. Export to .csv or .parquet.")
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter 3.2 would take this for its own markup and write it unescaped.
            self._sheet.write_rich_string(self._row, at, text[:1], style, text[1:], style)
        else:
            self._sheet.write_string(self._row, at, text, style)


WRITERS: dict[str, Callable[[BinaryIO, list[Column], Batches], None]] = {
    ".csv": _write_csv,
    ".xlsx": _write_xlsx,
    ".parquet": _write_parquet,
}
