"""A job's latest published forecasts as a CSV, Excel or Parquet file, a batch of rows at a time."""

import codecs
import csv
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, Literal

from forecomb_db.core.output import replacing
from forecomb_db.core.spreadsheet import as_text
from forecomb_db.errors import InputError
from forecomb_db.job.spec import quantile_name
from forecomb_db.results.report.results import THIS_SERIES, Results, latest_forecasts, opened_results

BATCH_ROWS = 50_000
DECILES = 9
SHEET_ROWS = 1_048_576
CELL_CHARACTERS = 32_767
FIRST_EXCEL_DAY = date(1900, 3, 1)
"""Excel has no earlier years, and counts a 29 February 1900 that other spreadsheets do not."""

Kind = Literal["text", "integer", "number", "date", "time"]
Batches = Iterator[list[tuple[Any, ...]]]


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    expression: str


def export_forecasts(url: str, job: str, path: Path, *, quantiles: bool = False) -> int:
    """Write the file in the format that its name ends in, and return the number of forecasts."""
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"cannot export to {path}: its name should end in .csv, .xlsx or .parquet")
    with replacing(path) as file, opened_results(url, job) as results:
        columns = _columns(results, quantiles)
        statement = f"""
            select {", ".join(column.expression for column in columns)}
            from (select * from series where job = %s order by series) s
            cross join lateral (
                with newest as ({latest_forecasts(results.levels)})
                select * from newest left join (
                    select step, array_agg(value order by quantile) as quantiles from quantiles
                    where {THIS_SERIES} and origin = (select max(origin) from newest) group by step
                ) distribution using (step)
                offset 0
            ) latest
            order by s.series, step"""
        with results.connection.cursor("export", binary=True) as cursor:
            cursor.execute(statement, [job])
            write(file, columns, iter(lambda: cursor.fetchmany(BATCH_ROWS), []))
            return cursor.rownumber or 0


def _columns(results: Results, quantiles: bool) -> list[Column]:
    period: Kind = "time" if results.frequency.endswith(("hourly", "min")) else "date"
    cast = "::date" if period == "date" else ""
    bounds = [f"{side}_{level:g}" for level in results.levels for side in ("lo", "hi")]
    probabilities = results.definition["combine"].get("quantiles", [])
    # A file keeps its columns unless the job, or the command, asks for quantiles.
    probabilities = probabilities if quantiles or len(probabilities) > DECILES else []
    own = [
        Column("period", period, f"period{cast}"),
        Column("value", "number", "value"),
        *(Column(name, "number", f"bounds[{at}]") for at, name in enumerate(bounds, 1)),
        Column("origin", period, f"origin{cast}"),
        Column("step", "integer", "step"),
        Column("method", "text", "method"),
        Column("fallback", "text", "fallback"),
        Column("issued_at", "time", "date_trunc('second', issued_at at time zone 'UTC')"),
        *(
            Column(quantile_name(each), "number", f"quantiles[{at}]")
            for at, each in enumerate(probabilities, 1)
        ),
    ]
    keys = _key_columns(results)
    taken = {key.name.casefold() for key in keys}

    def making_way(name: str) -> str:
        return making_way(f"forecast_{name}") if name in taken else name

    return [*keys, *(Column(making_way(column.name), column.kind, column.expression) for column in own)]


def _key_columns(results: Results) -> list[Column]:
    (sample,) = results.rows(
        """select key_columns, num_nonnulls(key_1, key_2, key_3, key_4, key_5, key_6, key_7, key_8) as count
        from series where job = %(job)s limit 1"""
    )
    # The view joins the names with ", ", which a name may hold too.
    candidates = (
        sample.key_columns.split(", "),
        [sample.key_columns],
        results.definition["source"].get("series"),
        [f"key_{at + 1}" for at in range(sample.count)],
    )
    names = next(names for names in candidates if isinstance(names, list) and len(names) == sample.count)
    return [Column(name, "text", f"s.key_{at}") for at, name in enumerate(names, 1)]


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


_WRITERS: dict[str, Callable[[BinaryIO, list[Column], Batches], None]] = {
    ".csv": _write_csv,
    ".xlsx": _write_xlsx,
    ".parquet": _write_parquet,
}
