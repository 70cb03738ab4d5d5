"""Year labels to dates, given the month in which the year starts."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta

from forecomb_db.core.calendar import DatedBy
from forecomb_db.core.frequencies import FISCAL, MONTH_NAMES
from forecomb_db.errors import InputError
from forecomb_db.sources.calendar_words import plain_letters, undecorated
from forecomb_db.sources.table import shown
from forecomb_db.sources.year_labels import WEEK_FIRST, Label, Unit, column_labels, first_month, year_label

_FREQUENCIES = {
    "year": "yearly",
    "half": "6 months",
    "quarter": "quarterly",
    "period": "monthly",
    "month": "monthly",
    "week": "weekly",
}
_FISCAL_NAME = re.compile(r"fiscal|financial|(?<![a-z])(?:fy|gj|fisc)|geschaftsjahr")
_FISCAL_YEAR_NAME = re.compile(r"(?:fiscal|financial)[ _]?y|(?<![a-z])(?:fy|gj)(?![a-z])|geschaftsjahr")
_WEEK_NAME = re.compile(r"week|woche|semaine|semana|(?<![a-z])(?:wk|kw|cw|yrwk)(?![a-z])|yyww")
_QUARTER_NAME = re.compile(r"quarter|quartal|qtr|yyyyq")
_ISO_WEEK = re.compile(r"\d{4}-W\d\d")


@dataclass
class YearLabels:
    """Reads the columns whose dates depend on when the year starts, and remembers how it did."""

    year_starts: int | None = None
    dated_by: DatedBy | None = None
    weekly: bool = False
    """Whether the job says that its periods are weeks."""
    infers: bool = False
    """Whether the order of the rows may tell when the year starts."""

    frequency: str | None = None
    named_by: DatedBy | None = None
    """Set once labels of a year that need not be the calendar's were read: which end gives its number."""
    doubt: str | None = None
    no_such_week: dict[str, str] = field(default_factory=dict)
    """What is wrong with each cell that names a week which its year does not have."""
    _shown_start: int | None = None

    def follow(self, months: Sequence[str]) -> None:
        """Take the start of the year from the order of a year's months, as in the headings Apr to Mar."""
        labels = [year_label(f"2000 {month}") for month in months]
        self._shown_start = first_month([label for label in labels if label and label.unit == "month"])
        self.infers = False

    def dates(self, texts: Sequence[str], column: str) -> list[date | None] | None:
        """Each period's first day. None leaves the column to be read as ordinary dates."""
        name = plain_letters(column)
        labels = column_labels(texts, self._expected(name, texts))
        found = [label for label in labels if label]
        if 2 * len(found) <= len(texts):
            return None
        unit = Counter(label.unit for label in found).most_common(1)[0][0]
        found = [label for label in found if label.unit == unit]
        # Under "fiscal month", Mar 2024 is still March 2024.
        named = (_FISCAL_YEAR_NAME if unit == "month" else _FISCAL_NAME).search(name)
        fiscal = bool(named) or any(label.naming != "plain" for label in found)
        start = self._start(unit, found, fiscal, iso="iso" in name or bool(_ISO_WEEK.fullmatch(texts[0])))
        if (
            start is None
            and not fiscal
            and unit in ("year", "quarter", "month")
            and not self._packed(texts, unit)
        ):
            return None
        example = shown(texts[labels.index(found[0])])
        if start is None and fiscal:
            if unit == "month" and found[0].naming != "plain":
                raise InputError(
                    f"{example} is a month of a fiscal year. Set `year_starts` to its first month."
                )
            self.doubt = (
                f"{example} names a fiscal year, which was taken to start in January. "
                'Set `year_starts` to its first month, such as "April"'
            )
        if start is not None or fiscal:
            self.named_by = self.dated_by or ("end" if fiscal else "start")
        if unit == "period" and any(label.number == 13 for label in found):
            self.frequency = FISCAL
        self.frequency = self.frequency or _FREQUENCIES[unit]
        return [
            self._first_day(label, start or 1, text) if label and label.unit == unit else None
            for label, text in zip(labels, texts, strict=True)
        ]

    def _expected(self, name: str, texts: Sequence[str]) -> Unit | None:
        # Under "week", 45382 is still Excel's number for a date.
        is_serial = undecorated(texts[0]) >= "30" and not WEEK_FIRST.fullmatch(texts[0])
        if (self.weekly or self.frequency == "weekly" or _WEEK_NAME.search(name)) and not is_serial:
            return "week"
        return "quarter" if _QUARTER_NAME.search(name) else None

    @staticmethod
    def _packed(texts: Sequence[str], unit: Unit) -> bool:
        return unit == "quarter" and texts[0].isdigit()

    def _start(self, unit: Unit, labels: Sequence[Label], fiscal: bool, *, iso: bool) -> int | None:
        """The month in which these labels' years start; None for the calendar's year."""
        if unit == "week" and iso and not fiscal:
            return None
        if unit != "month":
            return self.year_starts if fiscal or self.year_starts != 1 else None
        shown_by_order = first_month(labels) if self.infers else self._shown_start
        if shown_by_order and self.year_starts not in (None, shown_by_order):
            raise InputError(
                f"each year runs from {MONTH_NAMES[shown_by_order - 1]}, but `year_starts` is "
                f'"{MONTH_NAMES[(self.year_starts or 1) - 1]}".'
            )
        self.year_starts = self.year_starts or shown_by_order
        return self.year_starts if fiscal or shown_by_order else None

    def _first_day(self, label: Label, start: int, text: str) -> date | None:
        year = label.year - (start > 1 and (label.naming == "split" or self.named_by == "end"))
        if label.unit == "week":
            return self._week(year, start, label, text)
        if self.frequency == FISCAL:
            return _first_week(year, start) + timedelta(weeks=4 * (label.number - 1))
        length = {"half": 6, "quarter": 3}.get(label.unit, 1)
        later = (label.number - start) % 12 if label.unit == "month" else length * (label.number - 1)
        years, month = divmod(start - 1 + later, 12)
        return date(year + years, month + 1, 1)

    def _week(self, year: int, start: int, label: Label, text: str) -> date | None:
        first = _first_week(year, start)
        weeks = (_first_week(year + 1, start) - first).days // 7
        if 1 <= label.number <= weeks:
            return first + timedelta(weeks=label.number - 1)
        counted = f"the year from {first} has {weeks} weeks" if start > 1 else f"{year} has {weeks} ISO weeks"
        self.no_such_week[text] = (
            f"is not a week: {counted}, from 1. Weeks that are cut at the new year, as by Excel's WEEKNUM, need "
            "a date in place of their number. For a fiscal year's weeks, set `year_starts`, and `dated_by` to "
            "the end of the year that gives it its number"
        )
        return None


def _first_week(year: int, start: int) -> date:
    """The week that holds the 4th of the month, as in ISO 8601. Retail's February years have weeks from Sunday."""
    fourth = date(year, start, 4)
    return fourth - timedelta(fourth.isoweekday() % 7 if start == 2 else fourth.weekday())
