"""Choose the series that the page lists and draws, and read what their charts need."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import cache
from itertools import accumulate, takewhile, zip_longest
from typing import Any, TypeVar

import numpy as np

from forecomb_db.results.report.results import THIS_SERIES, Results, Row, latest_forecasts

LISTED_BYTES = 5_000_000
DRAWN_BYTES = 3_500_000
MOST_DRAWN = 500
DRAWN_ROWS = 2_000_000
"""Rows that the store may go through for the charts."""
WEIGHT_ORIGINS = 48
MOST_MEMBERS = 7
HISTORY = {"yearly": 40, "quarterly": 40, "monthly": 60, "weekly": 130, "daily": 120, "business_daily": 120}
HISTORY_WITHIN_DAY = 336

Item = TypeVar("Item")

_BY_SIZE = """
    with alerted as (
        select series, bool_or(kind = 'stale') as stale from alerts where job = %(job)s group by series
    )
    select series, period, value, fallback is not null as fell_back, alerted.stale is not null as alerted
    from latest_forecasts left join alerted using (series)
    where job = %(job)s and step = 1
    order by alerted.stale is true, abs(value) desc, series"""
_ACTUALS = f"select period, value from actuals where {THIS_SERIES} and period > since"
_ISSUED = f"""
    select period, value, backfilled from published_forecasts
    where {THIS_SERIES} and step = 1 and origin >= since and origin < s.last_period"""
_WEIGHTS = f"""
    select origin, member, weight from weights
    where {THIS_SERIES} and combiner = %(combiner)s and step = 1 and origin > since"""
_ALERTS = f"select kind, message from alerts where {THIS_SERIES} order by kind"


class Timeline:
    """Periods as the whole numbers that the charts count in."""

    def __init__(self, results: Results, any_period: datetime) -> None:
        calendar = results.calendar(any_period)
        keys = ("frequency", "months", "seconds", "anchor", "first_days")
        self.settings = {key: getattr(calendar, key) for key in keys} | {
            "year_starts": results.year_starts,
            "cycle": 13 if calendar.frequency == "weekly" else round((*calendar.seasons, 1)[0]),
        }
        self.number = cache(lambda start: int(calendar.periods(np.array(start, "datetime64[s]"))))

    def line(self, values: Mapping[datetime, float]) -> dict[str, Any]:
        """A first period and the values from there on, with None in gaps."""
        numbered = {self.number(start): rounded(value) for start, value in values.items()}
        first, last = min(numbered, default=0), max(numbered, default=-1)
        return {"first": first, "values": [numbered.get(at) for at in range(first, last + 1)]}


def rounded(value: float | None) -> float | None:
    """Seven significant digits, or all of the whole ones."""
    if value is None or not math.isfinite(value):
        return None
    short = float(f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.7g}")
    return int(short) if short.is_integer() and abs(short) < 1e15 else short


def as_json(data: Any) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(data, ensure_ascii=False, separators=(",", ":"), allow_nan=False).replace(
        "<", r"\u003c"
    )


def fitting(items: Sequence[Item], most_bytes: int) -> Sequence[Item]:
    """As many of the first items as fit."""
    sizes = accumulate(len(as_json(item).encode()) + 1 for item in items)
    return items[: sum(1 for _ in takewhile(lambda size: size <= most_bytes, sizes))]


def by_size(results: Results) -> list[Row]:
    """Every series' next forecast: the largest first, and series that have stopped last."""
    return results.rows(_BY_SIZE)


def chart_levels(results: Results) -> list[float]:
    usual = [level for level in results.levels if level in (80, 95)]
    return usual if len(usual) == 2 else sorted({*results.levels[:1], *results.levels[-1:]})


def drawings(
    results: Results, timeline: Timeline, ranked: Sequence[Row], combiner: str | None, mean_length: float
) -> Sequence[dict[str, Any]]:
    """The charts' data for the largest series and the largest with an alert, in turn, while there is room."""
    history = max(HISTORY.get(results.calendar().nearest_frequency, HISTORY_WITHIN_DAY), 3 * results.horizon)
    members = len(results.combiners[combiner]) if combiner else 0
    rows_each = mean_length + results.horizon * (min(history, mean_length) + WEIGHT_ORIGINS * members)
    in_turn = zip_longest(ranked[:MOST_DRAWN], [row for row in ranked if row.alerted][:MOST_DRAWN])
    names = list(dict.fromkeys(row.series for pair in in_turn for row in pair if row))
    names = names[: max(1, min(MOST_DRAWN, int(DRAWN_ROWS / rows_each)))]

    actuals = results.by_series(_ACTUALS, names, history)
    issued = results.by_series(_ISSUED, names, history)
    latest = results.by_series(latest_forecasts(chart_levels(results)), names)
    weights = results.by_series(_WEIGHTS, names, WEIGHT_ORIGINS, combiner=combiner or "")
    alerts = results.by_series(_ALERTS, names)

    def line(rows: Iterable[Row]) -> dict[str, Any]:
        return timeline.line({row.period: row.value for row in rows})

    charts = [
        {
            "name": name,
            "actuals": line(actuals[name]),
            "live": line(row for row in issued[name] if not row.backfilled),
            "replayed": line(row for row in issued[name] if row.backfilled),
            "forecast": line(latest[name]),
            "bounds": [list(map(rounded, row.bounds)) for row in latest[name]],
            "fallbacks": sorted({row.fallback for row in latest[name] if row.fallback}),
            "weights": _weight_lines(timeline, weights[name]),
            "alerts": [[row.kind, row.message] for row in alerts[name]],
        }
        for name in names
    ]
    return fitting(charts, DRAWN_BYTES)


def _weight_lines(timeline: Timeline, rows: Sequence[Row]) -> list[dict[str, Any]]:
    """A line for each of the weightiest members, and one with no name for the sum of the rest."""
    sizes: Counter[str] = Counter()
    for row in rows:
        sizes[row.member] += abs(row.weight)
    named = sorted(member for member, _ in sizes.most_common(MOST_MEMBERS))
    lines: dict[str | None, dict[datetime, float]] = {member: {} for member in named}
    for row in rows:
        line = lines.setdefault(row.member if row.member in named else None, {})
        line[row.origin] = round(line.get(row.origin, 0) + row.weight, 3)
    return [{"member": member, **timeline.line(line)} for member, line in lines.items()]
