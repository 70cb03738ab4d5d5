"""Periods that are named by their year and their place in it: FY2014, 2023/24 Q1, 2024H1, FY24 P03, 202409."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

from forecomb_db.sources.calendar_words import MONTH_NUMBERS, undecorated

Unit = Literal["year", "half", "quarter", "period", "month", "week"]
Naming = Literal["plain", "fiscal", "split"]

PLACES_IN_YEAR: dict[Unit, int] = {"year": 1, "half": 2, "quarter": 4, "period": 13, "month": 12, "week": 53}

_UNIT_MARKS: dict[Unit, str] = {
    "half": "h hy half s",
    "quarter": "fq q qtr quarter t",
    "period": "p per period fm fp",
    "month": "m",
    "week": "w wk fw kw cw week",
}
_MARKS = {mark: unit for unit, marks in _UNIT_MARKS.items() for mark in marks.split()}
_FISCAL = r"(?:fye?|f\.y\.|fiscal(?: year)?|financial year|gj|wj)"
_YEAR = (
    rf"(?P<before>{_FISCAL} ?-?'?)?(?P<year>\d{{4}}|\d\d)(?: ?(?P<mark_between>[-/]) ?(?P<next>\d{{4}}|\d\d))??"
    rf"(?P<after> ?{_FISCAL})?"
)
_PART = (
    rf"(?:(?P<mark>{'|'.join(_MARKS)}) ?(?P<number>\d\d?)"
    r"|(?P<ordinal>[1-4])(?P<ordinal_mark>[qh])|(?P<name>[a-z]{3,10})\.?)"
)
_GAP = r"[-/_., ']*"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (_YEAR, _YEAR + _GAP + _PART, _PART + _GAP + _YEAR, _YEAR + r" (?P<month>\d\d?)")
]
_TWO_NUMBERS = re.compile(r"(\d{4})[-/._ ]?(\d\d?)(?:\.0)?|(\d\d)(\d\d)", re.ASCII)
WEEK_FIRST = re.compile(r"(\d\d?)[-/.](\d{4})", re.ASCII)


class Label(NamedTuple):
    year: int
    """Of a split year such as 2023/24, the second."""
    naming: Naming
    unit: Unit
    number: int = 1
    """From 1. A month's is the calendar's; every other counts from the start of the year."""


@lru_cache(maxsize=65536)
def year_label(text: str) -> Label | None:
    if len(text) > 60:
        return None
    text = undecorated(text)
    found = (_label(match.groupdict()) for form in _FORMS if (match := form.fullmatch(text)))
    return next(filter(None, found), None)


def is_year_label(text: str) -> bool:
    """Whether this can only be read as a label, as FY24 and 2024H1 can, but not 2024 or 2024Q1."""
    label = year_label(text)
    return label is not None and (label.naming != "plain" or label.unit in ("half", "period"))


def _label(parts: dict[str, str | None]) -> Label | None:
    year, second = str(parts["year"]), parts["next"]
    fiscal = parts["before"] or parts["after"]
    naming: Naming = "split" if second else "fiscal" if fiscal else "plain"
    number = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= 50 else 2000)
    if second:
        number += 1
        # 10-11 is more likely a range of ages or sizes.
        if not str(number).endswith(second) or (
            len(year) == 2 and parts["mark_between"] == "-" and not fiscal
        ):
            return None
    if name := parts.get("name"):
        unit: Unit = "month"
        place = MONTH_NUMBERS.get(name, 0)
    elif month := parts.get("month"):
        unit, place = "month", int(month)
    elif mark := parts.get("mark") or parts.get("ordinal_mark"):
        unit, place = _MARKS[mark], int(parts["number"] or parts["ordinal"] or 0)
        unit = "period" if unit == "month" and naming != "plain" else unit
    else:
        unit, place = "year", 1
    # Two digits alone are a number, and "P1 24" or "S1-05" may be any code.
    if (
        len(year) == 2
        and naming == "plain"
        and not name
        and (parts.get("mark") or parts.get("ordinal_mark")) not in ("q", "h")
    ):
        return None
    known = (0 if unit == "week" else 1) <= place <= PLACES_IN_YEAR[unit]
    return Label(number, naming, unit, place) if known and 2 <= number < 9999 else None


def column_labels(texts: Sequence[str], expected: Unit | None) -> list[Label | None]:
    """Each cell's label. The column as a whole settles whether 2011-12 is a month, a week or a split year."""
    if expected == "week":
        texts = [
            f"{found[2]}-{found[1]}" if (found := WEEK_FIRST.fullmatch(text)) else text for text in texts
        ]
    labels = [year_label(text) for text in texts]
    pairs = [_TWO_NUMBERS.fullmatch(undecorated(text)) for text in texts]
    split = sum(label is not None and label.naming == "split" for label in labels)
    if split >= 0.9 * len(texts) and any(label and label.year % 100 > 12 for label in labels):
        return labels
    if split == len(texts) > 1:
        return labels
    weeks = [number for pair in pairs if pair and 12 < (number := int(pair[2] or 0)) <= 53]
    if expected == "quarter" and not all(pair and len(pair[0]) == 5 for pair in pairs):
        expected = None
    unit = expected or ("week" if len(set(weeks)) >= 3 and len(weeks) >= 0.1 * len(texts) else None)

    def settled(label: Label | None, pair: re.Match[str] | None) -> Label | None:
        if pair is None or (not pair[1] and unit != "week"):
            return label
        if unit is None:
            return None if label and label.naming == "split" else label
        year, number = (int(pair[1]), int(pair[2])) if pair[1] else (2000 + int(pair[3]), int(pair[4]))
        return (
            Label(year, "plain", unit, number)
            if 1900 <= year < 2200 and number <= PLACES_IN_YEAR[unit]
            else None
        )

    return [settled(label, pair) for label, pair in zip(labels, pairs, strict=True)]


def first_month(labels: Sequence[Label]) -> int | None:
    """The month with which the year's number changes, if months that run in order show that it is not January."""
    for ordered in (labels, labels[::-1]):
        steps = list(pairwise(ordered))
        if all(later.number == earlier.number % 12 + 1 for earlier, later in steps):
            changes = {later.number for earlier, later in steps if later.year != earlier.year}
            wraps = any(later.number == 1 and later.year == earlier.year for earlier, later in steps)
            if wraps and len(changes) <= 1:
                return changes.pop() if changes else ordered[0].number
    return None
