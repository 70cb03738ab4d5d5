"""Which series may have work pending, and what was last issued for them."""

from dataclasses import dataclass, fields

import numpy as np

from forecomb_db.core.arrays import Bools, Ints
from forecomb_db.core.panel import Panel
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL
from forecomb_db.core.stages import Stage
from forecomb_db.engine.pending import Issued
from forecomb_db.engine.shard import ModelState
from forecomb_db.models.replay import Memory
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.context import Run
from forecomb_db.store.queries import query
from forecomb_db.store.states import checked
from forecomb_db.store.writing import stored_probabilities


@dataclass(frozen=True)
class Unfinished:
    """Series that have not been through some stage since they, or the plan, last changed."""

    ids: Ints
    first_periods: Ints
    newest: Ints
    stages: Ints
    """The last stage that each has been through, or 0."""
    done_through: Ints
    """The newest origin when it was last scored under this plan; BEFORE_ALL if never."""
    revised: Ints
    """1 if its past has changed since."""
    first_published: Ints
    """No earlier origin will be published."""

    def only(self, kept: Bools) -> "Unfinished":
        return Unfinished(*(getattr(self, part.name)[kept] for part in fields(self)))


def read_unfinished(run: Run, stage: Stage) -> Unfinished:
    plan = run.plan
    with transaction(run.url, read_only=True) as connection:
        rows = query(
            connection,
            "unfinished",
            job=run.job_id,
            stage=int(stage),
            fingerprint=plan.fingerprint,
            before_all=BEFORE_ALL,
            min_train=plan.min_train,
            backfill=plan.backfill,
            externals=run.ids(plan.externals),
        ).fetchall()
    return Unfinished(*np.array(rows, np.int64).reshape(-1, len(fields(Unfinished))).T)


@dataclass(frozen=True)
class Marks:
    issued: Issued
    states: dict[tuple[int, int], ModelState]
    changed_runs: Ints


def read_marks(connection: Connection, run: Run, ids: Ints, panel: Panel) -> Marks:
    plan, issued = run.plan, Issued.nothing(run.plan, len(ids))
    given = {"series": ids.tolist(), "externals": run.ids(plan.externals)}
    limits = {"before_all": BEFORE_ALL, "after_all": AFTER_ALL}
    marks = query(connection, "marks", fingerprint=plan.fingerprint, **given, **limits).fetchall()
    (
        changed_runs,
        issued.revised_run[:],
        issued.recombine_run[:],
        issued.pruned_before[:],
        issued.scored_through[:],
        issued.first_origin[:],
    ) = np.array(marks).T

    last = query(
        connection,
        "last_issues",
        combiners=run.columns[len(plan.members) :][: len(plan.combiners)].tolist(),
        published=run.method_ids[plan.published],
        levels=list(plan.levels),
        probabilities=stored_probabilities(plan),
        floor=plan.floor,
        ceiling=plan.ceiling,
        **given,
    ).fetchall()
    series, places, *found, overtaken, otherwise, outside = np.array(last, np.int64).reshape(-1, 8).T
    cells = series, len(plan.models) + places
    issued.origin[cells], issued.run[cells], issued.steps[cells] = found
    issued.overtaken[cells] = overtaken
    if plan.hierarchy:
        later = query(
            connection, "published_before_reconciling", series=ids, method=run.method_ids[plan.published]
        )
        issued.overtaken[:, -1] = np.isin(np.arange(len(ids)), [place for (place,) in later])
    issued.published_otherwise[series[otherwise > 0]] = True
    issued.out_of_range[series[outside > 0]] = True
    return Marks(issued, _read_states(connection, run, ids, panel, issued), changed_runs)


def _read_states(
    connection: Connection, run: Run, ids: Ints, panel: Panel, issued: Issued
) -> dict[tuple[int, int], ModelState]:
    """Also notes each model's last issue."""
    models = run.plan.models
    methods = run.columns[: len(models)].tolist()
    rows = query(
        connection, "model_states", series=ids.tolist(), newest=panel.newest.tolist(), methods=methods
    ).fetchall()
    series, method_ids, *found, first_origins = np.array([row[:6] for row in rows], np.int64).reshape(-1, 6).T
    cells = series, run.columns_of(method_ids)
    issued.origin[cells], issued.run[cells], issued.steps[cells] = found
    # A model's first origin counts even if the model failed there.
    np.minimum.at(issued.first_origin, series, first_origins)
    states = {}
    for column, row in zip(cells[1].tolist(), rows, strict=True):
        first_origin, fingerprint, searched, refitted, state, seen = row[5:]
        # A state that is damaged, or that other options wrote, gives way to a fresh fit.
        numbers = checked(state) if state is not None and fingerprint == models[column].fingerprint else None
        memory = None if numbers is None else Memory(numbers, searched, refitted, seen)
        states[row[0], column] = ModelState(first_origin, memory)
    return states
