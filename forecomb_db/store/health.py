"""How each job is doing, from the tables alone."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from psycopg.rows import namedtuple_row

from forecomb_db.job.schedule import Timetable
from forecomb_db.store.connection import transaction
from forecomb_db.store.lock import open_runs
from forecomb_db.store.migrate import stored_format
from forecomb_db.store.queries import query

GRACE = timedelta(minutes=5)
KILLED = "the runner was killed or lost its connection"


@dataclass(frozen=True)
class LastRun:
    run_id: int
    status: str
    stage: str | None
    started_at: datetime
    finished_at: datetime | None


@dataclass(frozen=True)
class JobHealth:
    """The fields are the keys of `forecomb status --json`."""

    job: str
    state: str
    failing: bool
    late: bool
    last_run: LastRun
    last_success_at: datetime | None
    last_data_at: datetime | None
    """When a run last found a new or revised actual."""
    last_period: datetime | None
    cron: str | None
    due_at: datetime | None
    """The first tick that no run has served. It lies in the past while a job is late."""
    series: int
    pending_series: int
    problems: int
    """Met since data last arrived."""
    alerts: int
    error: str | None
    warning: str | None


def read_health(url: str, now: datetime | None = None) -> list[JobHealth]:
    with transaction(url, read_only=True) as connection:
        stored_format(connection)  # refuses a reader, and a store that a newer release has migrated
    # Before the snapshot, so that a run which ends in between is seen to have ended and not to have died.
    abandoned = {run for run, alive in open_runs(url).values() if not alive}
    with transaction(url, read_only=True) as connection:
        connection.execute("set local timezone = 'UTC'")
        series = dict(query(connection, "series_counts").fetchall())
        alerts = dict(query(connection, "alert_counts").fetchall())
        finished = dict(query(connection, "finished_series").fetchall())
        jobs: Any = query(connection, "job_health")
        jobs.row_factory = namedtuple_row
        return [
            _judged(
                job,
                now or datetime.now(UTC),
                killed=job.status == "running" and job.run_id in abandoned,
                series=series.get(job.id, 0),
                pending_series=series.get(job.id, 0) - finished.get(job.id, 0),
                alerts=alerts.get(job.job, 0),
            )
            for job in jobs
        ]


def _judged(job: Any, now: datetime, *, killed: bool, **counts: int) -> JobHealth:
    status = "interrupted" if killed else job.status
    error = KILLED if killed else job.error or job.failure
    due, late = None, False
    if job.cron is not None:
        timetable = Timetable(job.cron, job.timezone)
        served = job.complete_started_at
        due = job.first_started_at if served is None else timetable.after(served)
        # A run that is under way has until the next tick.
        late = now > (timetable.after(due) if status == "running" else due) + GRACE
    failing = error is not None
    return JobHealth(
        job=job.job,
        state="failing" if failing else "late" if late else "running" if status == "running" else "ok",
        failing=failing,
        late=late,
        last_run=LastRun(job.run_id, status, job.stage, job.started_at, job.finished_at),
        last_success_at=job.complete_finished_at,
        last_data_at=job.last_data_at,
        last_period=job.last_period,
        cron=job.cron,
        due_at=due,
        problems=job.problems,
        error=error,
        warning=job.warning,
        **counts,
    )
