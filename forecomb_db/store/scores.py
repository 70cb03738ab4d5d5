"""Write a shard's accuracy sums, scales, implied zeros and alerts."""

import numpy as np

from forecomb_db.core.arrays import Ints, equal_rows
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL
from forecomb_db.engine.advance import Scores
from forecomb_db.engine.pending import Due
from forecomb_db.engine.score import Sum
from forecomb_db.engine.shard import Shard
from forecomb_db.store.bulk import copy_columns, copy_rows
from forecomb_db.store.connection import Connection
from forecomb_db.store.context import Run
from forecomb_db.store.queries import query

_ALERT = {"series_id": "int4", "period": "int4", "kind": "text", "message": "text"}


def write_scores(connection: Connection, run: Run, ids: Ints, shard: Shard, due: Due, scores: Scores) -> None:
    query(connection, "forget_accuracy", series=ids[due.scored_through == BEFORE_ALL].tolist())
    _write_sums(connection, run, ids, scores)
    _write_scales(connection, ids, shard, due)
    query(connection, "forget_alerts", series=ids.tolist())
    newest = shard.panel.newest
    alerts = [(int(ids[at]), int(newest[at]) - age, kind, text) for at, age, kind, text in scores.alerts]
    copy_rows(connection, "alerts", _ALERT, alerts)


def _write_sums(connection: Connection, run: Run, ids: Ints, scores: Scores) -> None:
    series, methods, flags = np.nonzero(scores.changed)
    keys = {
        "series_id": ids[series].astype(np.int32),
        "method_id": run.columns[methods].astype(np.int32),
        "backfilled": flags.astype(bool),
    }
    listed = dict(zip(("series", "methods", "flags"), (key.tolist() for key in keys.values()), strict=True))
    query(connection, "forget_sums", **listed)
    points, intervals = (
        sums[:, series, methods, flags].transpose(1, 2, 0)
        for sums in (scores.sums.points, scores.sums.intervals)
    )
    totals = scores.sums.totals(series, methods, flags)
    # The last steps, and the sums for intervals, are left out where they hold nothing.
    lengths = points.shape[1] - (points[:, ::-1, Sum.N] > 0).argmax(axis=1)
    published = np.count_nonzero(intervals, axis=(1, 2)) > 0
    for group in equal_rows(np.column_stack([lengths, published])):
        steps = lengths[group[0]]
        columns = {name: key[group] for name, key in keys.items()} | {"sums": points[group, :steps]}
        if published[group[0]]:
            columns |= {"totals": totals[group], "interval_sums": intervals[group, :steps]}
        else:
            columns |= {"totals": totals[group, : len(Sum)]}
        copy_columns(connection, "accuracy", columns)


def _write_scales(connection: Connection, ids: Ints, shard: Shard, due: Due) -> None:
    """The errors view takes the scale of the last actual at or before an origin."""
    panel, spans = shard.panel, shard.panel.spans
    issued = np.where(np.isnan(shard.values).all(axis=(1, 2)), AFTER_ALL, shard.spans.periods)
    firsts = np.maximum(due.scored_through + 1, np.minimum.reduceat(issued, shard.spans.offsets[:-1]))
    firsts = np.clip(firsts, spans.starts, spans.lasts)
    known = np.flatnonzero(~np.isnan(panel.targets))
    first_rows = known[known.searchsorted(spans.rows(np.arange(len(ids)), firsts), side="right") - 1]
    rows = known[known >= first_rows[spans.series[known]]]
    implied = np.isnan(panel.actuals[rows])
    for name, own in (("set_scales", rows[~implied]), ("add_implied_zeros", rows[implied])):
        if len(own):
            keys = {"series": ids[spans.series[own]].tolist(), "periods": spans.periods[own].tolist()}
            query(connection, name, scales=panel.scales[own].tolist(), **keys)
