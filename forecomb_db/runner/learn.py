"""The start of the forecast stage: a cross-series model learns at each checkpoint once, and that is stored."""

from collections.abc import Iterator, Sequence

import numpy as np

from forecomb_db.core.arrays import Floats, stable_hash
from forecomb_db.core.series import Series
from forecomb_db.engine.learning import Curriculum
from forecomb_db.job.plan import PlannedModel
from forecomb_db.runner.shard import SAMPLE_CHUNK, Pending, Run, Task, read_series
from forecomb_db.store import tables
from forecomb_db.store.bulk import replace_rows
from forecomb_db.store.connection import transaction
from forecomb_db.store.lock import guarded_transaction
from forecomb_db.store.queries import query
from forecomb_db.store.states import sealed, unsealed


def learn_for(run: Run, model: PlannedModel, pending: Sequence[Pending]) -> dict[int, Floats]:
    """What the model needs for the origins that it owes, by checkpoint."""
    plan, method = run.plan, run.method_ids[model.name]
    with transaction(run.url, read_only=True) as connection:
        ids, names, starts, newest = zip(*query(connection, "series_starts", job=run.job_id), strict=True)
        spans = query(
            connection,
            "origins_owed",
            series=[series.id for series in pending],
            method=method,
            min_train=plan.min_train,
            backfill=plan.backfill,
        ).fetchall()
        curriculum = Curriculum(model, names, np.array(starts), max(newest))
        needed = curriculum.serving(np.array(spans))
        found = query(connection, "learnt", method=method, checkpoints=needed)
        stored = {(checkpoint, fingerprint): unsealed(state) for checkpoint, fingerprint, state in found}

    def read(places: list[int]) -> Iterator[Series]:
        for first in range(0, len(places), SAMPLE_CHUNK):
            chunk = [ids[at] for at in places[first : first + SAMPLE_CHUNK]]
            with transaction(run.url, read_only=True) as connection:
                shard = read_series(connection, run, Task.FORECAST, chunk)
            yield from (each.series for each in shard)

    learnt = {}
    for checkpoint in needed:
        # With the size in it, a job that has gained many series with a history learns again.
        fingerprint = stable_hash(model.fingerprint, plan.horizon, curriculum.checkpoints[checkpoint])
        numbers = stored.get((checkpoint, fingerprint))
        if numbers is None:
            numbers = curriculum.learn(checkpoint, read)
            row = {"method_id": method, "checkpoint": checkpoint, "fingerprint": fingerprint}
            with guarded_transaction(run.url, run.id) as connection:
                query(connection, "forget_learnt", method=method, kept=list(curriculum.checkpoints))
                replace_rows(connection, tables.learnt, [row | {"state": sealed(numbers)}])
        learnt[checkpoint] = numbers
    return learnt
