"""What a cell or a column appears to hold, judged by its contents."""

import re
from collections import Counter
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from forecomb_db.sources.calendar_words import TIME_PATTERN, is_part_of_year, spelled_date
from forecomb_db.sources.numbers import is_no_value, looks_like_number
from forecomb_db.sources.table import Column, is_numeric, is_temporal
from forecomb_db.sources.year_labels import is_year_label, year_label

_HALVES = re.compile(TIME_PATTERN, re.DOTALL)
_YEAR_AND_WEEK = re.compile(r"(?:199|20\d)\d[-/._]?(?:[1-4]\d|5[0-3])(?:\.0)?")


class Kind(Enum):
    EMPTY = auto()
    """Blank, or a mark for "no value"."""
    NUMBER = auto()
    NUMERIC_PERIOD = auto()
    """A number that may be a period: 2024, 202403, or Excel's 45352."""
    PERIOD = auto()
    PART_OF_YEAR = auto()
    TIME_OF_DAY = auto()
    CODE = auto()
    """Digits with a leading zero."""
    TEXT = auto()


NUMBERS = frozenset({Kind.NUMBER, Kind.NUMERIC_PERIOD})
PERIODS = frozenset({Kind.PERIOD, Kind.NUMERIC_PERIOD})


@lru_cache(maxsize=65536)
def cell_kind(text: str) -> Kind:
    text = text.strip()
    if len(text) > 100:
        return Kind.TEXT
    if is_no_value(text):
        return Kind.EMPTY
    if re.fullmatch(r"0\d+", text):
        return Kind.CODE
    if re.fullmatch(r"\d\d?:\d\d[-+:\d.]* ?(?:[AaPp][Mm]|Z)?", text):
        return Kind.TIME_OF_DAY
    halves = _HALVES.match(text)
    spelled = spelled_date(halves["date"]) if halves else None
    if looks_like_number(text) and not re.fullmatch(r"\d{4} \d\d?( \d\d?)?", text):
        dated = (spelled and 1000 <= spelled.year < 3000) or _YEAR_AND_WEEK.fullmatch(text)
        return Kind.NUMERIC_PERIOD if dated else Kind.NUMBER
    if spelled or year_label(text) or _YEAR_AND_WEEK.fullmatch(text):
        return Kind.PERIOD
    return Kind.PART_OF_YEAR if is_part_of_year(text) else Kind.TEXT


def sample(column: Column, size: int = 200) -> list[str]:
    """Cells that are not blank, from all along the column."""
    if len(column.cells) > 50 * size:
        spread = sample(column.take(np.linspace(0, len(column.cells) - 1, 5 * size, dtype=np.int64)), size)
        if spread:
            return spread
    filled = np.flatnonzero(~column.blank())
    chosen = filled[np.linspace(0, len(filled) - 1, min(size, len(filled)), dtype=np.int64)]
    return list(column.take(chosen).text().to_pylist())


def holds_year_labels(column: Column) -> bool:
    """Whether most cells are like FY24 or 2023/24, which beside a column of dates are only words."""
    cells = [] if is_temporal(column.type) else sample(column, 12)
    return 2 * sum(map(is_year_label, cells)) > len(cells)


def column_kind(column: Column, size: int = 200) -> Kind:
    """The kind of most cells: a slip in a column of numbers must be reported, not change its role."""
    if is_temporal(column.type):
        return Kind.PERIOD
    counts = Counter(cell_kind(text) for text in sample(column, size))
    del counts[Kind.EMPTY]
    total = counts.total()
    if not total:
        return Kind.NUMBER if is_numeric(column.type) else Kind.EMPTY
    if counts[Kind.NUMERIC_PERIOD] > max(counts[Kind.PERIOD], total / 2) and not counts[Kind.NUMBER]:
        return Kind.NUMERIC_PERIOD
    numbers = counts[Kind.NUMBER] + counts[Kind.NUMERIC_PERIOD]
    if is_numeric(column.type) or (2 * numbers >= total and not counts[Kind.CODE]):
        return Kind.NUMBER
    if 2 * (numbers + counts[Kind.CODE]) > total:
        return Kind.CODE
    for kind in (Kind.PERIOD, Kind.PART_OF_YEAR, Kind.TIME_OF_DAY):
        if 2 * counts[kind] >= total:
            return kind
    return Kind.TEXT
