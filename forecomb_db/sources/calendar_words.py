"""The spellings of one date, month, quarter, week or year, and of a time of day."""

import re
import unicodedata
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)


def _month_numbers() -> dict[str, int]:
    """Each month's names, and every abbreviation of three letters or more that fits one month only."""
    fits: dict[str, set[int]] = {}
    for month, names in enumerate(_MONTHS, 1):
        for name in names.split():
            for length in range(3, len(name) + 1):
                fits.setdefault(name[:length], set()).add(month)
    return {word: min(months) for word, months in fits.items() if len(months) == 1}


MONTH_NUMBERS = _month_numbers()
_EXCEL_EPOCH = date(1899, 12, 30)

_GAP = r"[-/., ']*"
_SEPARATOR = r"(?:[-/.] ?| )"
_PARTS = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d{4}|\d\d)",
    "m": r"(?P<month>\d\d?)",
    "M": r"(?P<month>\d\d)",
    "d": r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?",
    "D": r"(?P<day>\d\d)",
    "name": r"(?P<name>[a-z]{3,10})",
    "q": r"(?P<quarter>[1-4])",
    "Q": r"(?:q|t|k|qtr|quarter|quartal) ?",
    "w": r"(?:w|wk|kw|cw|week) ?(?P<week>\d\d?)",
    "_": _GAP,
    "s": _SEPARATOR,
}
_FORMS = [
    re.compile(form.format(**_PARTS), re.ASCII)
    for form in (
        "{Y}{s}{m}{s}{d}\\.?",
        "{Y}(?:\\.0)?",
        "{Y}(?:[-/ ]|{_}m){m}",
        "{Y}\\.{M}",
        "{m}{s}{Y}",
        "{Y}{M}(?:\\.0)?",
        "{Y}{M}{D}(?:\\.0)?",
        "{Y} ?[年년] ?{m} ?[月월](?: ?{d} ?[日일])?",
        "{Y} ?[年년]",
        "{y}{_}{Q}{q}",
        "{Q}{q}{_}{y}",
        "{q}{_}{Q}{_}{y}",
        "{Y}{_}{w}(?:-(?P<weekday>[1-7]))?",
        "{w}[-/., ]+{Y}",
        "{name}{_}{y}",
        "{Y}{_}{name}\\.?",
        "{d}{_}{name}{_}{y}",
        "{name}{_}{d}[-/., ]+{y}",
        "{Y}{_}{name}{_}{d}",
    )
]
_UNORDERED = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?", re.ASCII)
_SERIAL = re.compile(r"[1-7]\d{4}(?:\.\d+)?", re.ASCII)
_ENDING = (
    r"(?:(?:week|wk|period|month|quarter|year|fy)[ _-]?end(?:ing|ed|s)?|w[/.]?e\.?|[qy]e|(?:week|year) to)"
)
_STARTING = r"(?:(?:week|wk) (?:of|commencing|starting|beginning)|w/[cb])"
_ENDING_CELL = re.compile(rf"{_ENDING}:? ")
_ENDING_NAME = re.compile(
    rf"(?:.*[ _])?{_ENDING}(?:[ _]?(?:date|dt|on|day))?|(?:.*[ _])?hour[ _]?end(?:ing)?|end[ _]?(?:date|of[ _].*)"
)
_DECORATION = re.compile(
    rf"^(?:{_ENDING}|{_STARTING}):? +|"
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +|^'| ?(?:\([a-z]\)|\[[a-z]\]|\*+)$|(?<= )de "
)
_TIME = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m\.?)? ?"
    r"(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?(?::(\d\d))?)?",
    re.ASCII,
)

TIME_PATTERN = r"^(?P<date>.*?)(?:(?:,?\s+|T)(?P<time>\d\d?:\d\d.*))?$"
"""Splits a cell into its date and its time of day."""


class Spelled(NamedTuple):
    """A date as written, before the column has settled its century and its order of day and month."""

    grain: str
    """For any date, "daily"; else "weekly", "monthly", "quarterly" or "yearly"."""
    year: int
    month: int = 1
    day: int = 1
    short_year: bool = False
    separator: str = ""
    """Set where the order is open; the fields are then filled as if it were day, month, year."""
    seconds: int = 0


def plain_letters(text: str) -> str:
    """Lower case, without accents, with single spaces and plain dashes."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", re.sub("[‐-―−]", "-", text))
        text = unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))
    return " ".join(text.lower().split())


def undecorated(text: str) -> str:
    """A period's cell without a weekday, a "week ending", or a footnote's mark."""
    return _DECORATION.sub("", plain_letters(text))


def says_ending(column: str, cell: str) -> bool:
    """Whether a column's name, or a cell such as "w/e 7 Jan 2024", says that dates are the periods' last."""
    name = plain_letters(column)
    # A "weekend" is no week's end.
    named = _ENDING_NAME.fullmatch(name) and not name.endswith("weekend")
    return bool(named or _ENDING_CELL.match(plain_letters(cell)))


def is_part_of_year(text: str) -> bool:
    """Whether this names a month, quarter or week, but no year: "März", "Q1", "M03", "W09"."""
    word = plain_letters(text).rstrip(".")
    return word in MONTH_NUMBERS or bool(
        re.fullmatch(r"(?:q|qtr) ?[1-4]|m(?:0\d|1[012])|k?w ?\d\d|(?:wk|week) ?\d\d?", word)
    )


@lru_cache(maxsize=65536)
def spelled_date(text: str) -> Spelled | None:
    if len(text) > 60:
        return None
    text = undecorated(text)
    if match := _UNORDERED.fullmatch(text):
        return Spelled("daily", int(match[4]), int(match[3]), int(match[1]), len(match[4]) == 2, match[2])
    if _SERIAL.fullmatch(text):
        days, seconds = divmod(round(float(text) * 1440) * 60, 86400)
        day = _EXCEL_EPOCH + timedelta(days)
        return Spelled("daily", day.year, day.month, day.day, seconds=seconds)
    for form in _FORMS:
        if match := form.fullmatch(text):
            return _from_parts(match.groupdict())
    return None


def _from_parts(parts: dict[str, str]) -> Spelled | None:
    year, short = int(parts["year"]), len(parts["year"]) == 2
    if "quarter" in parts:
        return Spelled("quarterly", year, 3 * int(parts["quarter"]) - 2, 1, short)
    if "week" in parts:
        try:
            day = date.fromisocalendar(year, int(parts["week"]), int(parts.get("weekday") or 1))
        except ValueError:
            return None
        return Spelled("daily" if parts.get("weekday") else "weekly", day.year, day.month, day.day)
    if "name" not in parts and "month" not in parts:
        return Spelled("yearly", year)
    month = MONTH_NUMBERS.get(parts["name"], 0) if "name" in parts else int(parts["month"])
    if not 1 <= month <= 12:
        return None
    return Spelled("daily" if parts.get("day") else "monthly", year, month, int(parts.get("day") or 1), short)


def spelled_time(text: str) -> tuple[float, float]:
    """Seconds since midnight (NaN if unreadable), and seconds east of UTC (NaN if not given)."""
    nan = float("nan")
    match = _TIME.fullmatch(plain_letters(text) or "0:00")
    if not match:
        return nan, nan
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    if match[4] and hour <= 12:
        hour = hour % 12 + 12 * (match[4] == "p")
    seconds = 3600 * hour + 60 * minute + second
    east = 3600 * int(match[7] or 0) + 60 * int(match[8] or 0) + int(match[9] or 0)
    if minute > 59 or second > 59 or seconds > 86400 or east > 16 * 3600:
        return nan, nan
    return seconds, (-east if match[6] == "-" else east) if match[5] or match[6] else nan
