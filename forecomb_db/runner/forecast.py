"""The forecast stage: each model appends its forecast at each origin that it still owes."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from forecomb_db.core.arrays import Floats
from forecomb_db.engine.forecasting import origins_due
from forecomb_db.engine.learning import Learnt, learners
from forecomb_db.job.plan import PlannedModel
from forecomb_db.models.replay import Memory, Outcome, learnt_by
from forecomb_db.runner.learn import learn_for
from forecomb_db.runner.shard import (
    Pending,
    Row,
    Run,
    Stored,
    Tally,
    Task,
    commit_shard,
    forecast_row,
    issue_key,
    read_series,
)
from forecomb_db.store import tables
from forecomb_db.store.bulk import copy_rows, delete_rows, replace_rows
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.queries import query
from forecomb_db.store.states import sealed, unsealed

LONGEST_MESSAGE = 500


class StoredState(NamedTuple):
    fingerprint: int
    first_origin: int
    origin: int
    run_id: int
    searched: int | None
    refitted: int | None
    state: bytes | None
    seen: bytes | None

    def memory(self, model: PlannedModel) -> Memory | None:
        """None, which asks for a fresh fit, if the state is damaged or another definition wrote it."""
        if self.state is None or self.searched is None or self.refitted is None:
            return None
        numbers = unsealed(self.state)
        if self.fingerprint != model.fingerprint or numbers is None:
            return None
        return Memory(numbers, self.searched, self.refitted, self.seen)


@dataclass
class Results:
    superseded: list[Row] = field(default_factory=list)
    forecasts: list[Row] = field(default_factory=list)
    problems: list[Row] = field(default_factory=list)
    states: list[Row] = field(default_factory=list)
    seconds: float = 0.0

    def write(self, connection: Connection) -> None:
        delete_rows(connection, tables.forecasts, self.superseded, supersede=True)
        copy_rows(connection, tables.forecasts, self.forecasts)
        copy_rows(connection, tables.problems, self.problems)
        replace_rows(connection, tables.model_states, self.states)


def prepare(run: Run, pending: Sequence[Pending]) -> Learnt:
    return {model.name: learn_for(run, model, pending) for model in learners(run.plan)}


def process(run: Run, ids: Sequence[int], learnt: Learnt) -> Tally:
    models = run.plan.models
    with transaction(run.url, read_only=True) as connection:
        shard = read_series(connection, run, Task.FORECAST, ids)
        found = query(
            connection, "model_states", series=list(ids), methods=run.ids([model.name for model in models])
        )
        states = {(series, method): StoredState(*state) for series, method, *state in found}
    results = Results()
    for model in models:
        for stored in shard:
            before = states.get((stored.id, run.method_ids[model.name]))
            _advance(run, stored, model, before, learnt.get(model.name), results)
    tally = Tally(
        model_forecasts=len(results.forecasts),
        problems=len(results.problems),
        model_cpu_seconds=results.seconds,
    )
    return commit_shard(run, Task.FORECAST, shard, results.write, tally)


def _advance(
    run: Run,
    stored: Stored,
    model: PlannedModel,
    before: StoredState | None,
    learnt: Mapping[int, Floats] | None,
    results: Results,
) -> None:
    series = stored.series
    origins = origins_due(run.plan, series, before.origin if before else None).tolist()
    reissue = before is not None and before.origin == series.newest and before.run_id < stored.revised_run
    if reissue:
        origins = [series.newest]
    if not origins:
        return
    started = time.process_time()
    memory = before.memory(model) if before else None
    outcomes = model.replay.run(
        series.filled, origins, start=series.start, series=series.name, memory=memory, learnt=learnt
    )
    first_origin = before.first_origin if before else origins[0]
    for outcome in outcomes:
        # That the job is too small to learn from is said once for a series, not at each of its origins.
        untaught = learnt is not None and learnt_by(learnt, outcome.origin) is None
        if outcome.forecast is not None or not untaught or outcome.origin == first_origin:
            _record(run, stored, model.name, outcome, results)
    results.seconds += time.process_time() - started
    key = issue_key(run, stored, model.name, origins[-1])
    if before and reissue:
        # The state stays as it was, so later origins do not depend on when a revision was pulled.
        results.superseded.append(key)
        results.states.append(before._asdict() | key)
        return
    state = key | {"fingerprint": model.fingerprint, "first_origin": first_origin}
    if (memory := outcome.memory) is not None:
        state |= {"searched": memory.searched, "refitted": memory.refitted, "state": sealed(memory.state)}
        state["seen"] = memory.seen
    results.states.append(state)


def _record(run: Run, stored: Stored, method: str, outcome: Outcome, results: Results) -> None:
    if outcome.forecast is not None:
        row = forecast_row(
            run, stored, method, outcome.origin, outcome.forecast.mean, outcome.forecast.spread
        )
        results.forecasts.append(row)
    elif outcome.problem is not None:
        kind, message = outcome.problem
        message = message.replace("\0", " ")[:LONGEST_MESSAGE]
        results.problems.append(
            issue_key(run, stored, method, outcome.origin) | {"kind": kind, "message": message}
        )
