"""Apply a job's overrides to its newest forecasts, and to those of the origins that a catch-up passed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL
from forecomb_db.engine.limits import Limits
from forecomb_db.engine.overrides.adjust import Forecasts, adjust
from forecomb_db.engine.shard import Shard
from forecomb_db.store.connection import Connection
from forecomb_db.store.context import Run
from forecomb_db.store.overrides import (
    OpenForecast,
    Outcome,
    read_open_forecasts,
    write_adjustments,
    write_for_scoring,
)
from forecomb_db.store.queries import query
from forecomb_db.store.reading import read_panel

SERIES_AT_ONCE = 2000
_Vintages = Mapping[int, list[tuple[int, int, int, float]]]
"""By series, oldest first: the period, the first origin, the origin that ended it, and the value."""
_Limited = tuple[OpenForecast, float, float]


def apply_overrides(connection: Connection, run: Run, settled: int) -> None:
    """What the runs up to `settled` published stays as it is, but for each series' newest origin."""
    vintages = defaultdict(list)
    marks = {"job": run.job_id, "settled": settled, "before_all": BEFORE_ALL, "after_all": AFTER_ALL}
    for series, *vintage in query(connection, "live_overrides", **marks):
        vintages[series].append(tuple(vintage))
    totals = dict(query(connection, "job_totals", job=run.job_id).fetchall())
    involved = {*vintages, *(item for series in vintages for item in totals.get(series, ()))}
    involved |= {total for total, items in totals.items() if not involved.isdisjoint(items)}
    involved |= {series for (series,) in query(connection, "adjusted_series", job=run.job_id)}
    first = min((vintage[1] for own in vintages.values() for vintage in own), default=AFTER_ALL)
    found = read_open_forecasts(connection, run, np.array(sorted(involved), np.int64), first, settled)
    forecasts, outcomes = list(_with_limits(connection, run, found)), []
    conflicts: list[tuple[int, int]] = []
    passed = {own.origin for own in found if not own.is_newest}
    for origin in [*sorted(passed), None]:
        rows = [own for own in forecasts if (own[0].is_newest if origin is None else own[0].origin == origin)]
        own_outcomes, conflicts = _adjusted(rows, vintages, totals, run.plan.horizon)
        outcomes += [own for own in own_outcomes if origin is None or not own.stored.is_newest]
    write_adjustments(connection, outcomes)
    write_for_scoring(connection, run, outcomes)
    series, periods = ([case[at] for case in conflicts] for at in (0, 1))
    query(connection, "mark_conflicts", job=run.job_id, series=series, periods=periods)


def _with_limits(connection: Connection, run: Run, forecasts: Sequence[OpenForecast]) -> Iterator[_Limited]:
    """With the floor and the ceiling that its origin knew. A period inside a gap is no origin."""
    by_series = [list(own) for _, own in groupby(forecasts, lambda own: own.series)]
    for start in range(0, len(by_series), SERIES_AT_ONCE):
        chunk = by_series[start : start + SERIES_AT_ONCE]
        panel = read_panel(connection, run, np.array([own[0].series for own in chunk]))
        shard = Shard.empty(panel, np.array([own[0].origin for own in chunk]), 0, 0)
        limits, origins = Limits.of(run.plan, shard), set(shard.origins(shard.spans.starts).tolist())
        for at, own in enumerate(chunk):
            for forecast in own:
                row = int(
                    shard.spans.offsets[at] + min(forecast.origin, panel.newest[at]) - shard.spans.starts[at]
                )
                if forecast.model is not None or row in origins:
                    yield forecast, float(limits.floors[row]), float(limits.ceilings[row])


def _adjusted(
    rows: Sequence[_Limited], vintages: _Vintages, totals: Mapping[int, list[int]], horizon: int
) -> tuple[list[Outcome], list[tuple[int, int]]]:
    """For one forecast of each series: the outcomes, and the series and period of each conflict."""
    if not rows:
        return [], []
    stored, floors, ceilings = zip(*rows, strict=True)
    lengths = [horizon if own.model is None else len(own.model) for own in stored]
    values, given = np.full((2, len(rows), max(lengths)), np.nan)
    for at, own in enumerate(stored):
        values[at, : lengths[at]] = own.model or np.nan
        for period, known_from, known_until, value in vintages.get(own.series, ()):
            if known_from <= own.origin < known_until and own.origin < period <= own.origin + lengths[at]:
                given[at, period - own.origin - 1] = value
    places = {own.series: at for at, own in enumerate(stored)}
    items: dict[int, Ints] = {
        places[total]: np.array([places[item] for item in own if item in places], np.int64)
        for total, own in totals.items()
        if total in places
    }
    origins = np.array([own.origin for own in stored])
    result = adjust(Forecasts(origins, values, np.array(floors), np.array(ceilings), items), given)
    outcomes = [
        Outcome(*columns) for columns in zip(stored, given, result.values, floors, ceilings, strict=True)
    ]
    return outcomes, [
        (stored[at].series, stored[at].origin + step + 1)
        for at, step in np.argwhere(result.conflicts).tolist()
    ]
