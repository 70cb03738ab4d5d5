"""Store a job's leaderboard."""

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.engine.leaderboard import Leaderboard
from forecomb_db.engine.score import TOTALS, Sum
from forecomb_db.store.binary import array_layout
from forecomb_db.store.connection import Connection
from forecomb_db.store.queries import query

SERIES_AT_ONCE = 10_000


def total_leaderboard(connection: Connection, job_id: int) -> None:
    ids, board = [series for (series,) in query(connection, "job_series", job=job_id)], Leaderboard()
    for first in range(0, len(ids), SERIES_AT_ONCE):
        board.add(*_read_totals(connection, ids[first : first + SERIES_AT_ONCE]))
    query(connection, "forget_leaderboard", job=job_id)
    for (method, backfilled), totals in board.totals.items():
        numbers = [None if np.isnan(total) else total for total in totals.tolist()]
        query(connection, "add_totals", method=method, backfilled=backfilled, totals=numbers)
    for method, ranking in board.rankings().items():
        query(connection, "add_ranking", method=method, **ranking._asdict())


def _read_totals(connection: Connection, ids: list[int]) -> tuple[Ints, Ints, Ints, Floats]:
    keys, parts = [np.empty((0, 3), np.int64)], [np.empty((0, TOTALS))]
    for width, packed in query(connection, "totals", series=ids):
        layout = [
            ("series", ">i4"),
            ("method", ">i4"),
            ("backfilled", "i1"),
            ("totals", array_layout("f8", (width,))),
        ]
        records = np.frombuffer(packed, layout)
        keys.append(np.column_stack([records["series"], records["method"], records["backfilled"]]))
        # Format 1 had fewer sums. A method that was never published has none for quantiles.
        parts.append(np.full((len(records), TOTALS), np.nan if width < len(Sum) else 0.0))
        parts[-1][:, :width] = records["totals"]["elements"]["number"]
    series, methods, backfilled = np.concatenate(keys).T
    return series, methods, backfilled, np.concatenate(parts)
