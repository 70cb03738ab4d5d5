"""The combine stage, second pass: record the published forecast with its intervals.

It waits for the first pass to finish, because intervals borrow from the errors of other series.
"""

from collections.abc import Sequence

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.engine.intervals import (
    SAMPLE_SERIES,
    Calibration,
    Track,
    calibrate,
    score_lookback,
    width_lookback,
)
from forecomb_db.engine.publishing import needs_members, publish
from forecomb_db.runner.shard import (
    Pending,
    Row,
    Run,
    Stored,
    Tally,
    Task,
    commit_shard,
    first_origins,
    issue_key,
    origins_owed,
    read_forecasts,
    read_sample,
    read_series,
)
from forecomb_db.store import tables
from forecomb_db.store.bulk import copy_rows, delete_rows
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.queries import query
from forecomb_db.store.reading import USUAL_LEVELS


def prepare(run: Run, pending: Sequence[Pending]) -> Calibration:
    plan = run.plan
    with transaction(run.url, read_only=True) as connection:
        firsts = first_origins(connection, run, [series.id for series in pending if series.done is None])
    spans = {(firsts.get(series.id, series.first_due), series.newest) for series in pending}
    origins = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in spans]))
    sample = read_sample(run, [plan.publish], int(origins[0]) - score_lookback(plan.horizon), SAMPLE_SERIES)
    tracks = (Track.of(series, grid) for series, grid in sample)
    return calibrate(tracks, origins, plan.horizon, plan.levels)


def process(run: Run, ids: Sequence[int], calibration: Calibration) -> Tally:
    plan = run.plan
    levels = None if plan.levels == USUAL_LEVELS else list(plan.levels)
    superseded: list[Row] = []
    with transaction(run.url, read_only=True) as connection:
        shard = read_series(connection, run, Task.PUBLISH, ids)
        due = _due(connection, run, shard, levels, superseded)
        owing = [(stored, int(due[stored.id][0])) for stored in shard if stored.id in due]
        reaches = [(stored, first - width_lookback(plan.horizon)) for stored, first in owing]
        own = read_forecasts(connection, run, reaches, [plan.publish])
        others = read_forecasts(connection, run, owing, plan.members) if needs_members(plan) else {}
        firsts = [first for _, first in owing]
        found = query(
            connection, "fallbacks", series=list(due), firsts=firsts, method=run.method_ids[plan.publish]
        )
        inherited = {(series_id, origin): codes for series_id, origin, codes in found}
    rows = []
    for stored, first in owing:
        series, origins = stored.series, due[stored.id]
        track = Track.of(series, own[stored.id].reaching_back(first))
        members = others[stored.id].reaching_back(track.start) if others else None
        published = publish(plan, track, members, origins, calibration)
        for origin, numbers, fallbacks in zip(
            origins.tolist(), published.numbers, published.fallbacks, strict=True
        ):
            codes = fallbacks if fallbacks.any() else inherited.get((stored.id, origin))
            # A combiner's row is shorter than the horizon if the horizon grew after it was issued.
            steps = numbers[~np.isnan(numbers[:, 0])]
            row = {
                "backfilled": origin < series.newest,
                "numbers": steps,
                "levels": levels,
                "fallbacks": codes,
            }
            if len(steps):
                rows.append(issue_key(run, stored, plan.publish, origin) | row)

    def write(connection: Connection) -> None:
        delete_rows(connection, tables.published, superseded, supersede=True)
        copy_rows(connection, tables.published, rows)

    return commit_shard(run, Task.PUBLISH, shard, write, Tally(published_forecasts=len(rows)))


def _due(
    connection: Connection,
    run: Run,
    shard: Sequence[Stored],
    levels: list[float] | None,
    superseded: list[Row],
) -> dict[int, Ints]:
    """The origins of each series that needs any. Re-issues are added to `superseded`."""
    ids = [stored.id for stored in shard]
    last = {series: rest for series, *rest in query(connection, "last_published", series=ids)}
    firsts = first_origins(connection, run, [series for series in ids if series not in last])
    wanted = [run.method_ids[run.plan.publish], levels]
    due = {}
    for stored in shard:
        origin, run_id, *settings = last.get(stored.id) or [firsts[stored.id] - 1, run.id, *wanted]
        origins = origins_owed(stored, origin, outdated=run_id < stored.recombine_run or settings != wanted)
        if len(origins):
            due[stored.id] = origins
            if origins[0] == origin:
                superseded.append({"series_id": stored.id, "origin": origin})
    return due
