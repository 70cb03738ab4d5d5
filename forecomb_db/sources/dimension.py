"""The `[calendar]` table: a row for each fiscal period, or a date dimension with a row for each day."""

import re

import numpy as np
import pyarrow as pa

from forecomb_db.core.arrays import Ints
from forecomb_db.core.fiscal import day_before
from forecomb_db.errors import InputError
from forecomb_db.job.source import ReadingSpec, listed
from forecomb_db.sources.calendar_words import TIME_PATTERN, plain_letters, says_ending, spelled_date
from forecomb_db.sources.convert import reported_at
from forecomb_db.sources.files import read_table
from forecomb_db.sources.kinds import sample
from forecomb_db.sources.periods import PeriodParser
from forecomb_db.sources.table import Column, Table, group_rows, is_temporal, names, shown

PLACE = "[calendar]"
_START = re.compile(r"start|begin|first|from")
_PERIOD = re.compile(r"period|fiscal[ _]?month")


def first_days(spec: ReadingSpec, store_url: str) -> Ints:
    """Each period's first day, in order, from 1970-01-01."""
    table = _table(spec, store_url)
    with reported_at(PLACE):
        days = _first_days(table, spec)
        if len(days) < 2:
            raise InputError("it needs at least two periods.")
        lengths = np.diff(days)
        if lengths.min() < 0.2 * np.median(lengths) or lengths.max() > 1.8 * np.median(lengths):
            odd = int(np.abs(np.log(lengths / np.median(lengths))).argmax())
            raise InputError(
                f"the period from {np.datetime64(int(days[odd]), 'D')} has {lengths[odd]} days, and most have "
                f"{np.median(lengths):.0f}. Is a period missing, or a date wrong?"
            )
    return days


def _table(spec: ReadingSpec, store_url: str) -> Table:
    if spec.file is not None:
        return read_table(spec, spec.file)
    if spec.frame is not None:
        from forecomb_db.sources.frames import frame_table

        return frame_table(spec.frame)
    from forecomb_db.sources.queries import read_tables

    with read_tables(spec, store_url, PLACE) as tables:
        parts = [part for at, part in enumerate(tables) if len(part) or not at]
    columns = [
        Column.of_arrow(first.name, pa.chunked_array([part.columns[at].text() for part in parts]))
        if len(parts) > 1
        else first
        for at, first in enumerate(parts[0].columns)
    ]
    return Table(columns, np.concatenate([part.lines for part in parts]))


def _first_days(table: Table, spec: ReadingSpec) -> Ints:
    dated = [at for at, column in enumerate(table.columns) if _holds_dates(column)]
    if not dated:
        raise InputError(f"no column holds dates, among {names(table, range(len(table.columns)))}.")
    stated = [table.require(name, "period") for name in listed(spec.period)]
    choices = stated if len(stated) == 1 and stated[0] in dated else dated
    dates = {at: _days(table, at, spec) for at in choices}
    daily = [at for at, days in dates.items() if 2 * len(np.unique(days)) > np.ptp(days) + 2]
    edges = [at for at in dates if at not in daily]
    # Beside a column of days, "week_start" or "month_start" need not be the fiscal period's.
    if daily and not stated:
        edges = [at for at in edges if _PERIOD.search(plain_letters(table.columns[at].name))]
    if edges and (not stated or stated == edges):
        chosen = _likeliest(table, edges)
        name = table.columns[chosen].name
        ending = spec.dated_by == "end" or (spec.dated_by is None and _is_end(name))
        days = np.unique(dates[chosen]) + ending
        return np.append(day_before(days), days) if ending and len(days) > 1 else days
    labels = [at for at in stated if at not in daily] or _period_labels(table, daily)
    if not labels:
        raise InputError(
            "it has a row for each day. Set `period` to the column with each day's fiscal period, or with "
            f"that period's first day, among {names(table, range(len(table.columns)))}."
        )
    days = dates[(daily or edges)[0]]
    order = np.argsort(days, kind="stable")
    _, groups = group_rows([table.columns[at] for at in labels], len(table))
    days = days[order][np.diff(groups[order], prepend=-1) != 0]
    # A dimension that starts on 1 January may start within a period.
    return days[1:] if len(days) > 2 and days[1] - days[0] < np.diff(days[1:]).min() else days


def _holds_dates(column: Column) -> bool:
    if is_temporal(column.type):
        return True
    spelled = [spelled_date(re.sub(TIME_PATTERN, r"\g<date>", cell)) for cell in sample(column, 12)]
    return 2 * sum(bool(one and one.grain == "daily") for one in spelled) > len(spelled)


def _days(table: Table, at: int, spec: ReadingSpec) -> Ints:
    column = table.columns[at]
    clock = PeriodParser(spec.date_order).parse(column).clock
    if (bad := np.isnat(clock)).any():
        row = int(bad.argmax())
        raise InputError(
            f"{shown(column.at(row))} in row {table.lines[row]} of {shown(column.name)} is not a date."
        )
    return clock.astype("datetime64[D]").astype(np.int64)


def _is_end(name: str) -> bool:
    words = re.split(r"[ _]", plain_letters(name))
    return says_ending(name, "") or bool({"end", "last", "to"} & set(words))


def _period_labels(table: Table, daily: list[int]) -> list[int]:
    """The likes of "fiscal_period", but not "day_of_period" or "is_period_end"."""
    headings = [plain_letters(column.name) for column in table.columns]
    named = [at for at, name in enumerate(headings) if _PERIOD.search(name) and at not in daily]
    return [at for at in named if not re.search(r"day|week|flag|(?:^|[ _])is[ _]", headings[at])]


def _likeliest(table: Table, positions: list[int]) -> int:
    """Of "week_start", "period_start" and "period_end", the second."""
    for pattern in (_PERIOD, _START):
        positions = [
            at for at in positions if pattern.search(plain_letters(table.columns[at].name))
        ] or positions
    if len(positions) > 1:
        raise InputError(
            f"{names(table, positions)} all hold dates. Set `period` to the one with the first days."
        )
    return positions[0]
