"""The promotions and holidays that a series' chart marks."""

from collections import Counter, defaultdict
from datetime import datetime
from typing import Any

from forecomb_db.core.frequencies import DAY
from forecomb_db.results.report.periods import Periods
from forecomb_db.results.report.results import THIS_SERIES, Results, Row

MOST_MARKED = 3
RARE = 0.5
"""A regressor is marked if it leaves its usual value in at most this share of periods, as a promotion does."""

_REGRESSORS = f"""
    select regressor, period, value, category from regressors
    where {THIS_SERIES} and period > since and period <= s.last_period + {{ahead}}"""
_HOLIDAYS = "select region, day, holiday from holidays where job = %(job)s order by day, holiday"
_REGIONS = f"select value from attributes where {THIS_SERIES} and lower(attribute) = lower(%(column)s)"


def regressor_marks(results: Results, periods: Periods, names: list[str]) -> dict[str, list[dict[str, Any]]]:
    statement = _REGRESSORS.format(ahead=results.interval(results.horizon + 3))
    marks = {}
    for name, rows in results.by_series(statement, names, periods.history).items():
        values: dict[str, dict[datetime, str]] = defaultdict(dict)
        for row in rows:
            values[row.regressor][row.period] = row.category or f"{row.value:.4g}"
        rare = {regressor: _unusual(own, periods) for regressor, own in sorted(values.items())}
        marks[name] = [{"label": label, **periods.line(own)} for label, own in rare.items() if own][
            :MOST_MARKED
        ]
    return marks


def _unusual(values: dict[datetime, str], periods: Periods) -> dict[datetime, str]:
    counts = Counter(values.values())
    if set(counts) <= {"0", "1"}:
        return {period: "yes" for period, value in values.items() if value == "1"}
    # A table of promotions may have no row for a period without one.
    counts["0"] += periods.number(max(values)) + 1 - periods.number(min(values)) - len(values)
    [(usual, count)] = counts.most_common(1)
    if count < RARE * counts.total():
        return {}
    return {period: value for period, value in values.items() if value != usual}


def holiday_marks(
    results: Results, periods: Periods, series: list[Row], first: int, last: int
) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
    """A line of names for each region, and each series' region. Nearly every month has one, so months get none."""
    setting, calendar = results.definition.get("holidays"), periods.calendar
    if not setting or not DAY <= calendar.seconds <= 14 * DAY:
        return {}, {}
    regions = _regions(results, series, setting["column"]) if isinstance(setting, dict) else {}
    named: dict[str, dict[datetime, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
    for row in results.rows(_HOLIDAYS):
        period = periods.number(row.day)
        if first <= period <= last and (calendar.frequency != "business_daily" or row.day.weekday() < 5):
            named[row.region.upper() if regions else ""][calendar.start(period)][row.holiday] = None
    lines = {
        region: periods.line({start: ", ".join(names) for start, names in own.items()})
        for region, own in named.items()
    }
    return lines, regions


def _regions(results: Results, series: list[Row], column: str) -> dict[str, str]:
    found = results.by_series(_REGIONS, [row.series for row in series], column=column)
    regions = {}
    for row in series:
        keys = dict(zip(row.key_columns.casefold().split(", "), row.keys, strict=False))
        own = found[row.series][0].value if found[row.series] else keys.get(column.casefold(), "")
        regions[row.series] = own.strip().upper()
    return regions
