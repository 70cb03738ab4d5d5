"""A column of periods, in any spelling, to times. Only its distinct cells are parsed."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from forecomb_db.errors import InputError
from forecomb_db.job.source import DateOrder
from forecomb_db.sources.arrow import to_times
from forecomb_db.sources.batch import Stamps
from forecomb_db.sources.calendar_words import TIME_PATTERN, Spelled, says_ending, spelled_date, spelled_time
from forecomb_db.sources.fiscal_years import YearLabels
from forecomb_db.sources.table import Column, is_temporal, shown

Days = NDArray[np.datetime64]

_NO_TIME = np.datetime64("NaT", "s")
_FIRST, _LAST = np.datetime64("0001-01-01", "s"), np.datetime64("9999-12-31T23:59:59", "s")
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass
class PeriodParser:
    """Reads one column, batch after batch, holding on to what the earlier batches settled."""

    order: DateOrder | None = None
    labels: YearLabels = field(default_factory=YearLabels)
    ending: bool = False
    """Whether the column says that its dates are the periods' last days."""
    grain: str | None = None
    remarks: dict[str, None] = field(default_factory=dict)
    """What was settled, in words, as an ordered set."""

    @property
    def frequency(self) -> str | None:
        """A date says nothing of the frequency, as 2024Q1 does."""
        return None if self.grain == "daily" else self.grain

    def parse(self, column: Column) -> Stamps:
        """NaT marks a cell that is empty or is not a period."""
        self.ending |= says_ending(column.name, column.at(0) if len(column.cells) else "")
        if is_temporal(column.type):
            stamps = _typed(column.plain())
        else:
            distinct, codes = column.distinct()
            text = distinct.text()
            if pa.types.is_integer(column.type):
                text = pc.utf8_lpad(text, 4, "0")
            found = self._spelled(pc.utf8_trim_whitespace(text), column.name)
            stamps = Stamps(found.clock[codes], found.offset[codes])
        in_range = (stamps.clock >= _FIRST) & (stamps.clock <= _LAST)
        return Stamps(np.where(in_range, stamps.clock, _NO_TIME), stamps.offset)

    def _spelled(self, text: pa.Array, column: str) -> Stamps:
        if self.grain in (None, "daily") and len(text):
            with suppress(pa.ArrowInvalid):
                stamps = _typed(text.cast(pa.timestamp("s")))
                self.grain = "daily"
                return stamps
        halves = pc.extract_regex(text, "(?s)" + TIME_PATTERN)
        dates, date_codes = Column("", halves.field("date")).distinct()
        times, time_codes = Column("", halves.field("time")).distinct()
        clock_readings = np.array([spelled_time(time) for time in times.cells.to_pylist()]).reshape(-1, 2)
        seconds, offset = clock_readings[time_codes].T
        clock = self._dates(dates.cells.to_pylist(), column)[date_codes] + seconds.astype("timedelta64[s]")
        return Stamps(clock, offset)

    def _dates(self, texts: list[str], column: str) -> Days:
        spelled = [spelled_date(text) for text in texts]
        # Five digits may be a year and a week, and not Excel's number for a date.
        dated = all(
            one and one.grain == "daily" and len(text) > 5 for text, one in zip(texts, spelled, strict=True)
        )
        if not dated and self.grain != "daily" and (labelled := self.labels.dates(texts, column)):
            self.grain = self.labels.frequency
            text, day = max(zip(texts, labelled, strict=True), key=lambda pair: pair[1] is not None)
            if day and (self.labels.named_by or text.isdigit()):
                self.remarks[f"{shown(text)} as the period from {day}"] = None
            return np.array(labelled, "datetime64[s]")
        spelled = self._of_one_grain(spelled)
        open_ended = {text: one for text, one in zip(texts, spelled, strict=True) if one and one.separator}
        if open_ended:
            self.order = self.order or _settle_order(open_ended)
            self.remarks[f"dates {_ORDER_WORDS[self.order]}"] = None
        days = _days(spelled, self.order or "dmy")
        for text, one, day in zip(texts, spelled, days, strict=True):
            if one and (one.short_year or (len(text) == 5 and text.isdigit())) and not np.isnat(day):
                self.remarks[f"{shown(text)} as {day.astype('datetime64[D]')}"] = None
                break
        return days

    def _of_one_grain(self, spelled: list[Spelled | None]) -> list[Spelled | None]:
        """Strike out, say, a year among months: it would be taken for January."""
        grains = Counter(one.grain for one in spelled if one)
        if not grains:
            return spelled
        self.grain = self.grain or grains.most_common(1)[0][0]
        allowed = {"daily", "monthly"} if self.grain in ("daily", "monthly") else {self.grain}
        if self.grain == "monthly" and "daily" in grains:
            self.grain = "daily"
        return [one if one and one.grain in allowed else None for one in spelled]


def _typed(cells: pa.Array) -> Stamps:
    if getattr(cells.type, "tz", None) is None:
        return Stamps(to_times(cells), np.full(len(cells), np.nan))
    clock = to_times(pc.local_timestamp(cells))
    return Stamps(clock, (clock - to_times(cells)) / np.timedelta64(1, "s"))


def _days(spelled: Sequence[Spelled | None], order: DateOrder) -> Days:
    """The dates under one order of day, month and year; NaT where there is no such day."""
    ordered = [_reordered(one, order) if one else None for one in spelled]
    short_years = {one.year for one in ordered if one and one.short_year}
    # 50 to 99 are 1950 to 1999, and so are the years that run up to them without a gap.
    pivot = 50
    while pivot > 30 and {pivot, pivot - 1} <= short_years:
        pivot -= 1
    days = np.full(len(ordered), _NO_TIME)
    for at, one in enumerate(ordered):
        if one:
            century = (1900 if one.year >= pivot else 2000) if one.short_year else 0
            with suppress(ValueError):
                days[at] = np.datetime64(date(century + one.year, one.month, one.day), "s") + one.seconds
    return days


def _reordered(one: Spelled, order: DateOrder) -> Spelled:
    if not one.separator or order == "dmy":
        return one
    if order == "mdy":
        return one._replace(month=one.day, day=one.month)
    return one._replace(year=one.day, day=one.year)


def _settle_order(cells: dict[str, Spelled]) -> DateOrder:
    """The one order under which the column is a calendar: every date exists, and few are skipped."""
    spelled = list(cells.values())
    separators = {one.separator for one in spelled}
    orders: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
    readings = {order: _days(spelled, order) for order in orders}
    valid = {order: int((~np.isnat(days)).sum()) for order, days in readings.items()}
    # An order that fails on a few cells stays in the running, or one typing slip could turn the column.
    rivals = [order for order in orders if valid[order] >= 0.9 * max(valid.values())]
    filled = {order: _share_filled(readings[order]) for order in rivals}
    rivals = [order for order in rivals if filled[order] > max(filled.values()) / 2] or rivals
    if max(filled.values()) < 0.5:
        rivals = list(filled)
    rivals = [order for order in rivals if valid[order] == max(valid[other] for other in rivals)]
    # Nobody writes month.day.year with dots, and a short year comes first only with dashes.
    unusual = {"ymd"} if separators == {"/"} else {"ymd", "mdy"} if separators == {"."} else set()
    rivals = [order for order in rivals if order not in unusual] or rivals
    first, last = readings[rivals[0]], readings[rivals[-1]]
    differing = np.flatnonzero((first != last) & ~np.isnat(first) & ~np.isnat(last))
    if not len(differing):
        return rivals[0]
    at = differing[0]
    choices = " or ".join(f'"{order}" ({readings[order][at].astype("datetime64[D]")})' for order in rivals)
    raise InputError(f"the date {shown(list(cells)[at])} is ambiguous. Set `date_order` to {choices}.")


def _share_filled(days: Days) -> float:
    """The share of periods, from the first to the last at the smallest step, that the dates cover."""
    days = np.unique(days[~np.isnat(days)].astype("datetime64[D]"))
    if len(days) < 2:
        return 1.0
    months = np.unique(days.astype("datetime64[M]"))
    steps = np.diff(months if len(months) == len(days) else days).astype(np.int64)
    return float(len(days) / (steps.sum() / steps.min() + 1))
