"""One run of a job. A first run, a daily run, a catch-up and a retry all take this path."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from psycopg import sql
from psycopg.types.json import Jsonb

from forecomb_db.core.redaction import redact
from forecomb_db.core.stages import Stage
from forecomb_db.errors import ForecombError
from forecomb_db.job.spec import JobSpec
from forecomb_db.runner.catalogue import read_job, register_plan
from forecomb_db.runner.cleaning import register_cleaning
from forecomb_db.runner.overrides import finish_overrides
from forecomb_db.runner.pull import Pull
from forecomb_db.runner.tally import Tally
from forecomb_db.runner.timeout import within_timeout
from forecomb_db.runner.webhook import reporting
from forecomb_db.runner.workers import LocalWorkers
from forecomb_db.store.connection import transaction
from forecomb_db.store.context import Run
from forecomb_db.store.lock import JobLock, explaining_a_lost_hold, guarded_transaction, job_lock
from forecomb_db.store.pending import has_work
from forecomb_db.store.upkeep import keep_up

log = logging.getLogger(__name__)

STAGES = ("pull", "forecast", "combine", "score")
_ENGINE_STAGES = {
    None: (Stage.FORECAST, Stage.SCORE),
    "forecast": (Stage.FORECAST, Stage.FORECAST),
    "combine": (Stage.COMBINE, Stage.PUBLISH),
    "score": (Stage.SCORE, Stage.SCORE),
}


@dataclass(frozen=True)
class RunOptions:
    as_of: datetime | None = None
    stage: str | None = None
    workers: int | None = None
    full_pull: bool = False
    cluster: str | None = None


def run_job(url: str, job: JobSpec, options: RunOptions) -> int:
    """Do whatever is pending, and return the run's number."""
    with job_lock(url, job.name) as lock:
        return run_locked(url, job, options, lock)


def run_locked(url: str, job: JobSpec, options: RunOptions, lock: JobLock) -> int:
    started, stopwatch = options.as_of or datetime.now(UTC), time.monotonic()
    definition = _without_secrets(job.model_dump(mode="json", exclude_none=True))
    runner = _Runner(
        url, job, options, lock.job_id, lock.start_run(started, options.stage, definition), definition
    )

    def record(status: str, error: str | None = None) -> None:
        finished = started + timedelta(seconds=time.monotonic() - stopwatch)
        runner.record(status=status, error=error, finished_at=finished)

    with reporting(url, job, runner.run_id):
        try:
            with explaining_a_lost_hold(url, runner.run_id):
                within_timeout(url, job, runner.run_id, lambda: runner.work(started))
        except BaseException as error:
            with suppress(ForecombError):  # if the store is gone, the next run marks this one as interrupted
                if isinstance(error, Exception):
                    record("failed", redact(str(error) if isinstance(error, ForecombError) else repr(error)))
                else:
                    record("interrupted", "the runner was told to stop")
            raise
        record("succeeded")
    return runner.run_id


@dataclass
class _Runner:
    url: str = field(repr=False)
    job: JobSpec
    options: RunOptions
    job_id: int
    run_id: int
    definition: dict[str, Any]
    tally: Tally = field(default_factory=Tally)
    warnings: list[str] = field(default_factory=list)

    def work(self, now: datetime) -> None:
        # Asking for local workers overrides the job file's cluster.
        cluster = self.options.cluster or (None if self.options.workers else self.job.cluster)
        if cluster:
            from forecomb_db.runner.cluster import ClusterWorkers, require_dask

            require_dask()
        with closing(LocalWorkers(self.options.workers)) as local:
            goes_on = self.options.stage != "pull"
            if self.options.stage in (None, "pull"):
                self._pull(now, local.start_for if goes_on and not cluster else None)
            run = self._resolve()
            if run is None or not goes_on:
                return
            first, last = _ENGINE_STAGES[self.options.stage]
            if has_work(run, last):
                # Only now, since an idle run does without the engine.
                from forecomb_db.runner.passes import Passes

                with closing(ClusterWorkers(cluster, run) if cluster else local) as workers:
                    Passes(run, workers, self.tally).work(first, last)
        for warning in finish_overrides(run):
            self.warnings.append(warning)
            log.warning("%s", warning)

    def _pull(self, now: datetime, on_read: Callable[[int], None] | None) -> None:
        with self._timed("pull"):
            pull = Pull(self.url, self.run_id, self.job_id, self.job, now, on_read)
            pull.run(full=self.options.full_pull)
        self.tally.add(pull.tally)
        self.warnings += pull.warnings
        for warning in pull.warnings:
            log.warning("%s", warning)
        keep_up(self.url)

    def record(self, **columns: Any) -> None:
        columns |= self.tally
        columns |= {"warning": "; ".join(self.warnings) or None, "definition": Jsonb(self.definition)}
        changes = sql.SQL(", ").join(sql.SQL("{} = %s").format(sql.Identifier(name)) for name in columns)
        with transaction(self.url) as connection:
            statement = sql.SQL("update runs set {} where id = %s and status = 'running'").format(changes)
            connection.execute(statement, [*columns.values(), self.run_id])

    def _resolve(self) -> Run | None:
        with guarded_transaction(self.url, self.run_id) as connection:
            stored = read_job(connection, self.job_id, self.job)
            if stored.calendar is None:
                log.warning("Job %r has no actuals yet, so there is nothing to forecast.", self.job.name)
                return None
            plan, method_ids = register_plan(connection, self.job_id, self.job, stored.calendar)
            warnings = register_cleaning(connection, self.run_id, self.job_id, self.job, plan)
        self.warnings += warnings
        for warning in warnings:
            log.warning("%s", warning)
        self.definition |= _without_secrets(plan.definition())
        self.record()
        horizon = max(stored.longest_horizon, plan.horizon)
        return Run(self.url, self.run_id, self.job_id, plan, method_ids, horizon)

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        started = time.monotonic()
        try:
            yield
        finally:
            self.tally[f"{stage}_seconds"] += time.monotonic() - started


def _without_secrets(settings: Any) -> Any:
    if isinstance(settings, dict):
        return {key: _without_secrets(value) for key, value in settings.items()}
    if isinstance(settings, list | tuple):
        return [_without_secrets(value) for value in settings]
    return redact(settings).replace("\0", "") if isinstance(settings, str) else settings
