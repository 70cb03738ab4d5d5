"""A cross-series model is trained at each checkpoint once, and the result is stored."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats, Ints, stable_hash
from forecomb_db.core.series import Series, each_series
from forecomb_db.engine.learn import Checkpoints, Learnt, learners
from forecomb_db.job.plan import PlannedModel
from forecomb_db.store.connection import transaction
from forecomb_db.store.context import Run
from forecomb_db.store.lock import guarded_transaction
from forecomb_db.store.queries import query
from forecomb_db.store.reading import SAMPLE_CHUNK, JobSeries, read_panel
from forecomb_db.store.regressors.reading import with_regressors
from forecomb_db.store.states import checked, with_checksum


class Training(NamedTuple):
    """One model at one checkpoint."""

    model: PlannedModel
    checkpoint: int
    fingerprint: int


def read_learnt(run: Run, every: JobSeries, pending: Ints) -> tuple[Learnt, list[Training]]:
    """Of what the models need for the origins due in the pending series: what is stored, and what is not."""
    plan, missing = run.plan, []
    learnt: Learnt = {}
    settings: list[object] = [plan.cleaning] if plan.cleans else []
    settings += [plan.regressors_fingerprint] if plan.has_regressors else []
    settings += [plan.hierarchy.levels, plan.hierarchy.wait] if plan.hierarchy else []
    for model in learners(plan):
        method, checkpoints = run.method_ids[model.name], _checkpoints(model, every)
        with transaction(run.url, read_only=True) as connection:
            given = {"series": pending, "method": method}
            limits = {"min_train": plan.min_train, "backfill": plan.backfill}
            spans = query(connection, "origins_due", **given, **limits).fetchall()
            if plan.hierarchy:
                spans += query(connection, "origins_shared", first=plan.hierarchy.first_origin, **given)
            needed = checkpoints.serving(np.array(spans))
            found = query(connection, "learnt", method=method, checkpoints=needed)
            stored = {(checkpoint, fingerprint): checked(state) for checkpoint, fingerprint, state in found}
        learnt[model.name] = {}
        for checkpoint in needed:
            # With the size in it, a job that has gained many series with a history learns again.
            fingerprint = stable_hash(
                model.fingerprint, plan.horizon, checkpoints.sizes[checkpoint], *settings
            )
            if (numbers := stored.get((checkpoint, fingerprint))) is None:
                missing.append(Training(model, checkpoint, fingerprint))
            else:
                learnt[model.name][checkpoint] = numbers
    return learnt, missing


def train(run: Run, training: Training, every: JobSeries) -> Floats:
    def read(places: list[int]) -> Iterator[Series]:
        for first in range(0, len(places), SAMPLE_CHUNK):
            ids = every.ids[places[first : first + SAMPLE_CHUNK]]
            with transaction(run.url, read_only=True) as connection:
                panel = with_regressors(connection, run, ids, read_panel(connection, run, ids))
            yield from each_series(panel)

    model, checkpoint, fingerprint = training
    method, checkpoints = run.method_ids[model.name], _checkpoints(model, every)
    numbers = checkpoints.learn(run.plan, checkpoint, read)
    with guarded_transaction(run.url, run.id) as connection:
        query(connection, "forget_learnt", method=method, kept=list(checkpoints.sizes))
        key = {"method": method, "checkpoint": checkpoint}
        query(connection, "save_learnt", fingerprint=fingerprint, state=with_checksum(numbers), **key)
    return numbers


def _checkpoints(model: PlannedModel, every: JobSeries) -> Checkpoints:
    return Checkpoints(model, every.names, every.starts, int(every.newest.max()), every.is_total)
