"""Take a shard through the stages. Runs, `backtest` and the benchmarks all come through here."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from forecomb_db.combiners.job_errors import JobErrors
from forecomb_db.core.arrays import Bools, Ints
from forecomb_db.core.panel import Panel
from forecomb_db.core.spans import AFTER_ALL, BEFORE_ALL
from forecomb_db.core.stages import Stage
from forecomb_db.engine import alerts
from forecomb_db.engine.combine import Members, combine
from forecomb_db.engine.distribution.errors import lookback as error_lookback
from forecomb_db.engine.forecast import forecast
from forecomb_db.engine.learn import Learnt
from forecomb_db.engine.pending import Due
from forecomb_db.engine.publish import needs_members, publish
from forecomb_db.engine.score import Sums, add_errors
from forecomb_db.engine.shard import Issues, Shard
from forecomb_db.job.plan import Plan


@dataclass(frozen=True)
class JobWide:
    """What every shard takes from the job's other series. At any origin, it holds nothing later."""

    learnt: Learnt = field(default_factory=dict)
    errors: JobErrors | None = None


@dataclass(frozen=True)
class Scores:
    sums: Sums
    changed: Bools
    """Series × method × backfilled."""
    alerts: list[alerts.Alert]


@dataclass
class Result:
    issues: Issues = field(default_factory=Issues)
    scores: Scores | None = None
    seconds: dict[Stage, float] = field(default_factory=dict)

    @contextmanager
    def timed(self, stage: Stage) -> Iterator[None]:
        started = time.process_time()
        yield
        self.seconds[stage] = time.process_time() - started


def advance(plan: Plan, shard: Shard, due: Due, job: JobWide, sums: Sums | None = None) -> Result:
    """Add what is due to the shard. Given its accuracy sums, also add the new errors to them."""
    result = Result()
    # Overflow and the like end in numbers that are not finite, which each step replaces or leaves out.
    with np.errstate(all="ignore"):
        with result.timed(Stage.FORECAST):
            forecast(plan, shard, due, job.learnt, result.issues)
        with result.timed(Stage.COMBINE):
            combine(plan, shard, due, job.errors, result.issues)
        with result.timed(Stage.PUBLISH):
            publish(plan, shard, due, result.issues)
        if sums is not None:
            with result.timed(Stage.SCORE):
                changed = add_errors(shard, sums, due, plan.published_column)
                result.scores = Scores(sums, changed, alerts.shard_alerts(plan, shard))
    shard.cleanings.clear()
    return result


def origins_read(plan: Plan, panel: Panel, due: Due, methods: int) -> Ints:
    """Series × method: the first stored origin that the work before scoring reads; AFTER_ALL for none."""
    firsts, width = np.full((len(panel), methods), AFTER_ALL), len(plan.members)

    def read(columns: slice, origins: Ints, lookback: int | None) -> None:
        reach = np.where(
            origins == AFTER_ALL, AFTER_ALL, BEFORE_ALL if lookback is None else origins - lookback
        )
        firsts[:, columns] = np.minimum(firsts[:, columns], reach[:, None])

    for spec, origins in zip(plan.combiners, due.combiners.T, strict=True):
        read(slice(width), origins, spec.lookback(plan.horizon))
    if needs_members(plan):
        read(slice(width), due.published, 0)
        read(slice(plan.unreconciled_column, plan.unreconciled_column + 1), due.published, 0)
    read(slice(plan.published_column, plan.published_column + 1), due.published, error_lookback(plan))
    return firsts


def first_due(due: Due) -> Ints:
    """By series: the earliest origin that any stage issues."""
    return np.column_stack([due.models, due.combiners, due.published]).min(axis=1)


def first_scored(due: Due, longest_horizon: int) -> Ints:
    """By series: the earliest origin whose forecasts may have errors that are not yet scored."""
    return np.maximum(due.scored_through + 1 - longest_horizon, due.kept_from)


def job_errors(plan: Plan, sample: Iterable[Shard]) -> JobErrors:
    with np.errstate(all="ignore"):
        return JobErrors.collect(Members.guarded(plan, shard).history for shard in sample)
