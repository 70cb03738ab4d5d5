"""Excel workbooks to grids of cells."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import IO, Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from forecomb_db.core.options import suggestion
from forecomb_db.errors import InputError
from forecomb_db.sources import limits
from forecomb_db.sources.table import Column, Table, folded

ZIP_SIGNATURE, XLS_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

# A cell that is not self-closed has content; one that is has only a style, and takes no room.
_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^>]*?\s)?r=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>""")


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"it cannot be read as a workbook ({error}). Save it again, with no password."
        ) from None


class Workbook:
    def __init__(self, data: bytes) -> None:
        self._cells = 0
        with _damage_reported():
            if data.startswith(ZIP_SIGNATURE):
                _check_xlsx(data)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.names = [sheet.name for sheet in sheets]
        self.visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]

    def require(self, name: str) -> str:
        for own in self.names:
            if folded(own) == folded(name):
                return own
        raise InputError(f"there is no sheet {name!r}. {suggestion(name, self.names)}")

    def grid(self, name: str) -> Table:
        with _damage_reported():
            sheet = self._book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            self._cells += (last_row + 1) * (last_column + 1)
            _check_cells(self._cells, last_row + 1, last_column + 1)
            rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        # A cell that is merged down over several rows belongs to each of them.
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
            if left == right <= last_column and top < len(rows) and isinstance(rows[top][left], str | float):
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = rows[top][left]
        used = [at for at, row in enumerate(rows) if row.count("") < len(row)]
        by_column = zip(*(rows[at] for at in used), strict=True)
        columns = [Column.of_mixed("", list(map(_to_the_second, cells))) for cells in by_column]
        return Table(columns, np.array(used, np.int64) + 1)


def _to_the_second(cell: Any) -> Any:
    """Excel keeps times as fractions of a day, so that a filled-down 10:00 may be 09:59:59.997."""
    if type(cell) is datetime and cell.microsecond and cell.year < 9999:
        return (cell + timedelta(milliseconds=500)).replace(microsecond=0)
    return cell


def _check_cells(cells: int, rows: int, columns: int) -> None:
    if cells > limits.MAX_WORKBOOK_CELLS:
        raise InputError(
            f"a sheet reaches to row {rows:,} and column {columns:,}, and the limit for a workbook is "
            f"{limits.MAX_WORKBOOK_CELLS:,} cells. Delete any stray cell, or save it as CSV."
        )


def _check_xlsx(data: bytes) -> None:
    """The reader makes room for a sheet's whole rectangle at once, so that is measured first."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                "it is a zip archive, but not an .xlsx workbook. Unpack it, or save it as .xlsx."
            )
        for member in archive.infolist():
            if member.filename.endswith(".xml"):
                with archive.open(member) as xml:
                    _check_extent(xml)


def _check_extent(xml: IO[bytes]) -> None:
    rows, columns, tail = 0, 0, b""
    while chunk := xml.read(2**22):
        if cells := _XLSX_CELL.findall(tail + chunk):
            letters, numbers = zip(*cells, strict=True)
            rows = max(rows, *map(int, set(numbers)))
            columns = max(columns, *map(_column_number, set(letters)))
            _check_cells(rows * columns, rows, columns)
        tail = chunk[-1000:]


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper())))
