"""The names of frequencies and months, and the ways in which a job may spell them."""

import math
import re

DAY = 86_400
YEAR_IN_DAYS = 365.25
FISCAL = "fiscal"
MONTHS = {"yearly": 12, "quarterly": 3, "monthly": 1}
SECONDS = {"weekly": 7 * DAY, "daily": DAY, "business_daily": DAY, "hourly": 3600}
MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)

_LONGEST_YEARS = 100
_UNITS = {
    "min mins minute minutes minutely t": (0, 60),
    "h hr hrs hour hours hourly": (0, 3600),
    "d day days daily": (0, DAY),
    "w wk wks week weeks weekly": (0, 7 * DAY),
    "fortnight fortnights fortnightly biweekly": (0, 14 * DAY),
    "mo mos mon month months monthly ms me": (1, 0),
    "q qs qe qtr quarter quarters quarterly": (3, 0),
    "halfyear halfyearly semiannual semiannually semester": (6, 0),
    "y ys ye a yr yrs year years yearly annual annually": (12, 0),
}
_LENGTHS = {word: length for words, length in _UNITS.items() for word in words.split()}
_OTHER_NAMES = (
    dict.fromkeys(("b", "businessdaily", "businessday", "businessdays", "weekdays"), "business_daily")
    | dict.fromkeys((FISCAL, "445", "454", "544"), FISCAL)
    | dict.fromkeys(("halfhour", "halfhourly"), "30min")
    | {"m": "monthly"}
)


def checked_frequency(text: str) -> str:
    """The one name that a frequency is stored under: "Month" is "monthly", and "14 days" is "2w"."""
    word = re.sub(r"(?<!\d)[-_\s]+(?!\d)|(?<=\d)[-_\s]+(?!\d)", "", text.strip().lower())
    if name := _OTHER_NAMES.get(re.sub(r"^(\d)-(\d)-(\d)$", r"\1\2\3", word)):
        return name
    match = re.fullmatch(r"([1-9]\d{0,4})?([a-z]+)", word, re.ASCII)
    if match and match[2] == "m":
        raise ValueError(f'{text!r} is ambiguous. Use "{match[1]}min" or "{match[1]} months"')
    if match and match[2] in _LENGTHS:
        months, seconds = (int(match[1] or 1) * length for length in _LENGTHS[match[2]])
        if months > 12 * _LONGEST_YEARS or seconds > YEAR_IN_DAYS * DAY * _LONGEST_YEARS:
            raise ValueError(f"{text!r} is over {_LONGEST_YEARS} years")
        if months or seconds % DAY == 0 or DAY % seconds == 0:
            return frequency_name(months, seconds)
    raise ValueError(
        f"{text!r} is not a frequency. Use {', '.join([*MONTHS, *SECONDS])} or {FISCAL}; a number of days, "
        'weeks or months, such as "10d", "2w" or "6 months"; or minutes that divide a day, such as "15min"'
    )


def frequency_name(months: int = 0, seconds: int = 0) -> str:
    if months:
        return next((name for name, length in MONTHS.items() if length == months), f"{months} months")
    if name := next((name for name, length in SECONDS.items() if length == seconds), None):
        return name
    if seconds < DAY:
        return f"{seconds // 60}min"
    return f"{seconds // DAY}d" if seconds % (7 * DAY) else f"{seconds // (7 * DAY)}w"


def length_of(frequency: str) -> tuple[int, int]:
    """Months and seconds, of which one is 0. A fiscal calendar's periods have no one length."""
    if frequency in MONTHS or frequency in SECONDS:
        return MONTHS.get(frequency, 0), SECONDS.get(frequency, 0)
    unit = frequency.lstrip("0123456789 ")
    months, seconds = _LENGTHS[unit]
    count = int(frequency.removesuffix(unit))
    return count * months, count * seconds


def nearest_name(days: float) -> str:
    """Of daily, weekly, monthly, quarterly and yearly, the one whose periods are most like these."""
    # A year is rounded up, so that half-years count as quarters: they have a season.
    lengths = {"daily": 1, "weekly": 7, "monthly": 30.4, "quarterly": 91.3, "yearly": 400}
    return min(lengths, key=lambda name: abs(math.log(days / lengths[name])))


def checked_month(month: object) -> int:
    """A month's number, from that number or its English name."""
    word = str(month).strip().rstrip(".").lower()
    for number, name in enumerate(MONTH_NAMES, 1):
        if word in (str(number), f"{number:02}") or (len(word) >= 3 and name.lower().startswith(word)):
            return number
    raise ValueError(f'{month!r} is not a month. Use a name such as "April", or a number from 1 to 12')
