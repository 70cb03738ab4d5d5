"""A file as a source. Its format is told from its first bytes, not from its name."""

import gzip
import io
import zlib
from itertools import chain, pairwise
from pathlib import Path

from forecomb_db.errors import InputError
from forecomb_db.job.source import ReadingSpec, listed
from forecomb_db.sources import limits
from forecomb_db.sources.batch import Batch, Reading
from forecomb_db.sources.convert import Converter, in_pieces, reported_at
from forecomb_db.sources.decoding import to_utf8
from forecomb_db.sources.delimited import DELIMITER_NAMES, read_delimited
from forecomb_db.sources.grid import Found, find_table, has_periods_across, plain_table
from forecomb_db.sources.layouts import convert_found
from forecomb_db.sources.table import NoTableError, Table, shown
from forecomb_db.sources.workbooks import XLS_SIGNATURE, ZIP_SIGNATURE, Workbook

_GZIP_SIGNATURE = b"\x1f\x8b"
_PARQUET_SIGNATURE = b"PAR1"
_EVERY_SHEET = "*"  # Excel allows no asterisk in a sheet's name


def read_file(spec: ReadingSpec, file: str) -> Reading:
    path = Path(file)
    with reported_at(file):
        data = _contents(path)
    with reported_at(path.name):
        if data.startswith((ZIP_SIGNATURE, XLS_SIGNATURE)):
            return _read_workbook(Workbook(data), spec, path.name)
        if data.startswith(_PARQUET_SIGNATURE):
            return _read_parquet(_parquet_table(data), spec, path.name)
        return _read_text(data, spec, path.name)


def read_table(spec: ReadingSpec, file: str) -> Table:
    """A file's columns under their headings, with no roles given to them."""
    path = Path(file)
    with reported_at(file):
        data = _contents(path)
        if data.startswith(_PARQUET_SIGNATURE):
            return _parquet_table(data)
        if data.startswith((ZIP_SIGNATURE, XLS_SIGNATURE)):
            book = Workbook(data)
            grid = book.grid(book.require(listed(spec.sheet)[0]) if spec.sheet else book.visible[0])
        else:
            grid, _ = read_delimited(to_utf8(data, spec.encoding)[0], spec.delimiter)
        return plain_table(grid, spec.header)


def _contents(path: Path) -> bytes:
    try:
        limits.check_bytes(path.stat().st_size, "is")
        with path.open("rb") as file:
            # A pipe states no size.
            data = file.read() if path.is_file() else file.read(limits.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{(error.strerror or 'it cannot be read').lower()}.") from None
    limits.check_bytes(len(data), "is")
    if not data.startswith(_GZIP_SIGNATURE):
        return data
    try:
        # Measure it first, keeping nothing: the size that a .gz file states is only modulo 4 GiB.
        with gzip.open(io.BytesIO(data)) as packed:
            while packed.read(2**20):
                limits.check_bytes(packed.tell())
            packed.seek(0)
            return packed.read()
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"it is a damaged or incomplete .gz file ({error}).") from None


def _convert_grid(grid: Table, converter: Converter) -> Batch:
    found = find_table(grid, converter.spec)
    if found.header_line != 1:
        converter.remarks.append(
            f"header on {converter.row_word} {found.header_line}" if found.header_line else "no header"
        )
        converter.settings["header"] = found.header_line
    return convert_found(found, converter)


def _read_text(data: bytes, spec: ReadingSpec, place: str) -> Reading:
    data, encoding = to_utf8(data, spec.encoding)
    if data[:200].lstrip().lower().startswith((b"<?xml", b"<html", b"<!doctype", b"<table", b'{"', b"[{")):
        raise InputError("it holds HTML, XML or JSON. Save it as CSV or .xlsx.")
    grid, delimiter = read_delimited(data, spec.delimiter)
    converter = Converter(spec, place, "line", trusts_point=delimiter == ",")
    converter.settings |= {"encoding": encoding, "delimiter": delimiter}
    converter.remarks.append(f"{encoding} text with {DELIMITER_NAMES.get(delimiter, repr(delimiter))}")
    return converter.reading(in_pieces(_convert_grid(grid, converter)))


def _parquet_table(data: bytes) -> Table:
    from forecomb_db.sources.parquet import read_parquet  # it needs pandas

    return read_parquet(data)


def _read_parquet(table: Table, spec: ReadingSpec, place: str) -> Reading:
    converter = Converter(spec, place, "row")
    converter.remarks.append("Parquet")
    return converter.reading(
        in_pieces(convert_found(Found(table, 0, has_periods_across(table, spec), []), converter))
    )


def _read_workbook(book: Workbook, spec: ReadingSpec, file: str) -> Reading:
    chosen = spec.sheet not in (None, _EVERY_SHEET)
    sheets = [book.require(name) for name in listed(spec.sheet)] if chosen else book.visible
    read: dict[str, tuple[Converter, Batch]] = {}
    for sheet in sheets:
        converter = Converter(spec, f"{file}, sheet {shown(sheet)}", "row", trusts_point=False)
        grid = book.grid(sheet)
        try:
            with reported_at(converter.place):
                try:
                    read[sheet] = converter, _convert_grid(grid, converter)
                except NoTableError:  # a cover or a page of notes
                    if chosen or len(sheets) == 1:
                        raise
        except InputError as error:
            advice = " To read another sheet, set `sheet`." if spec.sheet is None and len(sheets) > 1 else ""
            error.args = (f"{error}{advice}",)
            raise
    if not read:
        raise InputError(
            f"no sheet has periods and values. Set `sheet` to one of {_some(sheets)} to see why."
        )
    read = {sheet: own for sheet, own in read.items() if len(own[1].lines)} or dict([read.popitem()])
    converters, batches = zip(*read.values(), strict=True)
    first: Converter = converters[0]
    first.settings["sheet"] = next(iter(read))
    if len(read) > 1:
        _check_stackable(read, spec)
        first.place = file
        first.remarks.insert(0, f"{len(read)} sheets as one table; the first is {shown(next(iter(read)))}")
        # A setting holds for the workbook only if it holds for each sheet.
        first.settings = {
            key: value
            for key, value in first.settings.items()
            if all(c.settings.get(key) == value for c in converters)
        } | {"sheet": _EVERY_SHEET}
    return first.reading(chain.from_iterable(map(in_pieces, batches)))


def _some(sheets: list[str]) -> str:
    return ", ".join(map(shown, sheets[:8])) + (", ..." if len(sheets) > 8 else "")


def _check_stackable(read: dict[str, tuple[Converter, Batch]], spec: ReadingSpec) -> None:
    """Unless the job says so, sheets are one table only if each continues the series of the one before."""
    alike = (
        len({(len(converter.key_columns), converter.periods.frequency) for converter, _ in read.values()})
        == 1
    )
    batches = sorted((batch for _, batch in read.values()), key=lambda batch: batch.periods.clock.min())
    in_sequence = all(
        earlier.periods.clock.max() < later.periods.clock.min()
        and not set(earlier.keys).isdisjoint(later.keys)
        for earlier, later in pairwise(batches)
    )
    if not alike:
        raise InputError(
            f"the sheets {_some(list(read))} hold tables of different kinds. Set `sheet` to one."
        )
    if spec.sheet is None and not in_sequence:
        raise InputError(
            f"the sheets {_some(list(read))} each hold a table. Set `sheet` to one of them, to a list, or to "
            f'"{_EVERY_SHEET}" for all.'
        )
