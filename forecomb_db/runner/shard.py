"""One shard of a run: read it once, hand it to the engine, and commit it once."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from forecomb_db.core.arrays import Ints
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL
from forecomb_db.core.stages import Stage
from forecomb_db.engine import alerts
from forecomb_db.engine.advance import JobWide, Result, advance, first_due, first_scored, origins_read
from forecomb_db.engine.clean.cleaned import count_cleaned
from forecomb_db.engine.pending import Due, pending
from forecomb_db.engine.score import Sums
from forecomb_db.engine.shard import Shard
from forecomb_db.runner.tally import Tally
from forecomb_db.store.connection import Connection, transaction
from forecomb_db.store.context import Run
from forecomb_db.store.lock import guarded_transaction
from forecomb_db.store.period_sums import add_period_sums
from forecomb_db.store.progress import Marks, read_marks
from forecomb_db.store.queries import query
from forecomb_db.store.reading import read_fallbacks, read_panel, read_published, read_shard, read_sums
from forecomb_db.store.regressors.reading import with_regressors
from forecomb_db.store.regressors.writing import write_regressor_issues
from forecomb_db.store.scores import write_scores
from forecomb_db.store.seasons import read_effects, write_effects
from forecomb_db.store.writing import IssueWriter


@dataclass(frozen=True)
class Pass:
    """The stages that shards go through together, and what they share."""

    first: Stage
    last: Stage
    job: JobWide
    sample: Ints
    """The series that speak for the job."""


@dataclass(frozen=True)
class _Loaded:
    ids: Ints
    marks: Marks
    due: Due
    shard: Shard
    sums: Sums | None


class _AlreadyStored(Exception):
    pass


def process(run: Run, ids: Ints, stages: Pass) -> Tally:
    """A shard that runs twice is stored once."""
    with transaction(run.url, read_only=True) as connection:
        loaded = _read(connection, run, ids, stages)
    if loaded is None:
        return Tally()
    result = advance(run.plan, loaded.shard, loaded.due, stages.job, loaded.sums)
    with suppress(_AlreadyStored), guarded_transaction(run.url, run.id) as connection:
        _write(connection, run, loaded, result, stages)
        return _tally(result, len(loaded.ids), stages)
    return Tally()


def _read(connection: Connection, run: Run, ids: Ints, stages: Pass) -> _Loaded | None:
    plan, panel = run.plan, read_panel(connection, run, ids)
    marks = read_marks(connection, run, ids, panel)
    due = pending(plan, panel, marks.issued, stages.first, stages.last)
    if due.waiting.any():
        return None if due.waiting.all() else _read(connection, run, ids[~due.waiting], stages)
    if (first_due(due) < AFTER_ALL).any():
        panel = with_regressors(connection, run, ids, panel)
    firsts, start = origins_read(plan, panel, due, len(run.columns)), np.minimum(first_due(due), panel.newest)
    scoring, scored = stages.last == Stage.SCORE, first_scored(due, run.longest_horizon)
    if scoring:
        firsts = np.minimum(firsts, scored[:, None])
        start = np.minimum(
            start, np.maximum(panel.newest - alerts.lookback(plan.calendar), panel.spans.starts)
        )
    shard = read_shard(connection, run, ids, panel, firsts, start)
    shard.states.update(marks.states)
    if plan.calendar_effects and (due.models < AFTER_ALL).any():
        shard.effects.update(read_effects(connection, ids))
    if (due.published < AFTER_ALL).any() and plan.published not in plan.members:
        read_fallbacks(connection, run, ids, shard, due.published, plan.published)
    if not scoring:
        return _Loaded(ids, marks, due, shard, None)
    read_published(connection, run, ids, shard, scored)
    return _Loaded(ids, marks, due, shard, read_sums(connection, run, ids, shard, due.scored_through))


def _write(connection: Connection, run: Run, loaded: _Loaded, result: Result, stages: Pass) -> None:
    ids, due, shard = loaded.ids, loaded.due, loaded.shard
    scored_through = shard.panel.newest if result.scores else loaded.marks.issued.scored_through
    if result.scores:
        add_period_sums(connection, run, ids, shard, due)
    claimed = query(
        connection,
        "claim",
        fingerprint=run.plan.fingerprint,
        run=run.id,
        stage=int(stages.last),
        before_all=BEFORE_ALL,
        series=ids.tolist(),
        changed_runs=loaded.marks.changed_runs.tolist(),
        scored_through=scored_through.tolist(),
    )
    if claimed.rowcount < len(ids):
        raise _AlreadyStored
    IssueWriter(connection, run, ids, shard).write(due, result.issues)
    write_effects(connection, ids, result.issues.effects)
    if run.plan.has_regressors:
        write_regressor_issues(connection, run, ids, shard, due, result.issues)
    if result.scores is None:
        return
    write_scores(connection, run, ids, shard, due, result.scores)
    if (due.kept_from > BEFORE_ALL).any():
        retained = {"sample": stages.sample.tolist(), "methods": run.ids(run.plan.members)}
        query(connection, "prune", series=ids.tolist(), origins=due.kept_from.tolist(), **retained)


def _tally(result: Result, series: int, stages: Pass) -> Tally:
    issues = result.issues
    seconds = {
        stage: result.seconds[stage] if stages.first <= stage <= stages.last else 0.0 for stage in Stage
    }
    return Tally(
        model_forecasts=sum(map(len, issues.forecasts.values())),
        combined_forecasts=sum(len(rows) for rows, _ in issues.combined.values()),
        published_forecasts=len(issues.publication.rows) if issues.publication else 0,
        series_scored=series if result.scores else 0,
        problems=len(issues.problems) + len(issues.regressor_problems),
        **count_cleaned(issues.cleaned.values()),
        model_cpu_seconds=seconds[Stage.FORECAST],
        combiner_cpu_seconds=seconds[Stage.COMBINE],
        forecast_seconds=seconds[Stage.FORECAST],
        combine_seconds=seconds[Stage.COMBINE] + seconds[Stage.PUBLISH],
        score_seconds=seconds[Stage.SCORE],
    )
