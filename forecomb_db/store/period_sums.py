"""Keep the sums behind `accuracy_by_period`.

A shard appends its new errors' sums, by block of series. A revised series' old errors are no longer known, so they
cannot be subtracted: its block is summed again from the first changed period. Then the blocks are totalled.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.spans import BEFORE_ALL
from forecomb_db.engine.pending import Due
from forecomb_db.engine.score import sums_by_period
from forecomb_db.engine.shard import Shard
from forecomb_db.store.bulk import copy_columns
from forecomb_db.store.connection import Connection
from forecomb_db.store.context import Run
from forecomb_db.store.queries import query

BLOCK = 128
"""Series to a block, as in the store's function `sum_block`."""


def add_period_sums(connection: Connection, run: Run, ids: Ints, shard: Shard, due: Due) -> None:
    """Call it before the shard's progress and accuracy are written, which say what is in the sums already."""
    left_out, changed = _outdate_rescored(connection, run, ids, due)
    blocks = np.where(np.isin(ids, left_out), -1, ids // BLOCK)
    parts = sums_by_period(shard, due, blocks)
    if len(parts.periods):
        keys = {"method_id": run.columns[parts.methods], "block": parts.groups, "period": parts.periods}
        columns = {name: key.astype(np.int32) for name, key in keys.items()}
        copy_columns(connection, "block_sums", columns | {"sums": parts.sums})
        changed.append((None, int(parts.periods.min())))
    _outdate(connection, run.job_id, changed)


def _outdate_rescored(
    connection: Connection, run: Run, ids: Ints, due: Due
) -> tuple[list[int], list[tuple[int | None, int]]]:
    """The series whose blocks must be summed again, and the changes to note."""
    afresh, pruned = ids[due.scored_through == BEFORE_ALL], bool((due.kept_from > BEFORE_ALL).any())
    marks = {"fingerprint": run.plan.fingerprint, "pruned": pruned, "before_all": BEFORE_ALL}
    rescored = (
        dict(query(connection, "rescored_from", series=afresh, **marks).fetchall()) if len(afresh) else {}
    )
    if not rescored:
        return [], []
    # The shard itself has the sums of a block whose series it all scores afresh.
    blocks = sorted({series // BLOCK for series in rescored})
    found = query(connection, "whole_blocks", job=run.job_id, blocks=blocks, size=BLOCK, series=afresh)
    whole = [block for (block,) in found]
    query(connection, "forget_block_sums", job=run.job_id, blocks=whole, since=BEFORE_ALL)
    left_out = [series for series in rescored if series // BLOCK not in whole]
    changed: list[tuple[int | None, int]] = [(series // BLOCK, rescored[series]) for series in left_out]
    return left_out, [*changed, (None, min(rescored.values()))]


def drop_from_period_sums(connection: Connection, job_id: int, series: Iterable[int]) -> None:
    """For series whose accuracy has just been deleted."""
    _outdate(connection, job_id, [(block, BEFORE_ALL) for block in {each // BLOCK for each in series}])
    total_period_sums(connection, job_id)


def total_period_sums(connection: Connection, job_id: int) -> None:
    outdated = dict(query(connection, "take_outdated_sums", job=job_id).fetchall())
    for block, since in outdated.items():
        if block is not None:
            query(connection, "forget_block_sums", job=job_id, blocks=[block], since=since)
            query(connection, "sum_block", job=job_id, block=block, since=since)
    if outdated:
        for statement in ("forget_period_sums", "sum_periods"):
            query(connection, statement, job=job_id, since=min(outdated.values()))


def _outdate(connection: Connection, job_id: int, changes: Sequence[tuple[int | None, int]]) -> None:
    """Each is a block and a first period. With no block, only the totals are outdated."""
    if changes:
        blocks, periods = map(list, zip(*set(changes), strict=True))
        query(connection, "outdate_sums", job=job_id, blocks=blocks, periods=periods)
