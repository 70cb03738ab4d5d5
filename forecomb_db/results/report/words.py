"""Numbers and periods as people read them. `assets/format.js` does the same in the page."""

from datetime import datetime

from forecomb_db.core.calendar import Calendar

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_PERIOD_NOUNS = {
    "yearly": "year",
    "quarterly": "quarter",
    "monthly": "month",
    "weekly": "week",
    "daily": "day",
    "business_daily": "business day",
    "hourly": "hour",
    "fiscal": "fiscal period",
}
_UNITS = {"min": "minute", "d": "day", "w": "week", "months": "month"}


def number(value: float | None) -> str:
    """Four significant digits, or all of the whole ones."""
    if value is None:
        return "–"
    if 999.95 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:.4g}".replace("e-0", "e-")


def amount(value: float | None, whole: bool) -> str:
    """Where the data are `whole` numbers, only a small forecast keeps its decimals."""
    return f"{value:,.0f}" if whole and value is not None and 10 <= abs(value) < 1e15 else number(value)


def change(share: float | None) -> str:
    if share is None:
        return "–"
    size = percent(abs(share))
    return size if size == "0.0%" else f"{'+' if share > 0 else '−'}{size}"


def percent(share: float) -> str:
    return f"{share:.1%}" if abs(share) < 0.0995 else f"{share:,.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 or noun == 'series' else 's'}"


def period_noun(frequency: str) -> str:
    if frequency in _PERIOD_NOUNS:
        return _PERIOD_NOUNS[frequency]
    unit = frequency.lstrip("0123456789 ")
    return f"{int(frequency.removesuffix(unit))}-{_UNITS[unit]} period"


def period_label(start: datetime, frequency: str, year_starts: int = 1) -> str:
    month = f"{_MONTHS[start.month - 1]} {start.year}"
    months = Calendar(frequency).months
    if Calendar(frequency).within_day:
        return f"{start.day} {month} {start:%H:%M} UTC"
    if not months:
        return f"{start.day} {month}"
    if months == 12 and start.month == 1:
        return str(start.year)
    if months == 3 and start.month % 3 == 1 and year_starts == 1:
        return f"Q{(start.month + 2) // 3} {start.year}"
    # The numbers of fiscal years and quarters differ from firm to firm, so their months are named.
    years, last = divmod(start.month + months - 2, 12)
    return month if months == 1 else f"{month}–{_MONTHS[last]} {start.year + years}"
