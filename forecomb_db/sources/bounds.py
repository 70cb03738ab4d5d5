"""The forms in which a column sorts by time, and a lower bound in each, in the column's own type."""

from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import Generic, NamedTuple, TypeVar

Limit = TypeVar("Limit")

TIME_TYPES = ("date", "timestamp", "timestamptz")
_DAY = r"\d{4}-\d\d-\d\d"
_WITH_OFFSET = rf"{_DAY}.+[-+Z][\d:]*"


class Form(NamedTuple, Generic[Limit]):
    kind: str
    """One of TIME_TYPES, "number" or "text"."""
    pattern: str | None
    """What every cell must match."""
    bound: Callable[[Limit], object]


class Bound(NamedTuple):
    """`column >= value`."""

    column: str
    value: object
    or_null: bool = False


def _day(moment: date, days_before: int = 0) -> str:
    return date.fromordinal(max(moment.toordinal() - days_before, 1)).isoformat()


def _digits(moment: date) -> str:
    return _day(moment).replace("-", "")


def _zoned(moment: datetime) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _number(text: str) -> int | float:
    return int(text) if text.isdigit() else float(text)


def _year_first(text: str) -> str:
    if not text[:4].isdigit():
        raise ValueError("not a time")
    return text


# The first form that fits every cell is used. Each rounds down.
PERIOD_FORMS: dict[str, Form[datetime]] = {
    "date": Form("date", None, datetime.date),
    "timestamp": Form("timestamp", None, lambda since: since.replace(tzinfo=None)),
    "timestamptz": Form("timestamptz", None, _zoned),
    "year number": Form("number", r"\d{1,4}", lambda since: since.year),
    "month number": Form("number", r"\d{6}", lambda since: int(_digits(since)[:6])),
    "day number": Form("number", r"\d{8}", lambda since: int(_digits(since))),
    "month digits": Form("text", r"\d{6}", lambda since: _digits(since)[:6]),
    "day digits": Form("text", r"\d{8}", _digits),
    # An offset can put the same moment on the day before.
    "text with offsets": Form("text", _WITH_OFFSET, lambda since: _day(since, 1)),
    "day text": Form("text", rf"{_DAY}.*", _day),
    "month text": Form("text", r"\d{4}-\d\d(-\d\d.*)?", lambda since: _day(since)[:7]),
    "year text": Form("text", r"\d{4}(\D.*)?", lambda since: _day(since)[:4]),
}
# These raise ValueError for a watermark that does not fit, as after the column was changed.
WATERMARK_FORMS: dict[str, Form[str]] = {
    "date": Form("date", None, date.fromisoformat),
    "timestamp": Form("timestamp", None, datetime.fromisoformat),
    "timestamptz": Form("timestamptz", None, lambda text: _zoned(datetime.fromisoformat(text))),
    "number": Form("number", None, _number),
    "time text": Form("text", rf"{_DAY}( [\d:.]+)?", _year_first),
    "ISO text": Form("text", rf"{_DAY}(T[\d:.]+)?", _year_first),
    # Times with offsets, or in both spellings, are not in the order of their text. Offsets differ by up to 26 h.
    "day text": Form("text", rf"{_DAY}.*", lambda text: _day(date.fromisoformat(text[:10]), 2)),
    "year text": Form("text", r"\d{4}.*", _year_first),
}
