"""A first run on a panel, with no store. `backtest` and the benchmarks build on it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from forecomb_db.core.arrays import Floats, Ints
from forecomb_db.core.panel import Panel
from forecomb_db.core.progress import Progress
from forecomb_db.core.series import each_series
from forecomb_db.core.spans import AFTER_ALL
from forecomb_db.core.stages import Stage
from forecomb_db.engine.advance import JobWide, advance, job_errors
from forecomb_db.engine.alerts import Alert
from forecomb_db.engine.learn import Checkpoints, Learnt, learners
from forecomb_db.engine.pending import Due, Issued, backfill_start, pending
from forecomb_db.engine.sample import job_sample, uses_job_errors
from forecomb_db.engine.score import Sums
from forecomb_db.engine.shard import Publication, RegressorProblem, Shard
from forecomb_db.job.plan import Plan
from forecomb_db.runner.families import families_of
from forecomb_db.runner.replay_totals import Reconciling
from forecomb_db.runner.workers import Batch, Workers, make_batches, series_weights


class Externals(NamedTuple):
    """One external method's forecasts. Series are places in the panel."""

    series: Ints
    origins: Ints
    periods: Ints
    values: Floats


@dataclass
class Part:
    """One shard of the panel, and what has been issued for it."""

    series: Ints
    """Its places in the panel."""
    shard: Shard
    problems: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By method and kind."""
    publication: Publication | None = None
    sums: Sums | None = None
    alerts: list[Alert] = field(default_factory=list)
    regressor_problems: list[RegressorProblem] = field(default_factory=list)


def first_run(
    plan: Plan,
    panel: Panel,
    workers: Workers,
    last: Stage,
    externals: Mapping[str, Externals] | None = None,
    reconciling: Reconciling | None = None,
) -> list[Part]:
    """The panel's shards, in order, after the stages up to `last`."""
    externals = externals or {}
    starts = backfill_start(plan, panel) if plan.models else panel.newest.copy()
    for given in externals.values():
        np.minimum.at(
            starts, given.series, np.maximum(given.origins, panel.spans.starts[given.series] - plan.horizon)
        )
    weights = series_weights(panel.newest - starts, np.diff(panel.spans.offsets), plan.horizon)
    workers.prepare(families_of(plan, panel.spans.size))
    workers.expect(weights.sum())
    parts = [
        Part(series, Shard.empty(panel.take(series), starts[series], plan.horizon, len(plan.methods)))
        for series in (batch.content for batch in make_batches(np.arange(len(panel)), weights, workers.count))
    ]
    for part in parts:
        _add_externals(plan, part, externals)

    def sample() -> Iterator[Shard]:
        chosen = job_sample(panel.names, panel.spans.starts, plan.horizon, panel.is_total)
        for part in parts:
            if len(own := np.flatnonzero(np.isin(part.series, chosen))):
                yield part.shard.take(own)

    def through(first: Stage, end: Stage, job: JobWide) -> None:
        batches, progress = (
            [Batch(part, len(part.series)) for part in parts],
            Progress(first.name.lower(), len(panel)),
        )
        for batch, part in workers.map(_advance, plan, batches, (first, end, job)):
            parts[batches.index(batch)] = part
            progress.advance(batch.size)

    job = JobWide(workers.call(_learn, plan, panel, starts))
    end = min(last, Stage.COMBINE) if reconciling else last
    if uses_job_errors(plan) and last >= Stage.COMBINE:
        through(Stage.FORECAST, Stage.FORECAST, job)
        through(Stage.COMBINE, end, replace(job, errors=job_errors(plan, sample())))
    else:
        through(Stage.FORECAST, end, job)
    if reconciling and last >= Stage.COMBINE:
        workers.call(reconciling.shards, plan, panel, [(part.series, part.shard) for part in parts])
        if last > Stage.COMBINE:
            through(Stage.PUBLISH, last, JobWide())
    return parts


def _add_externals(plan: Plan, part: Part, externals: Mapping[str, Externals]) -> None:
    shard = part.shard
    for name, given in externals.items():
        series, steps = (
            part.series.searchsorted(given.series) % len(part.series),
            given.periods - given.origins - 1,
        )
        own = (
            (part.series[series] == given.series)
            & shard.spans.holds(series, given.origins)
            & (steps < plan.horizon)
        )
        rows, column = shard.spans.rows(series[own], given.origins[own]), plan.methods.index(name)
        shard.values[rows, steps[own], column], shard.backfilled[rows, column] = (
            given.values[own],
            shard.replayed[rows],
        )


def _learn(plan: Plan, panel: Panel, starts: Ints) -> Learnt:
    learnt: Learnt = {}
    for model in learners(plan):
        checkpoints = Checkpoints(
            model, panel.names, panel.spans.starts, int(panel.newest.max()), panel.is_total
        )
        learnt[model.name] = {
            checkpoint: checkpoints.learn(
                plan, checkpoint, lambda places: each_series(panel.take(np.array(places)))
            )
            for checkpoint in checkpoints.serving(np.column_stack([starts, panel.newest]))
        }
    return learnt


def _advance(plan: Plan, part: Part, stages: tuple[Stage, Stage, JobWide]) -> Part:
    (first, last, job), shard = stages, part.shard
    due = _due(plan, shard, first, last)
    result = advance(plan, shard, due, job, Sums.zeros(shard) if last == Stage.SCORE else None)
    shard.states.clear()
    problems = Counter((plan.methods[problem.method], problem.kind) for problem in result.issues.problems)
    sums, alerts = (result.scores.sums, result.scores.alerts) if result.scores else (None, [])
    of_regressors = part.regressor_problems + result.issues.regressor_problems
    return Part(
        part.series, shard, part.problems + problems, result.issues.publication, sums, alerts, of_regressors
    )


def _due(plan: Plan, shard: Shard, first: Stage, last: Stage) -> Due:
    """These stages' share of a first run."""
    issued = replace(Issued.nothing(plan, len(shard.panel)), first_origin=shard.spans.starts)
    due = pending(plan, shard.panel, issued, Stage.FORECAST, Stage.SCORE)
    firsts = {Stage.FORECAST: "models", Stage.COMBINE: "combiners", Stage.PUBLISH: "published"}
    others = [name for stage, name in firsts.items() if not first <= stage <= last]
    return replace(due, **{name: np.full_like(getattr(due, name), AFTER_ALL) for name in others})
