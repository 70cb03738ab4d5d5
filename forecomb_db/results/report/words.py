"""Numbers and periods as people read them. `assets/format.js` does the same in the page."""

from datetime import datetime

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_PERIOD_NOUNS = {
    "yearly": "year",
    "quarterly": "quarter",
    "monthly": "month",
    "weekly": "week",
    "daily": "day",
    "business_daily": "business day",
    "hourly": "hour",
}


def number(value: float | None) -> str:
    """Four significant digits, or all of the whole ones."""
    if value is None:
        return "–"
    if 999.95 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:.4g}".replace("e-0", "e-")


def percent(share: float) -> str:
    return f"{share:.1%}" if abs(share) < 0.0995 else f"{share:,.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 or noun == 'series' else 's'}"


def period_noun(frequency: str) -> str:
    return _PERIOD_NOUNS.get(frequency) or f"{frequency.removesuffix('min')}-minute period"


def period_label(start: datetime, frequency: str) -> str:
    month = f"{_MONTHS[start.month - 1]} {start.year}"
    match frequency:
        case "yearly":
            return str(start.year)
        case "quarterly":
            return f"Q{(start.month + 2) // 3} {start.year}"
        case "monthly":
            return month
        case "weekly" | "daily" | "business_daily":
            return f"{start.day} {month}"
    return f"{start.day} {month} {start:%H:%M} UTC"
