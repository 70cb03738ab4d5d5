"""A file's table, in any of the three layouts, to one batch."""

import re

import numpy as np

from forecomb_db.core.arrays import Bools
from forecomb_db.errors import InputError
from forecomb_db.job.regressors import RegressorSpec
from forecomb_db.job.source import listed
from forecomb_db.sources.arrow import from_texts
from forecomb_db.sources.batch import Batch
from forecomb_db.sources.calendar_words import plain_letters
from forecomb_db.sources.convert import Converter, PlacedError, stacked
from forecomb_db.sources.grid import Found, period_headings
from forecomb_db.sources.kinds import NUMBERS, PERIODS, Kind, cell_kind, column_kind
from forecomb_db.sources.overrides.roles import is_empty_list
from forecomb_db.sources.period_columns import calendar_part, period_column
from forecomb_db.sources.roles import RoleFinder, Roles, stated_roles
from forecomb_db.sources.table import Column, NoTableError, Table, group_rows, names, shown
from forecomb_db.sources.year_labels import year_label

_TOTAL = re.compile(r"(?:.* )?(?:(?:sub)?tota(?:l|ls|le|al)|sum|summe|gesamt|insgesamt|average|mean)\b.*")
_FOOTNOTE = re.compile(r"[*#©(\[†]|\d\)|.*[a-z] ?:|(?:\S+ +){2}[a-z]")
_SECTION = "section"


def convert_found(found: Found, converter: Converter) -> Batch:
    if is_empty_list(found.table, converter.spec):
        converter.remarks.append("no rows")
        return Batch.empty()
    if not len(found.table):
        raise NoTableError("it has a header but no rows.")
    skipped = list(found.skipped)
    convert = _periods_across if found.periods_across else _periods_down
    batch = convert(found.table, converter, skipped)
    if skipped:
        converter.remarks.append(f"skipped {converter.row_word}{'s' * (len(skipped) > 1)} {_ranges(skipped)}")
    return batch


def _ranges(lines: list[int]) -> str:
    runs = np.split(ordered := np.unique(lines), np.flatnonzero(np.diff(ordered) > 1) + 1)
    words = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return ", ".join(words[:6]) + (f" and others, {len(ordered)} in all" if len(words) > 6 else "")


def _without(table: Table, unwanted: Bools, skipped: list[int]) -> Table:
    skipped += table.lines[unwanted].tolist()
    return table.take(np.flatnonzero(~unwanted))


def _periods_down(table: Table, converter: Converter, skipped: list[int]) -> Batch:
    finder = RoleFinder(table, converter.spec, whole=True)
    period = finder.find_period()
    undated = np.isnat(converter.periods.parse(period_column(table, period)).clock)
    if undated.any() and not undated.all():
        table = _without(table, _asides(table, undated, period), skipped)
        finder = RoleFinder(table, converter.spec, whole=True)
    _refuse_overflow(table, converter)
    roles = finder.find_all()
    converter.describe(table, roles)
    return converter.convert(table, roles)


def _asides(table: Table, undated: Bools, period: list[int]) -> Bools:
    """Which of the rows without a period are headings, totals or footnotes. The rest will be refused."""
    asides = np.zeros(len(table), bool)
    last_dated = np.flatnonzero(~undated)[-1]
    rows = np.flatnonzero(undated)
    headings = {column.name for column in table.columns}
    for row, *cells in zip(
        rows, *(column.take(rows).text().to_pylist() for column in table.columns), strict=True
    ):
        first = plain_letters(next(filter(None, cells), ""))
        when = plain_letters(" ".join(cells[at] for at in period))
        meant_as_date = any(map(str.isdigit, when))
        trailing = row > last_dated
        has_number = any(cell_kind(cell) in NUMBERS for at, cell in enumerate(cells) if at not in period)
        is_heading = set(cells) - {""} <= headings or (not has_number and not meant_as_date)
        is_total = _TOTAL.fullmatch(when) or (_TOTAL.fullmatch(first) and not meant_as_date)
        is_footnote = trailing and (
            not has_number or (_FOOTNOTE.match(first) and not _is_named_above(table, row))
        )
        asides[row] = bool(is_heading or is_total or is_footnote)
        if not asides[row]:
            break
    return asides


def _is_named_above(table: Table, row: int) -> bool:
    """Whether the row starts as an earlier one does: then it is data, however its name reads."""
    _, codes = table.columns[0].distinct()
    return bool((codes[:row] == codes[row]).any())


def _refuse_overflow(table: Table, converter: Converter) -> None:
    """An unquoted 1,234 between commas spills into a column that the header does not have."""
    last = table.columns[-1]
    has_header = any(not column.unnamed for column in table.columns[1:])
    if converter.row_word == "line" and has_header and last.unnamed:
        spilled = np.flatnonzero(~last.blank())
        if column_kind(last) in (*NUMBERS, Kind.CODE) and column_kind(table.columns[-2]) is not Kind.PERIOD:
            raise PlacedError(
                f"{converter.place}, line {table.lines[spilled[0]]}: there are more cells than the header "
                "has names. Put quotes around any cell that contains the delimiter, or name the column."
            )


def _periods_across(table: Table, converter: Converter, skipped: list[int]) -> Batch:
    spec = converter.spec
    if spec.value is not None:
        raise InputError(
            'it has a column per period, so `value` does not apply. If not, set `layout` to "long".'
        )
    if isinstance(spec, RegressorSpec) or getattr(spec, "regressors", None):
        raise InputError(
            "it has a column per period, but regressors need a row for each, and a column of their own."
        )
    headings = [column.name for column in table.columns]
    across = period_headings(headings) or [
        at for at, name in enumerate(headings) if cell_kind(name) in PERIODS
    ]
    if not across:
        raise NoTableError("no column is headed by a period. Set `header` to the line with the periods.")
    for at in range(across[0], across[-1]):
        if at not in across and re.search(r"^\d.*\D\d", headings[at]):
            raise InputError(f"the heading {shown(headings[at])} is not a period like those beside it.")
    has_section = _SECTION in listed(spec.series) and table.find(_SECTION) is None
    labels = Table(table.columns[: across[0]], table.lines)
    valueless = np.logical_and.reduce([table.columns[at].blank() for at in across])
    sections = _sections(labels, valueless)
    table = Table([*table.columns, sections] if has_section else table.columns, table.lines)
    aside = valueless | _trailing_notes(table, across)
    # A first row with neither a label nor a number gives the units.
    first_row = table.row(0)
    aside[0] |= not any(first_row[: across[0]]) and not any(
        cell_kind(first_row[at]) in NUMBERS for at in across
    )
    table, sections = _without(table, aside, skipped), sections.take(np.flatnonzero(~aside))

    roles = stated_roles(table, spec)
    roles.values = across
    beside = range(across[0]) or range(across[-1] + 1, len(headings))
    free = [at for at in beside if at not in roles.taken()]
    needs_year = cell_kind(headings[across[-1]]) is Kind.PART_OF_YEAR
    if not needs_year:
        roles.period = []
    elif not roles.period:
        years = [at for at in free if column_kind(table.columns[at]) in PERIODS]
        roles.period = [at for at in years if calendar_part(headings[at]) == "year"] or years
        if len(roles.period) != 1:
            raise InputError(f"{names(table, across[:2])} have no year. Set `period` to the column of years.")
    if not needs_year and all((label := year_label(headings[at])) and label.unit == "year" for at in across):
        roles.period = [at for at in free if _lists_parts_of_year(table.columns[at])][:1]
    if roles.period:
        beside_text = table.columns[roles.period[0]].text().to_pylist()
        totals = np.array([bool(_TOTAL.fullmatch(plain_letters(text))) for text in beside_text], bool)
        table, sections = _without(table, totals, skipped), sections.take(np.flatnonzero(~totals))
    if spec.series is None and not roles.series:
        table = _label_rows(table, roles, [at for at in free if at not in roles.period], sections)

    keys = [table.columns[at].name for at in roles.series]
    converter.settings |= {"layout": "periods_in_columns", "series": keys[0] if len(keys) == 1 else keys}
    span = f"{shown(headings[across[0]])} to {shown(headings[across[-1]])}"
    said = f"series {names(table, roles.series)}" if keys else "one series"
    years_said = (
        f", {'year' if needs_year else 'period'} {names(table, roles.period)}" if roles.period else ""
    )
    converter.remarks.append(f"{said}{years_said}, one column per period ({span})")
    converter.describe_unused(table, roles)
    if roles.period:
        months = (
            [headings[at] for at in across]
            if needs_year
            else table.columns[roles.period[0]].text().to_pylist()
        )
        converter.periods.labels.follow(list(dict.fromkeys(months)))
    table, roles = stacked(table, roles, "period" if needs_year or not roles.period else "year")
    roles.period.append(len(table.columns) - 1)
    return converter.convert(table, roles)


def _lists_parts_of_year(column: Column) -> bool:
    """Whether the rows are months or quarters, under a column for each year."""
    return column_kind(column) is Kind.PART_OF_YEAR and len(column.distinct()[0].cells) >= 4


def _trailing_notes(table: Table, across: list[int]) -> Bools:
    """Footnotes that a delimiter in their text has spread over the first few columns."""
    notes = np.zeros(len(table), bool)
    for row in range(len(table) - 1, 0, -1):
        cells = table.row(row)
        kinds = [cell_kind(cells[at]) for at in across]
        wordy = Kind.TEXT in kinds or set(kinds) <= {Kind.EMPTY, Kind.NUMERIC_PERIOD}
        if cells[across[-1]] or not wordy or not re.match(r"[*#©†]|.*[a-z] ?:", plain_letters(cells[0])):
            break
        notes[row] = True
    return notes


def _sections(labels: Table, valueless: Bools) -> Column:
    """For each row, the nearest heading above it: a row with a label and no values."""
    rows = np.flatnonzero(valueless)
    titles = ["", *(" ".join(filter(None, labels.row(int(row)))) for row in rows)]
    return Column(_SECTION, from_texts(titles)).take(np.cumsum(valueless))


def _label_rows(table: Table, roles: Roles, labels: list[int], sections: Column) -> Table:
    """Take the labels beside the periods as the series, with the section if the labels repeat."""
    kinds = {at: column_kind(table.columns[at]) for at in labels}
    words = [at for at in labels if kinds[at] in (Kind.TEXT, Kind.CODE)]
    complete = [at for at in labels if not table.columns[at].blank().any()]
    others = [table.columns[at] for at in (*roles.period, roles.method, roles.origin) if at is not None]

    def count(keys: list[int], *more: Column) -> int:
        return len(group_rows([*(table.columns[at] for at in keys), *others, *more], len(table))[0])

    # The fewest columns that tell the rows apart: prices and half-filled codes are no part of a name.
    choices = [[at for at in words if at in complete], complete, labels]
    choices = [keys for keys in choices if keys] or [[]]
    roles.series = next((keys for keys in choices if count(keys) == count(labels)), labels)
    if count(labels, sections) > count(labels) and not sections.blank().any():
        finest = count(labels, sections)
        roles.series = [
            len(table.columns),
            *next(keys for keys in choices if count(keys, sections) == finest),
        ]
        return Table([*table.columns, sections], table.lines)
    return table
