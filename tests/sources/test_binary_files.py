"""Excel and Parquet files, data frames, and the limits on files."""

import gzip
import struct
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from forecomb_db.errors import InputError
from forecomb_db.sources import limits
from forecomb_db.sources.frames import read_frame
from tests.sources.reading import read_file, rows_of

JAN, FEB = date(2024, 1, 1), date(2024, 2, 1)
ROWS = [("0042", "2024-01-01", 1.234), ("0042", "2024-02-01", 5.678)]
LONG = [["sku", "month", "units"], ["0042", JAN, 1.234], ["0042", FEB, 5.678]]


@pytest.fixture
def xlsx(tmp_path):
    def write(sheets, edit=lambda book: None):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"default_date_format": "mmm-yy"}) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for at, row in enumerate(rows):
                    sheet.write_row(at, 0, row)
            edit(book)
        return tmp_path / "book.xlsx"

    return write


@pytest.fixture
def xls(tmp_path):
    """Writes one sheet of text and numbers as BIFF8 records, in the simplest compound file."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def write(cells):
        def start(kind):
            return record(0x809, struct.pack("<HH12x", 0x600, kind))

        stream = (
            start(5) + record(0x85, struct.pack("<IHBB", 41, 0, 5, 0) + b"Sales") + record(10) + start(16)
        )
        for (row, column), cell in cells.items():
            if isinstance(cell, str):
                stream += record(0x204, struct.pack("<4HB", row, column, 0, len(cell), 0) + cell.encode())
            else:
                stream += record(0x203, struct.pack("<3Hd", row, column, 0, cell))
        stream = (stream + record(10)).ljust(4096, b"\0")

        def entry(name, kind, child, sector, size):
            title = f"{name}\0".encode("utf-16-le")
            return struct.pack("<64sHBB3i36xiQ", title, len(title), kind, 1, -1, -1, child, sector, size)

        header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
            "<16x5H6x10i", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0
        )
        sectors = struct.pack("<10i", -3, -2, *range(3, 10), -2)
        directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
        content = (
            header.ljust(512, b"\xff") + sectors.ljust(512, b"\xff") + directory.ljust(512, b"\0") + stream
        )
        (tmp_path / "book.xls").write_bytes(content)
        return tmp_path / "book.xls"

    return write


@pytest.mark.parametrize(
    "rows",
    [
        LONG,
        [["Sales"], [], *([None, *row] for row in LONG), [], ["Source: the shop"]],
        [["month", "0042"], ["Jan 2024", 1.234], [FEB, "5,6780"]],
        [["sku", JAN, FEB], ["0042", 1.234, 5.678]],
        [["sku", "year", "month", "units"], ["0042", 2024, 1, 1.234], ["0042", 2024, 2, 5.678]],
        [["sku", "date", "units"], ["0042", 45292, 1.234], ["0042", 45323, 5.678]],
    ],
)
def test_xlsx(xlsx, rows):
    assert read_file(xlsx({"Sales": rows}))[1] == ROWS


def test_xls(xls):
    rows = [["sku", "month", "units"], ["0042", "2024-01", 1.234], ["0042", "2024-02", 5.678]]
    cells = {(r, c): cell for r, row in enumerate(rows) for c, cell in enumerate(row)}
    assert read_file(xls(cells))[1] == ROWS
    assert read_file(xls(cells | {(9000, 255): "stray"}))[1] == ROWS


def test_a_name_merged_down_belongs_to_each_row(xlsx):
    rows = [LONG[0], [None, JAN, 1.234], [None, FEB, 5.678]]
    path = xlsx({"Sales": rows}, lambda book: book.worksheets()[0].merge_range("A2:A3", "0042"))
    assert read_file(path)[1] == ROWS


def test_covers_and_hidden_sheets_are_passed_over(xlsx):
    sheets = {"About": [["Made by", "us"], ["Version", 2]], "Empty": [], "Sales": LONG, "Old": LONG}
    reading, rows = read_file(xlsx(sheets, lambda book: book.worksheets()[3].hide()))
    assert (rows, reading.settings["sheet"]) == (ROWS, "Sales")


def test_sheets_that_follow_each_other_are_one_table(xlsx):
    assert read_file(xlsx({"Feb": [LONG[0], LONG[2]], "Jan": LONG[:2]}))[1] == ROWS


def test_rival_sheets_need_the_key(xlsx):
    path = xlsx({"Actual": LONG, "Budget": [LONG[0], ["7", JAN, 9]]})
    with pytest.raises(InputError, match=r"'Actual', 'Budget' each hold a table. Set `sheet`"):
        read_file(path)
    assert read_file(path, sheet="actual")[1] == ROWS
    assert read_file(path, sheet="*")[1] == [*ROWS, ("7", "2024-01-01", 9)]
    with pytest.raises(InputError, match="Did you mean 'Budget'"):
        read_file(path, sheet="Budgit")


def test_a_bad_cell_is_named_by_sheet_and_row(xlsx):
    with pytest.raises(InputError, match=r"book.xlsx, sheet 'Sales', row 4 .*'abc' is not a finite number"):
        read_file(xlsx({"Sales": [*LONG, ["0042", date(2024, 3, 1), "abc"]]}))


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"])
def test_a_damaged_file(csv, start):
    with pytest.raises(InputError, match="cannot be read as"):
        csv(start + b"nonsense" * 100)


@pytest.mark.parametrize(
    "columns",
    [
        {"sku": ["0042"] * 2, "month": [JAN, FEB], "units": [1.234, 5.678], "tags": [[1], []]},
        {
            "sku": ["0042"] * 2,
            "month": ["Jan 2024", "Feb 2024"],
            "units": [Decimal("1.234"), Decimal("5.678")],
        },
        {
            "month": [datetime(2024, 1, 1), datetime(2024, 2, 1)],
            "0042": pa.array([1.234, 5.678], pa.float32()),
        },
        {"sku": ["0042"], "2024-01": [1.234], "2024-02": [5.678]},
    ],
)
def test_parquet(tmp_path, columns):
    pq.write_table(pa.table(columns), tmp_path / "data.parquet")
    assert read_file(tmp_path / "data.parquet")[1] == ROWS


MONTHS = pd.to_datetime(["2024-01-01", "2024-02-01"])


@pytest.mark.parametrize(
    "ds",
    [
        *(MONTHS.as_unit(unit) for unit in ("s", "ms", "us", "ns")),
        MONTHS.tz_localize("Asia/Tokyo"),
        MONTHS.to_period("M"),
        pd.Categorical(MONTHS),
        [JAN, FEB],
        ["2024-01", "2024-02"],
        pd.array(["2024-01", "2024-02"], dtype="string[pyarrow]"),
    ],
)
def test_frames_and_their_parquet_files(tmp_path, ds):
    df = pd.DataFrame({"unique_id": pd.Categorical(["0042"] * 2), "ds": ds, "y": [1.234, 5.678], "x": 1})
    assert rows_of(read_frame(df)) == rows_of(read_frame(df.set_index("unique_id"))) == ROWS
    df.to_parquet(tmp_path / "data.parquet")
    assert read_file(tmp_path / "data.parquet")[1] == ROWS


@pytest.mark.parametrize(
    "ds",
    [
        [1, 9999],
        np.array(["0001", "9999"], "datetime64[s]"),
        pd.PeriodIndex([pd.Period(year=y, freq="Y") for y in (1, 9999)]),
    ],
)
def test_years_from_1_to_9999(ds):
    df = pd.DataFrame({"unique_id": 7, "ds": ds, "y": pd.array([1, None], "Int64")})
    assert rows_of(read_frame(df)) == [("7", "0001-01-01", 1), ("7", "9999-01-01", None)]


def test_a_frame_with_other_names():
    df = pd.DataFrame({"a": "0042", "b": MONTHS.to_period("M"), "c": [1.234, 5.678], "d": 0})
    reading = read_frame(df, {"value": "c"})
    assert (rows_of(reading), reading.frequency) == (ROWS, "monthly")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [1, np.inf]}, r"row 2 \(series 'a', period '2024-02-01'\): 'inf' is not a finite number"),
        ({"y": [1, "abc"]}, "row 2 .*'abc' is not a finite number"),
        ({"ds": [MONTHS[0], pd.NaT]}, "row 2 .*'ds' is empty"),
        ({"unique_id": ["a", np.nan]}, "row 2 .*'unique_id' is empty"),
    ],
)
def test_a_bad_frame(change, message):
    with pytest.raises(InputError, match=message):
        read_frame(pd.DataFrame({"unique_id": "a", "ds": MONTHS, "y": 1.0} | change))


def test_small_files_that_unpack_to_huge_ones(csv, xlsx, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000)
    message = "unpacks to more than"
    with pytest.raises(InputError, match=message):
        csv(gzip.compress(b"0" * 30_000) * 2)
    with pytest.raises(InputError, match=message):
        read_file(xlsx({"Sales": LONG * 500}))
    pq.write_table(pa.table({"sku": ["x" * 1000] * 100}), tmp_path / "data.parquet")
    with pytest.raises(InputError, match=message):
        read_file(tmp_path / "data.parquet")
    with pytest.raises(InputError, match="it is more than"):
        csv(b"0" * 50_001)


def test_too_many_columns_or_cells(csv):
    with pytest.raises(InputError, match="20,001 columns, and the limit is 20,000"):
        csv("a," * 20_000 + "a\n1,2\n")
    with pytest.raises(InputError, match="the limit is 100,000,000 cells"):
        csv("month,v\n" + "2024-01,1\n" * 10_000 + "," * 15_000 + "x\n")


def test_one_far_away_cell(xlsx):
    with pytest.raises(InputError, match="reaches to row 1,048,576 and column 16,384"):
        read_file(xlsx({"Sales": LONG}, lambda book: book.worksheets()[0].write("XFD1048576", "x")))
    styled = xlsx(
        {"Sales": LONG},
        lambda book: book.worksheets()[0].write_blank("XFD1048576", None, book.add_format({"bold": True})),
    )
    assert read_file(styled)[1] == ROWS
