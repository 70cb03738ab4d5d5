"""Read what the charts of single series need."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from forecomb_db.results.report.events import holiday_marks, regressor_marks
from forecomb_db.results.report.grid import Grid
from forecomb_db.results.report.payload import rounded
from forecomb_db.results.report.periods import Periods
from forecomb_db.results.report.results import THIS_SERIES, Results, Row, latest_forecasts

MOST_DRAWN = 2000
DRAWN_ROWS = 4_000_000
"""Rows that the store may go through for the charts."""
WEIGHT_ORIGINS = 48
MOST_MEMBERS = 7
NOTABLE_EFFECT = 0.005

_ISSUED = f"""
    select period, value, backfilled from published_forecasts
    where {THIS_SERIES} and step = 1 and origin >= since and origin < s.last_period"""
_ACTUALS = f"select period, value from actuals where {THIS_SERIES} and period > since"
_WEIGHTS = f"""
    select origin, member, weight from weights
    where {THIS_SERIES} and combiner = %(combiner)s and step = 1 and origin > since"""
_ALERTS = f"select kind, message from alerts where {THIS_SERIES} order by kind"
_CLEANED = f"""
    select period, reason from cleaned
    where {THIS_SERIES} and period > since and actual is not null and reason <> 'closed'"""
_EFFECTS = f"select step, regressor, effect from effects where {THIS_SERIES} order by abs(effect) desc"
_OVERRIDES = "select series, period, reason, author from overrides where job = %(job)s and status = 'applied'"
_HORIZON = f"""
    select value from latest_totals
    where {THIS_SERIES} and steps = %(steps)s and quantile in (0.1, 0.9) order by quantile"""


def chart_levels(results: Results) -> list[float]:
    usual = [level for level in results.levels if level in (80, 95)]
    return usual if len(usual) == 2 else sorted({*results.levels[:1], *results.levels[-1:]})


def horizon_range(results: Results, name: str) -> list[float]:
    """The 80% interval of a series' sum over the horizon, if it has one."""
    return [row.value for row in results.by_series(_HORIZON, [name], steps=results.horizon)[name]]


def chosen(results: Results, periods: Periods, grid: Grid, linked: Iterable[str | None]) -> list[int]:
    """The places of the series to draw: those that the opening links to, then by the grid's order."""
    places = {name: at for at, name in enumerate(grid.names)}
    members = max(map(len, results.combiners.values()), default=0)
    length = sum(
        int(origin) + 1 - periods.number(row.first_period)
        for origin, row in zip(grid.origins, grid.series, strict=True)
    ) / len(places)
    rows_each = length + results.horizon * (
        min(periods.history, length) + min(WEIGHT_ORIGINS, length) * members
    )
    wanted = dict.fromkeys([0, *(places[name] for name in linked if name in places), *range(len(places))])
    return list(wanted)[: max(1, min(MOST_DRAWN, int(DRAWN_ROWS / rows_each)))]


def drawings(
    results: Results, periods: Periods, grid: Grid, combiner: str | None
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """A chart's data for each series of this grid, and the holidays that they share."""
    names, history = grid.names, periods.history
    actuals, issued, cleaned = (
        results.by_series(each, names, history) for each in (_ACTUALS, _ISSUED, _CLEANED)
    )
    latest = results.by_series(latest_forecasts(chart_levels(results)), names)
    weights = results.by_series(_WEIGHTS, names, WEIGHT_ORIGINS, combiner=combiner or "")
    alerts, effects = (results.by_series(each, names) for each in (_ALERTS, _EFFECTS))
    reasons = {(row.series, row.period): ", ".join(filter(None, row[2:])) for row in results.rows(_OVERRIDES)}
    marks = regressor_marks(results, periods, names)
    first, last = int(grid.origins.min()) - history, int(grid.origins.max()) + results.horizon
    holidays, regions = holiday_marks(results, periods, list(grid.series), first, last)
    zeros = results.definition["source"].get("missing") == "zero"

    def line(rows: Iterable[Row]) -> dict[str, Any]:
        return periods.line({row.period: row.value for row in rows})

    def chart(at: int, name: str) -> dict[str, Any]:
        origin, past = int(grid.origins[at]), line(actuals[name])
        if zeros:
            values = past["values"] + [0] * (origin + 1 - past["first"] - len(past["values"]))
            past["values"] = [value or 0 for value in values]
        return {
            "name": name,
            "actuals": past,
            "live": line(row for row in issued[name] if not row.backfilled),
            "replayed": line(row for row in issued[name] if row.backfilled),
            "forecast": line(latest[name]),
            "bounds": [list(map(rounded, row.bounds)) for row in latest[name]],
            "last_year": {"first": origin + 1, "values": list(map(rounded, grid.last_year[at].tolist()))},
            "model": periods.line({row.period: row.model_value for row in latest[name] if row.overridden}),
            "reasons": periods.line({row.period: reasons.get((name, row.period)) for row in latest[name]}),
            "effects": _notable_effects(latest[name], effects[name]),
            "cleaned": periods.line({row.period: row.reason for row in cleaned[name]}),
            "marks": marks.get(name, []),
            "region": regions.get(name, ""),
            "fallbacks": sorted({row.fallback for row in latest[name] if row.fallback}),
            "weights": _weight_lines(periods, weights[name]),
            "alerts": [[row.kind, row.message] for row in alerts[name]],
        }

    return [chart(at, name) for at, name in enumerate(names)], holidays


def _notable_effects(forecasts: Sequence[Row], effects: Sequence[Row]) -> list[list[Any]]:
    sizes = {row.step: abs(row.value) for row in forecasts}
    notable = [row for row in effects if abs(row.effect) > NOTABLE_EFFECT * sizes.get(row.step, 0)]
    return [[row.step, row.regressor, rounded(row.effect, 4)] for row in notable]


def _weight_lines(periods: Periods, rows: Sequence[Row]) -> list[dict[str, Any]]:
    """A line for each of the weightiest members, and one with no name for the sum of the rest."""
    sizes: Counter[str] = Counter()
    for row in rows:
        sizes[row.member] += abs(row.weight)
    named = sorted(member for member, _ in sizes.most_common(MOST_MEMBERS))
    lines: dict[str | None, dict[datetime, float]] = {member: {} for member in named}
    for row in rows:
        line = lines.setdefault(row.member if row.member in named else None, {})
        line[row.origin] = round(line.get(row.origin, 0) + row.weight, 3)
    return [{"member": member, **periods.line(line)} for member, line in lines.items()]
