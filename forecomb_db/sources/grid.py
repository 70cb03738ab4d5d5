"""Finds the table in a grid of cells: its header, below any titles, and its rows, above any footnotes."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from forecomb_db.errors import InputError
from forecomb_db.job.source import ReadingSpec, listed
from forecomb_db.sources.kinds import NUMBERS, PERIODS, Kind, cell_kind, column_kind
from forecomb_db.sources.table import Column, NoTableError, Table, folded
from forecomb_db.sources.year_labels import is_year_label

_HEAD_ROWS, _HEAD_COLUMNS = 120, 60
_TIMES = PERIODS | {Kind.PART_OF_YEAR}
_STEPS = {1, 48, 49, 89}
"""From one period's number to the next, also from 202053, 202352 or 202312 into the new year."""


@dataclass(frozen=True)
class Found:
    table: Table
    header_line: int
    """0 if there is no header."""
    periods_across: bool
    skipped: list[int]
    """Lines with something in them that are neither the header nor data."""


def period_headings(headings: list[str]) -> list[int]:
    """The columns that are headed by periods, or by the months of a year, if there are several."""
    kinds = [cell_kind(heading) for heading in headings]
    if any(re.fullmatch(r"(?i)k?w ?10", name) for name in headings):
        # Alone, W1 may be a warehouse. Beside W10 it is a week.
        kinds = [
            Kind.PART_OF_YEAR if re.fullmatch(r"(?i)k?w ?\d", name) else kind
            for name, kind in zip(headings, kinds, strict=True)
        ]
    for kind in (Kind.PERIOD, Kind.PART_OF_YEAR, Kind.NUMERIC_PERIOD):
        found = [at for at, own in enumerate(kinds) if own is kind]
        if len(found) >= 2:
            return found
    return []


def has_periods_across(table: Table, spec: ReadingSpec) -> bool:
    """For a table whose columns have names already."""
    return spec.layout == "periods_in_columns" or (
        spec.layout is None
        and bool(period_headings([column.name for column in table.columns]))
        and not any(column_kind(column, 12) is Kind.PERIOD for column in table.columns)
    )


def find_table(grid: Table, spec: ReadingSpec) -> Found:
    grid, filled = _trimmed(grid)
    if len(grid.columns) == 1:
        raise NoTableError("it has only one column, and needs periods and values. For text, set `delimiter`.")
    head = _Head(grid)
    if spec.header is None:
        header, start = head.locate(spec)
    else:
        start = int(np.searchsorted(grid.lines, spec.header, side="right"))
        header = start - 1 if spec.header else None
        if spec.header and spec.header not in grid.lines:
            raise InputError(f"`header` is {spec.header}, but that line is empty.")
    across = spec.layout == "periods_in_columns" or (
        spec.layout is None and header is not None and head.has_periods_across(header, spec)
    )
    if header is not None and not across:
        # Units and codes may stand between the header and the data; a row with numbers is data.
        start = next((row for row in range(header + 1, len(head.kinds)) if head.may_be_data(row)), start)
    headings = [""] * len(grid.columns) if header is None else grid.row(header)
    if across and header:
        above = grid.row(header - 1)
        if filled[header - 1] > 1 and grid.lines[header - 1] == grid.lines[header] - 1:
            headings = [own or upper for own, upper in zip(headings, above, strict=True)]
    end = len(grid)
    while end > start and filled[end - 1] == 1 and cell_kind("".join(grid.row(end - 1))) not in _TIMES:
        end -= 1
    body = grid.take(np.arange(start, end))
    columns = [
        column.named(" ".join(heading.split("\n")) or f"column {column.name}")
        for column, heading in zip(body.columns, headings, strict=True)
        if heading or not column.blank().all()
    ]
    skipped = [int(grid.lines[row]) for row in (*range(start), *range(end, len(grid))) if row != header]
    return Found(
        Table(columns, body.lines), 0 if header is None else int(grid.lines[header]), across, skipped
    )


def plain_table(grid: Table, header_line: int | None) -> Table:
    """The rows from the first with a date to the last, under the headings just above them."""
    grid, _ = _trimmed(grid)

    def dated(row: int) -> bool:
        return any(cell_kind(cell) in PERIODS for cell in grid.row(row))

    if header_line is None:
        start = next((row for row in range(min(len(grid), _HEAD_ROWS)) if dated(row)), 1)
    else:
        start = int(np.searchsorted(grid.lines, header_line, side="right"))
    end = next((row + 1 for row in range(len(grid) - 1, start, -1) if dated(row)), len(grid))
    headings = grid.row(start - 1) if start else [""] * len(grid.columns)
    body = grid.take(np.arange(start, end))
    named = zip(body.columns, headings, strict=True)
    return Table([column.named(heading or f"column {column.name}") for column, heading in named], body.lines)


def _trimmed(grid: Table) -> tuple[Table, np.ndarray]:
    """The grid without padding, empty rows or empty columns, and each row's count of cells.

    Each column is named after its place in the file, from 1.
    """
    columns, filled = [], np.zeros(len(grid), np.int32)
    for number, column in enumerate(grid.columns, 1):
        trimmed = Column(str(number), pc.utf8_trim(column.text(), " \t\n\u00a0\u200b\u3000"), column.numbers)
        used = ~trimmed.blank()
        if used.any():
            columns.append(trimmed)
            filled += used
    if not columns:
        raise NoTableError("it is empty.")
    return Table(columns, grid.lines).take(np.flatnonzero(filled)), filled[filled > 0]


class _Head:
    """The top left corner of a grid, with the kind of each cell."""

    def __init__(self, grid: Table) -> None:
        columns = [column.cells[:_HEAD_ROWS].to_pylist() for column in grid.columns[:_HEAD_COLUMNS]]
        self.cells: list[list[str]] = [list(row) for row in zip(*columns, strict=True)]
        self.kinds = [[cell_kind(cell) for cell in row] for row in self.cells]

    def _where(self, row: int, kinds: frozenset[Kind] | set[Kind]) -> set[int]:
        return {at for at, kind in enumerate(self.kinds[row]) if kind in kinds}

    def _below(self, row: int, count: int) -> range:
        return range(row + 1, min(row + 1 + count, len(self.kinds)))

    def may_be_data(self, row: int) -> bool:
        dated = self.kinds[row][0] in _TIMES or any(
            self._where(row, _TIMES) & self._where(other, _TIMES) for other in self._below(row, 1)
        )
        return dated or bool(self._where(row, NUMBERS))

    def locate(self, spec: ReadingSpec) -> tuple[int | None, int]:
        """The header's row, if there is one, and the row after it."""
        wanted = {folded(name) for names in (spec.series, spec.period, spec.value) for name in listed(names)}
        for row, cells in enumerate(self.cells):
            if spec.period and wanted <= set(map(folded, cells)):
                return row, row + 1
            if spec.layout in (None, "periods_in_columns") and self.has_periods_across(row, spec):
                return row, row + 1
            if self._starts_data(row):
                return self._header_above(row)
        # With no periods in sight, the fullest row is the header, so that a message can name the columns.
        return self._header_above(len(self.cells))

    def _starts_data(self, row: int) -> bool:
        """Whether the row has a period and a number, and the next rows have periods in the same place."""
        times, numbers = self._where(row, _TIMES), self._where(row, NUMBERS)
        if not times or not numbers or len(times | numbers) < 2:
            return False
        below = self._below(row, 3)
        if any(self._where(other, {Kind.PERIOD}) - times for other in below[:1]) and not self._where(
            row, {Kind.PERIOD}
        ):
            return False  # a header of numbered series
        alike = [bool(times & self._where(other, _TIMES)) for other in below]
        return all(alike[:1]) or (sum(alike) == 2 and all(self._where(other, NUMBERS) for other in below))

    def _header_above(self, data: int) -> tuple[int | None, int]:
        rows = [data, *self._below(data, 10)] if data < len(self.cells) else range(data)
        used = {at for row in rows for at, cell in enumerate(self.cells[row]) if cell}
        dates = self._where(data, {Kind.PERIOD}) if data < len(self.cells) else set()

        def merit(row: int) -> tuple[int, int, int]:
            names = {self.cells[row][at] for at in used} - {""}
            words = len(self._where(row, {Kind.TEXT}) & used)
            return len(names), words, row if data < len(self.cells) else -row

        candidates = [row for row in range(data) if not dates & self._where(row, {Kind.PERIOD})]
        header = max(candidates, key=merit, default=None)
        return header, 0 if header is None else header + 1

    def has_periods_across(self, row: int, spec: ReadingSpec) -> bool:
        if row >= len(self.cells):
            return False
        across = set(period_headings(self.cells[row]))
        if not across or self._where(row, {Kind.NUMBER}):
            return False
        below = self._below(row, 8)
        if any(across & self._where(other, {Kind.PERIOD, Kind.PART_OF_YEAR}) for other in below[:1]):
            return False
        if not any(across & self._where(other, NUMBERS) for other in below):
            return spec.layout == "periods_in_columns"
        kind, labelled = self.kinds[row][max(across)], is_year_label(self.cells[row][min(across)])
        if (kind is Kind.PERIOD and not labelled) or spec.layout == "periods_in_columns":
            return True
        periods = [
            self.cells[other][at] for other in (row, *below[:1]) for at in self._where(other, {Kind.PERIOD})
        ]
        if not all(map(is_year_label, periods)):
            return False  # series that are called 2019 and 2020, or Jan and April
        if kind is Kind.PART_OF_YEAR or labelled:
            return True
        # Years look like values, so they must also rise or fall in step, and have no header above them.
        texts = [self.cells[row][at] for at in sorted(across)]
        steps = set(np.diff([int(text) for text in texts])) if all(map(str.isdigit, texts)) else {0}
        in_step = steps <= _STEPS or {-step for step in steps} <= _STEPS
        in_step |= len(texts) > 3 and 0 < min(steps) <= max(steps) <= 31
        headed = row > 0 and len({self.cells[row - 1][at] for at in across} - {""}) == len(across)
        return in_step and not headed
