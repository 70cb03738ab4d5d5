"""The score stage: add new errors to the accuracy sums, refresh alerts, then total the leaderboard."""

import logging
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from forecomb_db.arrays import Floats
from forecomb_db.pipeline import alerts
from forecomb_db.pipeline.accuracy import TOTALS, accumulated, add_interval_terms, error_terms, trimmed
from forecomb_db.pipeline.retention import origins_kept
from forecomb_db.series import Issues, by_step, earliest_origin, to_grid
from forecomb_db.stages.shard import Pending, Row, Run, Stored, Tally, Task, commit_shard, read_series
from forecomb_db.store import tables
from forecomb_db.store.bulk import copy_rows, replace_rows
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.lock import guarded_transaction
from forecomb_db.store.queries import query
from forecomb_db.store.reading import EVERYTHING, Publications, read_issues, read_published, read_sums

log = logging.getLogger(__name__)


def prepare(run: Run, pending: Sequence[Pending]) -> None:
    if run.plan.retention and origins_kept(run.plan) is None:
        log.warning("Nothing is pruned, since a combiner of this job learns from the whole history.")


def process(run: Run, ids: Sequence[int], shared: None) -> Tally:
    kept = origins_kept(run.plan)
    with transaction(run.url, read_only=True) as connection:
        shard = read_series(connection, run, Task.SCORE, ids)
        cuts = {} if kept is None else {stored.id: stored.series.newest - kept for stored in shard}
        # Accuracy covers what the store holds, so a series that is pruned is scored afresh.
        scored = {stored.id: EVERYTHING if cuts else _scored_through(run, stored) for stored in shard}
        firsts = {
            series: max(EVERYTHING, period + 1 - run.longest_horizon) for series, period in scored.items()
        } | cuts
        issues = read_issues(connection, firsts, list(run.method_ids.values()))
        recent = {
            stored.id: min(firsts[stored.id], stored.series.newest - alerts.LOOKBACK) for stored in shard
        }
        published = read_published(connection, recent)
        sums = read_sums(connection, [series for series, period in scored.items() if period > EVERYTHING])
    accuracy: list[Row] = []
    raised: list[Row] = []
    scales: dict[str, list[float]] = {"series": [], "periods": [], "scales": []}
    for stored in shard:
        series, through = stored.series, scored[stored.id]
        with np.errstate(all="ignore"):
            accuracy += _accuracy_rows(run, stored, through, issues[stored.id], published[stored.id], sums)
            raised += _alert_rows(stored, published[stored.id])
        # The errors view takes the scale of the last actual at or before an origin.
        known = series.start + np.flatnonzero(~np.isnan(series.actuals))
        first = max(through + 1, earliest_origin(issues[stored.id], series.newest))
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
    issues: list[list[Issues]],
    published: list[Publications],
    sums: Mapping[tuple[int, int, bool], Floats],
) -> Iterator[Row]:
    series, horizon = stored.series, run.longest_horizon
    start = earliest_origin(issues, series.newest)
    forecasts = to_grid(issues, start, series.newest, horizon).values
    unscored = series.since(series.actuals, start).copy()
    unscored[: max(through + 1 - start, 0)] = np.nan
    actuals, scales = by_step(unscored, horizon), series.since(series.scales, start)
    method_ids = list(run.method_ids.values())
    reference = forecasts[..., method_ids.index(run.method_ids[run.plan.publish])]
    for column, method_id in enumerate(method_ids):
        replayed = np.zeros(len(forecasts), bool)
        for part in issues[column]:
            replayed[part.origins[part.backfilled] - start] = True
        terms = error_terms(actuals, scales, forecasts[..., column], reference)
        if any((part.methods == method_id).any() for part in published):
            bounds = _published_grid(published, start, series.newest, horizon, method_id)[..., 1:]
            add_interval_terms(terms, actuals + 0 * forecasts[..., column], scales, bounds)
        has_errors = terms[..., 0].any(axis=1)
        for backfilled in (False, True):
            if (rows := has_errors & (replayed == backfilled)).any():
                total = accumulated(sums.get((stored.id, method_id, backfilled)), terms, rows)
                yield {
                    "series_id": stored.id,
                    "method_id": method_id,
                    "backfilled": backfilled,
                    "totals": trimmed(total)[:, :TOTALS].sum(axis=0).tolist(),
                    "sums": trimmed(total).tolist(),
                }


def _published_grid(
    parts: list[Publications], first: int, last: int, steps: int, method: int | None = None
) -> Floats:
    grid = np.full((last - first + 1, steps, 5), np.nan)
    for part in parts:
        kept = (part.origins >= first) & (part.origins <= last) & (method is None or part.methods == method)
        grid[part.origins[kept] - first, : part.numbers.shape[1]] = part.numbers[kept, :steps]
    return grid


def _alert_rows(stored: Stored, published: list[Publications]) -> Iterator[Row]:
    series = stored.series
    first = series.newest - alerts.LOOKBACK
    points = _published_grid(published, first, series.newest - 1, 1)[:, 0, 0]
    recent = alerts.Recent(
        series.since(series.targets, first + 1), points, series.since(series.filled, first)[:-1]
    )
    for age, kind, message in alerts.find_alerts(recent):
        yield {"series_id": stored.id, "period": series.newest - age, "kind": kind, "message": message}
