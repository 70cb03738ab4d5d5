"""One job's results, read from one snapshot of the public views."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from psycopg.rows import namedtuple_row

from forecomb_db.core.calendar import Calendar, calendar_for
from forecomb_db.core.frequencies import FISCAL
from forecomb_db.core.options import suggestion
from forecomb_db.errors import InputError
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.schemas import VIEW_SCHEMA

Row = Any
"""A named tuple with a query's columns."""

THIS_SERIES = "job = s.job and series = s.series"
# A run that is under way, or was killed, may have published without having counted it.
_DEFINITION = """
    select definition from runs where run_id = greatest(
        (select max(run_id) from runs where job = %(job)s and published_forecasts > 0),
        (select run_id from latest_forecasts where job = %(job)s limit 1))"""
_LATEST_COLUMNS = "origin, period, step, value, method, fallback, issued_at, model_value, overridden, stale"


@dataclass(frozen=True)
class Results:
    connection: Connection
    job: str
    definition: dict[str, Any]
    """The job as the last run that published anything resolved it."""

    @property
    def frequency(self) -> str:
        return self.definition["frequency"]

    @property
    def horizon(self) -> int:
        return self.definition["horizon"]

    @property
    def published(self) -> str:
        """In a hierarchy, the method whose forecasts are reconciled and then published."""
        return self.definition["combine"]["publish"]

    @property
    def hierarchical(self) -> bool:
        return bool(self.definition.get("hierarchy"))

    @property
    def overridden(self) -> bool:
        """Whether the job takes overrides."""
        return bool(self.definition.get("override"))

    @property
    def combiners(self) -> dict[str, list[str]]:
        """Each combiner's members."""
        return {entry["name"]: entry["members"] for entry in self.definition["combine"]["combiners"]}

    @property
    def levels(self) -> list[float]:
        return sorted(self.definition["combine"]["levels"])

    def calendar(self, any_period: datetime | None = None) -> Calendar:
        """The job's calendar, as far as the views show it. Its periods may be numbered differently."""
        if self.frequency != FISCAL:
            return calendar_for(self.frequency, np.array([any_period], "datetime64[s]"), "UTC", "start")
        listed = self.rows("select period from fiscal_periods where job = %(job)s order by period")
        days = np.array([row.period for row in listed], "datetime64[D]").astype(np.int64)
        return Calendar(FISCAL, first_days=tuple(days.tolist()))

    @property
    def year_starts(self) -> int:
        return self.definition.get("year_starts", 1)

    def rows(self, statement: str, **parameters: Any) -> list[Row]:
        """`%(job)s` in the statement is this job."""
        cursor = self.connection.cursor(row_factory=namedtuple_row, binary=True)
        return cursor.execute(statement, {"job": self.job, **parameters}).fetchall()

    def interval(self, periods: float) -> str:
        """SQL for about the length of so many periods."""
        calendar = self.calendar()
        seconds = calendar.seconds * (1.4 if self.frequency == "business_daily" else 1)
        return f"{periods} * interval '{calendar.months} months {seconds:.0f} seconds'"

    def for_each(self, statement: str, periods: int = 0) -> str:
        """A statement that runs `statement` for each series `s` in `%(names)s`.

        It may use `since`, which lies `periods` before the series' last actual. The offset keeps it a
        look-up for each series, however large the store.
        """
        return f"""
            select s.series, found.*
            from series s
            cross join lateral (select s.last_period - {self.interval(periods)}) reach (since)
            cross join lateral ({statement} offset 0) found
            where s.job = %(job)s and s.series = any(%(names)s)"""

    def by_series(
        self, statement: str, names: Sequence[str], periods: int = 0, **parameters: Any
    ) -> dict[str, list[Row]]:
        found = defaultdict(list)
        for row in self.rows(self.for_each(statement, periods), names=list(names), **parameters):
            found[row.series].append(row)
        return found


def latest_forecasts(levels: Sequence[float]) -> str:
    """A statement for the newest forecasts of series `s`. `bounds` holds lo and hi at each level in turn."""
    sides = [(side, float(level)) for level in levels for side in ("lo", "hi")]
    if set(levels) <= {80, 95}:
        bounds = ", ".join(f"{side}_{level:g}" for side, level in sides)
        return f"""
            select {_LATEST_COLUMNS}, array[{bounds}]::float8[] as bounds
            from latest_forecasts where {THIS_SERIES} order by step"""
    bounds = ", ".join(f"max({side}) filter (where level = {level!r})" for side, level in sides)
    return f"""
        with latest as (select {_LATEST_COLUMNS} from latest_forecasts where {THIS_SERIES})
        select {_LATEST_COLUMNS}, array[{bounds}] as bounds
        from latest left join (
            select step, level, lo, hi from intervals
            where {THIS_SERIES} and not superseded and origin = (select max(origin) from latest)
        ) intervals using (step)
        group by {_LATEST_COLUMNS} order by step"""


@contextmanager
def opened_results(url: str, job: str) -> Iterator[Results]:
    with transaction(url, read_only=True) as connection:
        connection.execute(f"set local search_path = {VIEW_SCHEMA}")
        jobs = [name for (name,) in connection.execute("select distinct job from runs")]
        if job not in jobs:
            raise InputError(f"there is no job {job!r} in this store. {suggestion(job, jobs)}")
        found = connection.execute(_DEFINITION, {"job": job}).fetchone()
        if found is None:
            raise InputError(f"job {job!r} has published no forecast yet. `forecomb status` shows its runs.")
        yield Results(connection, job, json.loads(found[0]))
