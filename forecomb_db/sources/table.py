"""Rows held as Arrow columns: the form in which every source reaches the parsers."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.core.options import suggestion
from forecomb_db.errors import InputError
from forecomb_db.sources.arrow import NO_TEXT, from_numpy, to_ints


class NoTableError(InputError):
    """Nothing here looks like periods with values."""


def is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def is_temporal(kind: pa.DataType) -> bool:
    return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))


def folded(name: str) -> str:
    """A column's name without regard to case and padding."""
    return " ".join(name.casefold().split())


def shown(text: str) -> str:
    """A user's text, quoted and cut to fit in a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _as_text(cell: Any) -> str | None:
    if cell is None or isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        return None if cell != cell else str(cell).removesuffix(".0")
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    cells: pa.Array
    """Text, numbers or times, perhaps dictionary-encoded."""
    numbers: Floats | None = None
    """Beside text cells: those that the source held as numbers, which need no parsing; NaN elsewhere."""

    @classmethod
    def of_mixed(cls, name: str, cells: Sequence[Any]) -> "Column":
        """From Python objects of any types, as in a spreadsheet."""
        numbers = [float(cell) if type(cell) in (int, float, Decimal) else np.nan for cell in cells]
        return cls(name, pa.array([_as_text(cell) for cell in cells], pa.string()), np.array(numbers))

    @classmethod
    def of_objects(cls, name: str, cells: Sequence[Any]) -> "Column":
        """From Python objects that are probably of one type."""
        first = next((cell for cell in cells if cell is not None), "")
        # Arrow would move times with offsets into one zone, and drop the time of day after a date.
        if isinstance(first, str | int | float) or (isinstance(first, datetime) and first.tzinfo is None):
            try:
                return cls.of_arrow(name, pa.array(cells))
            except (pa.ArrowException, OverflowError):
                pass
        return cls.of_mixed(name, cells)

    @classmethod
    def of_arrow(cls, name: str, cells: pa.Array | pa.ChunkedArray) -> "Column":
        if isinstance(cells, pa.ChunkedArray):
            cells = cells.combine_chunks()
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if is_numeric(cells.type) or is_temporal(cells.type):
            return cls(name, cells)
        try:
            return cls(name, cells.cast(pa.string()))
        except pa.ArrowException:
            return cls.of_mixed(name, cells.to_pylist())

    @property
    def type(self) -> pa.DataType:
        kind = self.cells.type
        return kind.value_type if pa.types.is_dictionary(kind) else kind

    @property
    def unnamed(self) -> bool:
        """Whether its name is only a stand-in, from here or from pandas."""
        return bool(re.fullmatch(r"column \d+|Unnamed: \d+|__index_level_\d+__", self.name))

    def plain(self) -> pa.Array:
        return self.cells.dictionary_decode() if pa.types.is_dictionary(self.cells.type) else self.cells

    def text(self) -> pa.Array:
        """Every cell as text; a missing one is empty."""
        cells = self.plain()
        if pa.types.is_floating(cells.type):
            cells = pc.if_else(pc.is_nan(cells), pa.nulls(len(cells), cells.type), cells)
        return cells.cast(pa.string()).fill_null(NO_TEXT)

    def at(self, row: int) -> str:
        text = str(Column(self.name, self.cells.slice(row, 1)).text()[0].as_py())
        return re.sub(r"( 00:00:00)?(\.0+)?$", "", text) if is_temporal(self.type) else text

    def blank(self) -> Bools:
        return to_ints(pc.binary_length(self.text())) == 0

    def distinct(self) -> tuple["Column", Ints]:
        """The different cells, and each row's position among them."""
        encoded = self.cells
        if not pa.types.is_dictionary(encoded.type):
            encoded = pc.dictionary_encode(encoded, null_encoding="encode")
        return Column(self.name, encoded.dictionary), to_ints(encoded.indices)

    def take(self, rows: Ints) -> "Column":
        return Column(
            self.name, self.cells.take(from_numpy(rows)), None if self.numbers is None else self.numbers[rows]
        )

    def repeated(self, rows: Ints) -> "Column":
        """As `take`, without copying a cell each time that it is taken."""
        distinct, codes = self.distinct()
        return Column(self.name, pa.DictionaryArray.from_arrays(from_numpy(codes[rows]), distinct.cells))

    def named(self, name: str) -> "Column":
        return replace(self, name=name)


def group_rows(columns: Sequence[Column], length: int) -> tuple[Ints, Ints]:
    """Number the rows so that equal ones share a number. Returns each group's first row, and the numbers."""
    groups = np.zeros(length, np.int64)
    for column in columns:
        distinct, codes = column.distinct()
        combined = pc.dictionary_encode(from_numpy(groups * len(distinct.cells) + codes))
        groups = to_ints(combined.indices)
    # Arrow numbers values in order of appearance, so a group starts wherever the running maximum rises.
    return np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1)), groups


@dataclass(frozen=True, slots=True)
class Table:
    columns: list[Column]
    lines: Ints

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Ints) -> "Table":
        if len(rows) == len(self):
            return self
        return Table([column.take(rows) for column in self.columns], self.lines[rows])

    def row(self, row: int) -> list[str]:
        return [column.at(row) for column in self.columns]

    def find(self, *names: str) -> int | None:
        """The first column that has one of these lower-case names, in any case."""
        own = [folded(column.name) for column in self.columns]
        return next((own.index(name) for name in names if name in own), None)

    def require(self, name: str, key: str) -> int:
        """The column that the job's `key` names."""
        names = [column.name for column in self.columns]
        found = [at for at, own in enumerate(names) if own == name]
        found = found or [at for at, own in enumerate(names) if folded(own) == folded(name)]
        if not found:
            raise InputError(f"there is no column {name!r} for `{key}`. {suggestion(name, names[:200])}")
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {name!r}, so `{key}` is ambiguous.")
        return found[0]


def names(table: Table, positions: Iterable[int]) -> str:
    found = [shown(table.columns[at].name) for at in positions]
    return ", ".join(found[:8]) + (f" and {len(found) - 8} more" if len(found) > 8 else "")
