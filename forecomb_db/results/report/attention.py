"""What a planner should look at: alerts, overrides, cleaned values, and what went wrong."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from heapq import nsmallest

from forecomb_db.results.report.grid import Grid
from forecomb_db.results.report.periods import Periods
from forecomb_db.results.report.results import Results, Row
from forecomb_db.results.report.words import counted

MOST_ROWS = 50
RECENT_PERIODS = 3
"""A value that was cleaned longer ago is listed, but does not call for attention."""

_ALERTS = "select series, period, kind, message from alerts where job = %(job)s and kind <> 'stale'"
_OVERRIDES = """
    select series, period, value, model_value, reason, author, status from overrides
    where job = %(job)s and (status in ('applied', 'waiting', 'unknown series', 'conflict')
                             or status = 'late' and period > %(since)s)"""
_CLEANED = """
    select distinct on (series, reason) series, reason, period, actual, used,
           count(*) over (partition by series, reason) as periods
    from cleaned where job = %(job)s and reason not in ('closed', 'no row: counted as zero')
    order by series, reason, period desc"""
# A model that does not suit a series sits out, which is how it should be.
_PROBLEMS = """
    select distinct on (series, method, regressor, kind) series, origin, method, kind, message
    from problems
    where job = %(job)s and kind <> 'unsuitable' and (
        origin >= %(since)s or kind = 'source' and run_id = (
            select max(run_id) from runs
            where job = %(job)s and status = 'succeeded' and coalesce(stage, 'pull') = 'pull'))
      and (regressor is null or run_id >= (select max(run_id) from runs where job = %(job)s and model_forecasts > 0))
    order by series, method, regressor, kind, origin desc, run_id desc"""
_UNUSED_OVERRIDES = {
    "unknown series": "the job has no such series",
    "conflict": "it conflicts with other overrides",
    "late": "it came after the actual",
}


@dataclass(frozen=True)
class Note:
    series: str | None
    tag: str
    text: str
    pressing: bool = True


@dataclass(frozen=True)
class Topic:
    key: str
    title: str
    view: str
    count: int
    notes: list[Note]
    """The first few: those that press, and of those the largest series' before the totals'."""
    series: frozenset[str]
    """Those that have a pressing note."""


class Attention:
    def __init__(
        self, results: Results, periods: Periods, grid: Grid, amount: Callable[[float], str]
    ) -> None:
        self._periods, self._amount, self._newest = periods, amount, int(grid.origins.max())
        self._places = {row.series: (row.is_total, at) for at, row in enumerate(grid.series)}
        since = periods.calendar.start(self._newest - RECENT_PERIODS)
        overrides = sorted(results.rows(_OVERRIDES, since=since), key=lambda row: row.period)
        topics = [
            self._topic("alerts", "Alerts", "alerts", map(self._alert, results.rows(_ALERTS))),
            self._topic("overrides", "Overrides", "overrides", map(self._override, overrides)),
            self._topic("cleaned", "Cleaned values", "cleaned", map(self._cleaned, results.rows(_CLEANED))),
            self._topic("stopped", "Stopped series", "alerts", map(self._stopped, grid.series[grid.stale])),
            self._topic(
                "problems", "Problems", "problems", map(self._problem, results.rows(_PROBLEMS, since=since))
            ),
        ]
        self.topics = [topic for topic in topics if topic.count]
        self.series = {name for topic in topics for name in topic.series if name in self._places}

    def _topic(self, key: str, title: str, view: str, found: Iterable[Note]) -> Topic:
        notes = list(found)
        first = nsmallest(
            MOST_ROWS,
            notes,
            key=lambda note: (not note.pressing, self._places.get(note.series or "", (False, -1))),
        )
        pressing = frozenset(note.series for note in notes if note.pressing and note.series is not None)
        return Topic(key, title, view, len(notes), first, pressing)

    def _alert(self, row: Row) -> Note:
        return Note(
            row.series, row.kind.replace("_", " "), f"{self._periods.label(row.period)}: {row.message}"
        )

    def _override(self, row: Row) -> Note:
        text = f"{self._periods.label(row.period)}: {self._amount(row.value)}"
        if row.status in _UNUSED_OVERRIDES:
            return Note(row.series, "not used", f"{text}; {_UNUSED_OVERRIDES[row.status]}")
        if row.model_value is not None:
            text += f" in place of {self._amount(row.model_value)}"
        why = ", ".join(filter(None, (row.reason, row.author)))
        return Note(row.series, row.status, f"{text} ({why})" if why else text, row.status == "applied")

    def _cleaned(self, row: Row) -> Note:
        actual = "no value" if row.actual is None else self._amount(row.actual)
        used = "left out" if row.used is None else f"taken as {self._amount(row.used)}"
        more = f", and {counted(row.periods - 1, 'earlier period')}" if row.periods > 1 else ""
        recent = self._periods.number(row.period) > self._newest - RECENT_PERIODS and row.reason != "ignored"
        text = f"{self._periods.label(row.period)}: {actual}, {used}{more}"
        return Note(row.series, row.reason.partition(":")[0], text, recent)

    def _stopped(self, row: Row) -> Note:
        return Note(row.series, "stopped", f"its last actual is of {self._periods.label(row.last_period)}")

    def _problem(self, row: Row) -> Note:
        return Note(
            row.series, row.kind.replace("_", " "), ": ".join(filter(None, (row.method, row.message)))
        )
