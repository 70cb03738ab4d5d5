"""One runner for each job.

The runner keeps a transaction open that holds two advisory locks, the job's and the run's. They go with the
connection, so a killed runner leaves nothing behind, through a transaction pooler too. Every write checks
the run's lock before it commits, so a runner that lost it, or its orphaned workers, store nothing more.
"""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime, timedelta
from typing import Any

import psycopg
from psycopg.types.json import Jsonb

from forecomb_db.errors import ForecombError, JobBusyError
from forecomb_db.store.connection import Connection, connect, reusing_connections, store_errors, transaction
from forecomb_db.store.queries import query, row
from forecomb_db.store.schemas import SCHEMA

JOB_LOCKS, RUN_LOCKS = 0x66636A62, 0x6663726E
PATIENCE_SECONDS = 0.5
"""How long the server may take to notice that the last runner is gone."""


class JobLock:
    def __init__(self, url: str, holder: Connection, job_id: int) -> None:
        self._url, self._holder, self.job_id = url, holder, job_id

    def start_run(self, started: datetime, stage: str | None, definition: dict[str, Any]) -> int:
        with transaction(self._url) as connection:
            query(connection, "interrupt_runs", job=self.job_id)
            (run_id,) = row(
                connection,
                "start_run",
                job=self.job_id,
                started=started,
                stage=stage,
                definition=Jsonb(definition),
            )
            _try_lock(self._holder, RUN_LOCKS, run_id)
        return run_id

    def close_dead_runs(self) -> None:
        with transaction(self._url) as connection:
            query(connection, "interrupt_runs", job=self.job_id)

    def extended_to(self, job_id: int) -> "JobLock":
        """Also hold a job that nobody else can know of yet."""
        with store_errors():
            _try_lock(self._holder, JOB_LOCKS, job_id)
        return JobLock(self._url, self._holder, job_id)

    @contextmanager
    def last_transaction(self) -> Iterator[Connection]:
        """The lock's own transaction, for a change that must commit as the lock is given up, or not at all."""
        with store_errors():
            yield self._holder
            self._holder.commit()


@contextmanager
def job_lock(url: str, name: str) -> Iterator[JobLock]:
    with reusing_connections(url), _held(url, name) as lock:
        yield lock


@contextmanager
def _held(url: str, name: str) -> Iterator[JobLock]:
    with transaction(url) as connection:
        query(connection, "add_job", name=name)
        (job_id,) = row(connection, "job_id", name=name)
    with store_errors(), closing(connect(url)) as holder:
        # Any stricter level would pin a snapshot, and hold back vacuum for the whole run.
        holder.execute("set transaction isolation level read committed")
        holder.execute(f"set local search_path = {SCHEMA}; set local jit = off")
        query(holder, "lift_timeouts")
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not _try_lock(holder, JOB_LOCKS, job_id):
            if time.monotonic() > deadline:
                raise JobBusyError(f"another runner holds the job {name!r}")
            time.sleep(0.1)
        with transaction(url, read_only=True) as connection:
            if query(connection, "job_id", name=name).fetchone() != (job_id,):
                raise JobBusyError(f"the job {name!r} has just been renamed, rebuilt or deleted. Try again.")
        try:
            yield JobLock(url, holder, job_id)
        finally:
            # Ending the transaction frees the locks at once, and lets a pooler keep the connection.
            with suppress(psycopg.Error):
                holder.rollback()


def _try_lock(holder: Connection, space: int, key: int) -> bool:
    (taken,) = row(holder, "try_lock", space=space, key=key)
    # A statement with parameters keeps its snapshot until the next statement, which would hold back VACUUM in
    # the whole database for as long as the run lasts. One without parameters keeps none.
    holder.execute("select 1")
    return bool(taken)


def fail_stuck_run(url: str, run_id: int, error: str, lasted: timedelta) -> None:
    """From outside its runner, which then stores nothing more. The job is freed for the next run."""
    with transaction(url) as connection:
        query(connection, "fail_run", run=run_id, error=error, lasted=lasted)
    with transaction(url) as connection:
        query(connection, "end_lock_holder", space=RUN_LOCKS, run=run_id)


def open_runs(url: str) -> dict[str, tuple[int, bool]]:
    """For each job with a run marked as running: that run, and whether its runner is alive."""
    with transaction(url, read_only=True) as connection:
        return {job: (run, alive) for job, run, alive in query(connection, "open_runs", space=RUN_LOCKS)}


@contextmanager
def guarded_transaction(url: str, run_id: int) -> Iterator[Connection]:
    """A transaction that commits only while its run holds the job."""
    # A session reports the rows that it changed when it ends, or seconds later, and upkeep goes by that count.
    with transaction(url, reusable=False) as connection:
        yield connection
        _check_hold(connection, run_id)


@contextmanager
def explaining_a_lost_hold(url: str, run_id: int) -> Iterator[None]:
    """Whoever has the job now may have deleted the rows that this run reads, and any error may follow from that."""
    try:
        yield
    except ForecombError:
        raise
    except Exception:
        with transaction(url) as connection:
            _check_hold(connection, run_id)
        raise


def _check_hold(connection: Connection, run_id: int) -> None:
    if query(connection, "holds_job", space=RUN_LOCKS, run=run_id).fetchone() != (True,):
        raise ForecombError("the run lost its hold on the job, so its unfinished work was not stored")
