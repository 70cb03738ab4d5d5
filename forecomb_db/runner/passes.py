"""Take a job's unfinished series through the stages, a shard at a time.

A run is one pass. Only job-wide weights and screening need more: they learn from the earlier forecasts of a sample
of series, so in a first run or a catch-up the models go through that sample first. And a hierarchy takes two,
since all of it is reconciled between combining and publishing.
"""

import logging
import time
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from forecomb_db.combiners.job_errors import JobErrors
from forecomb_db.core.arrays import Ints
from forecomb_db.core.progress import Progress
from forecomb_db.core.spans import BEFORE_ALL
from forecomb_db.core.stages import Stage
from forecomb_db.engine.advance import JobWide, job_errors
from forecomb_db.engine.alerts import shares_warning
from forecomb_db.engine.retention import origins_kept
from forecomb_db.engine.sample import job_sample, uses_job_errors
from forecomb_db.errors import ForecombError
from forecomb_db.runner.families import families_of
from forecomb_db.runner.learn import read_learnt, train
from forecomb_db.runner.shard import Pass, process
from forecomb_db.runner.tally import Tally
from forecomb_db.runner.workers import Batch, WorkerLost, Workers, make_batches, series_weights
from forecomb_db.store.context import Run
from forecomb_db.store.leaderboard import total_leaderboard
from forecomb_db.store.lock import guarded_transaction
from forecomb_db.store.period_sums import total_period_sums
from forecomb_db.store.progress import Unfinished, read_unfinished
from forecomb_db.store.queries import query, row
from forecomb_db.store.reading import JobSeries, read_job_series, read_sample
from forecomb_db.store.upkeep import keep_up

log = logging.getLogger(__name__)

MOST_WORKERS_LOST = 3
STAGE_SECONDS = ("forecast_seconds", "combine_seconds", "score_seconds")


@dataclass
class Passes:
    run: Run
    workers: Workers
    tally: Tally
    workers_lost: int = field(default=0, init=False)

    def work(self, first: Stage, last: Stage) -> None:
        unfinished = read_unfinished(self.run, last)
        if len(unfinished.ids):
            if first <= Stage.FORECAST:
                observations = (unfinished.newest - unfinished.first_periods + 1).sum()
                self.workers.prepare(families_of(self.run.plan, observations))
            self.workers.expect(self._weights(unfinished).sum())
            if first == Stage.FORECAST < last and self._forecast_sample(unfinished):
                unfinished = read_unfinished(self.run, last)
            if self.run.plan.hierarchy:
                self._hierarchy_passes(unfinished, first, last)
            else:
                self._pass(unfinished, first, last)
        if last == Stage.SCORE:
            self._finish_scoring()
        if len(unfinished.ids):
            keep_up(self.run.url)

    def _hierarchy_passes(self, unfinished: Unfinished, first: Stage, last: Stage) -> None:
        """Nothing is reconciled until every series has been combined, nor published until it is reconciled."""
        if first < Stage.SCORE:
            end = min(last, Stage.COMBINE)
            self._pass(unfinished.only(unfinished.stages < end), first, end)
            unfinished = read_unfinished(self.run, last)
            if last < Stage.PUBLISH or (unfinished.stages < Stage.COMBINE).any():
                return
            if len(changed := unfinished.ids[unfinished.stages < Stage.PUBLISH]):
                if not self._reconcile(changed):
                    return
                unfinished = read_unfinished(self.run, last)
        first = max(first, Stage.PUBLISH)
        self._pass(unfinished.only(unfinished.stages >= first - 1), first, last)

    def _reconcile(self, changed: Ints) -> bool:
        from forecomb_db.runner.reconcile import reconcile_job

        started = time.monotonic()
        try:
            while True:
                try:
                    return reconcile_job(self.run, self.workers, changed)
                except WorkerLost:
                    self._note_lost_worker()
        finally:
            self.tally.add(
                dict.fromkeys(["combine_seconds", "reconcile_seconds"], time.monotonic() - started)
            )

    @cached_property
    def _every(self) -> JobSeries:
        return read_job_series(self.run)

    @cached_property
    def _sample(self) -> Ints:
        """Places in `_every`; none unless a combiner learns from the job's errors."""
        every, plan = self._every, self.run.plan
        if not uses_job_errors(plan):
            return every.ids[:0]
        return job_sample(every.names, every.starts, plan.horizon, every.is_total)

    def _forecast_sample(self, unfinished: Unfinished) -> bool:
        """A forecast at the newest origin has no error yet, so only a series with earlier ones due must go ahead."""
        behind = (unfinished.done_through + 1 < unfinished.newest) & (unfinished.stages < Stage.FORECAST)
        needed = unfinished.only(behind & np.isin(unfinished.ids, self._every.ids[self._sample]))
        if len(needed.ids):
            self._pass(needed, Stage.FORECAST, Stage.FORECAST)
        return len(needed.ids) > 0

    def _pass(self, series: Unfinished, first: Stage, last: Stage) -> None:
        if not len(series.ids):
            return
        started, done = time.monotonic(), Tally()
        task = Stage(min(max(first, series.stages.min() + 1), last))
        progress = Progress(task.name.lower(), len(series.ids))
        try:
            while len(series.ids):
                progress.advance(0)
                try:
                    stages = self._shared(series, first, last)
                    batches = make_batches(series.ids, self._weights(series), self.workers.count)
                    for batch, tally in self.workers.map(process, self.run, batches, stages):
                        done.add(tally)
                        progress.advance(batch.size)
                    return
                except WorkerLost:
                    self._note_lost_worker()
                    left = read_unfinished(self.run, last)
                    series = left.only(np.isin(left.ids, series.ids))
        finally:
            # Stages run interleaved, so they share the pass's time as they did the engine's.
            engine_seconds = sum(done[column] for column in STAGE_SECONDS)
            for column in STAGE_SECONDS:
                done[column] *= (time.monotonic() - started) / (engine_seconds or 1)
            self.tally.add(done)

    def _shared(self, series: Unfinished, first: Stage, last: Stage) -> Pass:
        """Read, or train, what the shards of a pass share."""
        run, every, workers = self.run, self._every, self.workers
        learnt, missing = read_learnt(run, every, series.ids) if first < Stage.PUBLISH else ({}, [])
        for batch, numbers in workers.map(train, run, [Batch(each, 1) for each in missing], every):
            learnt[batch.content.model.name][batch.content.checkpoint] = numbers
        errors = None
        if first <= Stage.COMBINE <= last and uses_job_errors(run.plan):
            errors = workers.call(_job_errors, run, every, self._sample, int(series.done_through.min()))
        return Pass(first, last, JobWide(learnt, errors), every.ids[self._sample])

    def _note_lost_worker(self) -> None:
        self.workers_lost += 1
        if self.workers_lost == MOST_WORKERS_LOST:
            raise ForecombError(
                f"worker processes were killed {self.workers_lost} times, perhaps for lack of memory. Finished "
                "shards are stored; try fewer --workers."
            ) from None
        log.warning("A worker was killed. Its shard is run again.")

    def _weights(self, series: Unfinished) -> np.ndarray:
        plan, lengths = self.run.plan, series.newest - series.first_periods + 1
        origins = series.newest - series.first_published
        # A series that is scored afresh has all of its forecasts read, and there may be one for each period.
        afresh = (series.done_through == BEFORE_ALL) | (series.revised > 0)
        return series_weights(origins + afresh * lengths / 50, lengths, plan.horizon)

    def _finish_scoring(self) -> None:
        """Does nothing unless a series was scored since it last ran."""
        run, kept = self.run, origins_kept(self.run.plan)
        with guarded_transaction(run.url, run.id) as connection:
            marks = {"job": run.job_id, "run": run.id}
            if not query(connection, "claim_leaderboard", stage=int(Stage.SCORE), **marks).rowcount:
                return
            total_leaderboard(connection, run.job_id)
            total_period_sums(connection, run.job_id)
            query(connection, "note_missing", zero=run.plan.zero_run > 0, **marks)
            if shares := row(connection, "count_alerts", kind="ceiling", **marks)[0]:
                log.warning("%s", shares_warning(shares))
            if kept is not None:
                query(connection, "prune_retained", kept=kept, **marks)
            elif run.plan.retention:
                log.warning("Nothing is pruned, since a combiner of this job learns from the whole history.")


def _job_errors(run: Run, every: JobSeries, sample: Ints, earliest: int) -> JobErrors:
    lookbacks = [spec.job_lookback(run.plan.horizon) for spec in run.plan.combiners]
    # A new combiner is backfilled from its members' first origin, which no stamp records.
    origin = BEFORE_ALL if None in lookbacks else earliest - max(lookback or 0 for lookback in lookbacks)
    ids = np.sort(every.ids[sample[every.newest[sample] >= origin]])
    return job_errors(run.plan, read_sample(run, ids, origin))
