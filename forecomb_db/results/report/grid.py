"""Every series' newest forecast, recent actuals and recent errors, as arrays with a row for each series."""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forecomb_db.core.arrays import Bools, Floats, Ints
from forecomb_db.results.report.periods import Periods
from forecomb_db.results.report.results import THIS_SERIES, Results, Row

CELLS_AT_ONCE = 2_000_000
JUDGED_FORECASTS = 4_000_000
FEWEST_ORIGINS, MOST_ORIGINS = 12, 366
HISTORY_CELLS, SHORTEST_HISTORY = 4_000_000, 24

_ACTUAL = np.dtype([("period", ">i8"), ("value", ">f8")])
_ISSUED = np.dtype([("origin", ">i8"), ("step", ">i4"), ("replayed", "?"), ("value", ">f8")])
_POSTGRES_EPOCH = np.datetime64("2000-01-01", "us")
_SERIES = """
    select series, level, is_total, value_column, key_columns, first_period, last_period,
           array_remove(array[key_1, key_2, key_3, key_4, key_5, key_6, key_7, key_8], null) as keys
    from series where job = %(job)s and n > 0"""
# The margins allow for periods of uneven length.
_NUMBERS = f"""
    select newest.*,
           (select string_agg(timestamp_send(period) || float8send(value), '') from actuals
            where {THIS_SERIES} and (period > newest.origin - {{recent}}
                                     or period between newest.origin - {{year}} and newest.origin - {{year_end}})
           ) as actuals,
           (select string_agg(timestamp_send(origin) || int4send(step) || boolsend(backfilled) || float8send(value), '')
            from published_forecasts
            where {THIS_SERIES} and origin > newest.origin - {{judged}} and origin < newest.origin) as issued
    from (
        select origin, method, array_agg(value order by step) as values, bool_or(stale) as stale,
               bool_or(overridden) as overridden, bool_or(fallback is not null) as fell_back
        from latest_forecasts where {THIS_SERIES} group by origin, method
    ) newest"""


class Total(IntEnum):
    """Sums over a series' recent published forecasts, and over the benchmark's for the same cases."""

    N = 0
    VOLUME = 1
    ABSOLUTE = 2
    ERROR = 3
    NAIVE_ABSOLUTE = 4
    NAIVE_ERROR = 5
    SEASONAL = 6
    """The cases that have an actual a season earlier. In the others, the benchmark is the last actual."""


@dataclass(frozen=True)
class Grid:
    """Periods are counted from each series' own newest origin. NaN is unknown."""

    series: NDArray[np.object_]
    """Rows of the `series` view."""
    methods: NDArray[np.object_]
    origins: Ints
    stale: Bools
    overridden: Bools
    fell_back: Bools
    is_total: Bools
    forecasts: Floats
    previous: Floats
    """What the origin before said of the same periods. At a horizon of 1, what it said of its own next period."""
    last_year: Floats
    history: Floats
    """It ends at the origin."""
    errors: Floats
    """Series × (live, replayed) × `Total`."""
    judged_origins: Ints
    """How far back the errors go."""

    @property
    def names(self) -> list[str]:
        return [row.series for row in self.series]

    @property
    def sizes(self) -> Floats:
        return np.nansum(np.abs(self.forecasts), axis=1)

    def take(self, places: Ints) -> "Grid":
        return Grid(*(getattr(self, part.name)[places] for part in fields(self)))


def read_series(results: Results) -> list[Row]:
    return results.rows(_SERIES)


def read_grid(results: Results, periods: Periods, series: list[Row]) -> Grid:
    """The series that have a forecast: totals first, then the largest, and those that have stopped last."""
    reader = _Reader(results, periods, len(series))
    size = max(1, CELLS_AT_ONCE // (reader.width + reader.judged * results.horizon))
    parts = [reader.read(series[first : first + size]) for first in range(0, len(series), size)]
    grid = Grid(*(np.concatenate([getattr(each, part.name) for each in parts]) for part in fields(Grid)))
    by_name = np.argsort(np.array(grid.names, object)).argsort()
    return grid.take(np.lexsort((by_name, -grid.sizes, ~grid.is_total, grid.stale)))


class _Reader:
    def __init__(self, results: Results, periods: Periods, count: int) -> None:
        self.results, self.periods, horizon = results, periods, results.horizon
        self.season = round((results.definition.get("season") or [1])[0])
        wanted = min(max(periods.year, FEWEST_ORIGINS, 2 * horizon), MOST_ORIGINS)
        self.judged = max(1, min(wanted, JUDGED_FORECASTS // (count * horizon)))
        self.history = min(periods.history, max(HISTORY_CELLS // count, SHORTEST_HISTORY, horizon))
        recent = max(self.history, self.judged + self.season)
        self.width = max(recent, periods.year) + 1
        reaches = {"recent": recent, "judged": self.judged, "year": periods.year}
        intervals = {name: results.interval(1.05 * reach + 3) for name, reach in reaches.items()}
        year_end = results.interval(max(0.95 * (periods.year - horizon) - 3, 0))
        self.statement = results.for_each(_NUMBERS.format(year_end=year_end, **intervals))

    def read(self, series: list[Row]) -> Grid:
        described, horizon, year = (
            {row.series: row for row in series},
            self.results.horizon,
            self.periods.year,
        )
        rows = self.results.rows(self.statement, names=list(described))
        origins = np.array([self.periods.number(row.origin) for row in rows], np.int64)
        own = np.fromiter((described[row.series] for row in rows), object, len(rows))
        forecasts, last_year = np.full((2, len(rows), horizon), np.nan)
        for at, row in enumerate(rows):
            forecasts[at, : len(row.values)] = row.values[:horizon]
        actuals = self._actuals(rows, own, origins)
        if year:
            last_year[:, :year] = actuals[:, -year:][:, :horizon]

        places, issued = _records([row.issued for row in rows], _ISSUED)
        ages = origins[places] - self._numbers(issued["origin"])
        errors, judged_origins = self._errors(actuals, places, ages, issued)
        return Grid(
            series=own,
            methods=np.array([row.method for row in rows], object),
            origins=origins,
            stale=np.array([row.stale for row in rows], bool),
            overridden=np.array([row.overridden for row in rows], bool),
            fell_back=np.array([row.fell_back for row in rows], bool),
            is_total=np.array([row.is_total for row in own], bool),
            forecasts=forecasts,
            previous=self._previous(len(rows), places, ages, issued),
            last_year=last_year,
            history=actuals[:, -self.history :].copy(),
            errors=errors,
            judged_origins=judged_origins,
        )

    def _numbers(self, microseconds: Ints) -> Ints:
        starts, places = np.unique(microseconds.astype(np.int64), return_inverse=True)
        return self.periods.calendar.periods(_POSTGRES_EPOCH + starts.astype("timedelta64[us]"))[places]

    def _actuals(self, rows: list[Row], series: NDArray[np.object_], origins: Ints) -> Floats:
        actuals = np.full((len(rows), self.width), np.nan)
        if self.results.definition["source"].get("missing") == "zero":
            lengths = (
                origins + 1 - np.array([self.periods.number(row.first_period) for row in series], np.int64)
            )
            actuals[np.arange(self.width)[::-1] < lengths[:, None]] = 0
        places, found = _records([row.actuals for row in rows], _ACTUAL)
        ages = origins[places] - self._numbers(found["period"])
        kept = (ages >= 0) & (ages < self.width)
        actuals[places[kept], -1 - ages[kept]] = found["value"][kept]
        return actuals

    def _previous(self, count: int, places: Ints, ages: Ints, issued: NDArray[Any]) -> Floats:
        previous, nearest = (
            np.full((count, self.results.horizon), np.nan),
            np.full(count, np.iinfo(np.int64).max),
        )
        np.minimum.at(nearest, places, ages)
        steps = issued["step"] - (ages if self.results.horizon > 1 else 0)
        kept = (ages == nearest[places]) & (steps >= 1) & (steps <= self.results.horizon)
        previous[places[kept], steps[kept] - 1] = issued["value"][kept]
        return previous

    def _errors(self, actuals: Floats, places: Ints, ages: Ints, issued: NDArray[Any]) -> tuple[Floats, Ints]:
        kept = (ages <= self.judged) & (issued["step"] <= ages)
        places, ages, issued = places[kept], ages[kept], issued[kept]
        columns = issued["step"] - ages - 1
        outcomes = actuals[places, columns]
        seasonal = actuals[places, columns - self.season * -(-issued["step"] // self.season)]
        ours = outcomes - issued["value"]
        theirs = outcomes - np.where(np.isnan(seasonal), actuals[places, -1 - ages], seasonal)
        known, cells = ~np.isnan(theirs), 2 * places + issued["replayed"]
        terms = (known, np.abs(outcomes), np.abs(ours), ours, np.abs(theirs), theirs, ~np.isnan(seasonal))
        sums = [np.bincount(cells[known], term[known], 2 * len(actuals)) for term in terms]
        oldest = np.zeros(len(actuals), np.int64)
        np.maximum.at(oldest, places[known], ages[known])
        return np.stack(sums, axis=-1).reshape(len(actuals), 2, len(Total)).astype(float), oldest


def _records(packed: list[bytes | None], layout: np.dtype[Any]) -> tuple[Ints, NDArray[Any]]:
    """Each record, and the row that it came from."""
    places = np.arange(len(packed)).repeat([len(own or b"") // layout.itemsize for own in packed])
    return places, np.frombuffer(b"".join(filter(None, packed)), layout)
