"""The score stage: add new errors to the accuracy sums, refresh alerts, then total the leaderboard."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from forecomb_db.core.arrays import Floats
from forecomb_db.core.series import Grid, by_step
from forecomb_db.engine import alerts
from forecomb_db.engine.accuracy import TOTALS, Bounds, Sum, add_errors, trimmed
from forecomb_db.engine.retention import origins_kept
from forecomb_db.runner.shard import Pending, Row, Run, Stored, Tally, Task, commit_shard, read_series
from forecomb_db.store import tables
from forecomb_db.store.bulk import copy_rows, replace_rows
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.lock import guarded_transaction
from forecomb_db.store.queries import query
from forecomb_db.store.reading import EVERYTHING, Publications, read_grids, read_published, read_sums

log = logging.getLogger(__name__)


def prepare(run: Run, pending: Sequence[Pending]) -> None:
    if run.plan.retention and origins_kept(run.plan) is None:
        log.warning("Nothing is pruned, since a combiner of this job learns from the whole history.")


def process(run: Run, ids: Sequence[int], shared: None) -> Tally:
    kept, methods, horizon = origins_kept(run.plan), sorted(run.method_ids.values()), run.longest_horizon
    with transaction(run.url, read_only=True) as connection:
        shard = read_series(connection, run, Task.SCORE, ids)
        cuts = {} if kept is None else {stored.id: stored.series.newest - kept for stored in shard}
        # Accuracy covers what the store holds, so a series that is pruned is scored afresh.
        scored = {stored.id: EVERYTHING if cuts else _scored_through(run, stored) for stored in shard}
        recent = alerts.lookback(run.plan.calendar)
        newest = {stored.id: stored.series.newest for stored in shard}
        firsts = {series: max(EVERYTHING, period + 1 - horizon) for series, period in scored.items()} | cuts
        grids = read_grids(
            connection, {series: (firsts[series], newest[series]) for series in ids}, methods, horizon
        )
        spans = {series: (min(grids[series].start, last - recent), last) for series, last in newest.items()}
        published = read_published(connection, spans, horizon)
        sums = read_sums(connection, [series for series, period in scored.items() if period > EVERYTHING])
    accuracy: list[Row] = []
    raised: list[Row] = []
    scales: dict[str, list[float]] = {"series": [], "periods": [], "scales": []}
    for stored in shard:
        series, through = stored.series, scored[stored.id]
        with np.errstate(all="ignore"):
            accuracy += _accuracy_rows(
                run, stored, through, grids[stored.id], published[stored.id], sums[stored.id]
            )
            raised += _alert_rows(run, stored, published[stored.id])
        # The errors view takes the scale of the last actual at or before an origin.
        known = series.start + np.flatnonzero(~np.isnan(series.actuals))
        first = max(through + 1, grids[stored.id].start)
        periods = known[max(np.searchsorted(known, first, side="right") - 1, 0) :]
        scales["series"] += [stored.id] * len(periods)
        scales["periods"] += periods.tolist()
        scales["scales"] += series.scales[periods - series.start].tolist()

    def write(connection: Connection) -> None:
        query(
            connection,
            "forget_accuracy",
            series=[series for series in scored if scored[series] == EVERYTHING],
        )
        replace_rows(connection, tables.accuracy, accuracy)
        query(connection, "forget_alerts", series=list(ids))
        copy_rows(connection, tables.alerts, raised)
        query(connection, "set_scales", shard=list(ids), **scales)
        if cuts:
            query(connection, "prune", series=list(cuts), origins=list(cuts.values()))

    return commit_shard(run, Task.SCORE, shard, write, Tally(series_scored=len(shard)))


def total_leaderboard(run: Run) -> None:
    """Does nothing unless a series was scored since it last ran."""
    with guarded_transaction(run.url, run.id) as connection:
        if query(connection, "claim_leaderboard", job=run.job_id, run=run.id, task=int(Task.SCORE)).rowcount:
            query(connection, "forget_leaderboard", job=run.job_id)
            query(connection, "sum_leaderboard", job=run.job_id)


def _scored_through(run: Run, stored: Stored) -> int:
    """The last period that the stored sums cover, or EVERYTHING if they must be rebuilt."""
    if stored.done_origin is None or stored.done_run is None or stored.done_run < stored.rescore_run:
        return EVERYTHING
    return stored.done_origin if stored.done_fingerprint == run.fingerprint(Task.SCORE) else EVERYTHING


def _accuracy_rows(
    run: Run,
    stored: Stored,
    through: int,
    grid: Grid,
    published: Publications,
    before: list[tuple[int, bool, Floats]],
) -> Iterator[Row]:
    series, methods = stored.series, sorted(run.method_ids.values())
    sums = np.zeros((len(methods), 2, run.longest_horizon, len(Sum)))
    for method, backfilled, old in before:
        sums[methods.index(method), int(backfilled), : len(old), : old.shape[1]] = old
    unscored = series.since(series.actuals, grid.start).copy()
    unscored[: max(through + 1 - grid.start, 0)] = np.nan
    rows = slice(grid.start - published.start, None)
    bounds = Bounds(
        np.searchsorted(methods, published.methods[rows], side="right") - 1, published.numbers[rows, :, 1:]
    )
    actuals, scales = by_step(unscored, run.longest_horizon), series.since(series.scales, grid.start)
    touched = add_errors(sums, actuals, scales, grid, methods.index(run.method_ids[run.plan.publish]), bounds)
    changed = sums[touched]
    totals = changed[:, :, :TOTALS].cumsum(axis=1)[:, -1]  # unlike `sum`, in one order whatever the horizon
    for (column, flag), total, own in zip(np.argwhere(touched).tolist(), totals, changed, strict=True):
        yield {
            "series_id": stored.id,
            "method_id": methods[column],
            "backfilled": bool(flag),
            "totals": total,
            "sums": trimmed(own),
        }


def _alert_rows(run: Run, stored: Stored, published: Publications) -> Iterator[Row]:
    series, calendar = stored.series, run.plan.calendar
    first = series.newest - alerts.lookback(calendar)
    points = published.numbers[first - published.start : -1, 0, 0]
    actuals, naive = series.since(series.targets, first + 1), series.since(series.filled, first)[:-1]
    for age, kind, message in alerts.find_alerts(actuals, points, naive, alerts.fresh_periods(calendar)):
        yield {"series_id": stored.id, "period": series.newest - age, "kind": kind, "message": message}
