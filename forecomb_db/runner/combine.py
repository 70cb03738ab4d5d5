"""The combine stage, first pass: each combiner learns from the stored errors and appends its forecast."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from forecomb_db.combiners.history import Combined
from forecomb_db.combiners.job_errors import JobErrors
from forecomb_db.combiners.spec import CombinerSpec
from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.engine.combining import Members, collect_job_errors
from forecomb_db.runner.catalogue import usual_members
from forecomb_db.runner.shard import (
    Pending,
    Row,
    Run,
    Stored,
    Tally,
    Task,
    commit_shard,
    first_origins,
    forecast_row,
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
from forecomb_db.store.reading import EVERYTHING


def prepare(run: Run, pending: Sequence[Pending]) -> JobErrors | None:
    plan = run.plan
    lookbacks = [spec.job_lookback(plan.horizon) for spec in plan.combiners if spec.uses_job_errors]
    if not lookbacks:
        return None
    first = min(_reach(min(series.first_due for series in pending), lookback) for lookback in lookbacks)
    return collect_job_errors(plan, read_sample(run, plan.members, first))


def process(run: Run, ids: Sequence[int], job_errors: JobErrors | None) -> Tally:
    plan = run.plan
    superseded: list[Row] = []
    with transaction(run.url, read_only=True) as connection:
        shard = read_series(connection, run, Task.COMBINE, ids)
        due = _due(connection, run, shard, superseded)
        owing = [stored for stored in shard if stored.id in due]
        firsts = [
            (stored, min(_reach(origins[0], spec.lookback(plan.horizon)) for spec, origins in due[stored.id]))
            for stored in owing
        ]
        grids = read_forecasts(connection, run, firsts, plan.members)
        usual = usual_members(connection, run.job_id)
    forecasts: list[Row] = []
    problems: list[Row] = []
    seconds = 0.0
    for stored in owing:
        owed = due[stored.id]
        longest = max((origins for _, origins in owed), key=len)
        members = Members.guarded(plan, stored.series, grids[stored.id].reaching_back(int(longest[0])))
        spreads = members.spreads(longest)
        for spec, origins in owed:
            started = time.process_time()
            combined = members.combine(spec, origins, job_errors)
            seconds += time.process_time() - started
            forecasts += _rows(run, stored, spec.name, origins, combined, spreads[-len(origins) :], usual)
        if len(owed) == len(plan.combiners):
            # Only origins that no combiner had seen, so that adding one does not repeat old problems.
            for member, origin, message in members.left_out(min((origins for _, origins in owed), key=len)):
                problems.append(
                    issue_key(run, stored, member, origin) | {"kind": "absurd", "message": message}
                )

    def write(connection: Connection) -> None:
        delete_rows(connection, tables.forecasts, superseded, supersede=True)
        copy_rows(connection, tables.forecasts, forecasts)
        copy_rows(connection, tables.problems, problems)

    tally = Tally(combined_forecasts=len(forecasts), problems=len(problems), combiner_cpu_seconds=seconds)
    return commit_shard(run, Task.COMBINE, shard, write, tally)


def _reach(origin: int, lookback: int | None) -> int:
    return EVERYTHING if lookback is None else int(origin) - lookback


def _due(
    connection: Connection, run: Run, shard: Sequence[Stored], superseded: list[Row]
) -> dict[int, list[tuple[CombinerSpec, Ints]]]:
    """For each series that needs any: the combiners and their origins. Re-issues are added to `superseded`."""
    ids, combiners = [stored.id for stored in shard], run.plan.combiners
    found = query(connection, "last_issues", series=ids, methods=run.ids([spec.name for spec in combiners]))
    last = {(series, method): (origin, run_id) for series, method, origin, run_id in found}
    firsts = first_origins(connection, run, ids)
    due: dict[int, list[tuple[CombinerSpec, Ints]]] = {}
    for stored in shard:
        for spec in combiners:
            origin, run_id = last.get((stored.id, run.method_ids[spec.name]), (firsts[stored.id] - 1, run.id))
            origins = origins_owed(stored, origin, outdated=run_id < stored.recombine_run)
            if len(origins):
                due.setdefault(stored.id, []).append((spec, origins))
                if origins[0] == origin:
                    superseded.append(issue_key(run, stored, spec.name, origin))
    return due


def _rows(
    run: Run,
    stored: Stored,
    name: str,
    origins: Ints,
    combined: Combined,
    spreads: Floats,
    usual: dict[int, list[int]],
) -> Iterator[Row]:
    member_ids = np.array(run.ids(run.plan.members))
    took_part: Any = ~np.isnan(combined.weights).all(axis=1)
    # An array that holds only its usual value is left NULL.
    optional: list[tuple[str, Any, Any]] = [
        ("fallbacks", combined.fallbacks, combined.fallbacks.any(axis=1)),
        ("n_train", combined.n_train, combined.n_train.any(axis=1)),
        ("intercepts", combined.intercepts, (np.abs(combined.intercepts) > 0).any(axis=1)),
        ("parameters", combined.parameters, ~np.isnan(combined.parameters).all(axis=1)),
    ]
    for at, origin in enumerate(origins.tolist()):
        row = forecast_row(run, stored, name, origin, combined.values[at], spreads[at])
        members, weights = member_ids[took_part[at]], combined.weights[at][:, took_part[at]].ravel()
        if members.tolist() != usual[run.method_ids[name]]:
            row["members"] = members
        if len(members) and (weights != 1 / len(members)).any():
            row["weights"] = weights
        yield row | {column: array[at] for column, array, needed in optional if needed[at]}
